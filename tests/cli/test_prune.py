"""`backdate prune` removes old runs whole, and nothing else."""

import os
import shutil
import sqlite3
from contextlib import ExitStack, closing
from pathlib import Path

import mlflow
import pytest
from deltalake import DeltaTable, write_deltalake
from pyarrow.parquet import read_metadata

from backdate import Study, load_run
from backdate.results.schemas import SCHEMAS, stamp
from backdate.runtime.delta_query import query
from backdate.storage import attempts
from backdate.storage.local_store import LocalStore
from backdate.storage.store import SCRATCH, Store
from backdate.storage.tracking import Tracker
from tests.helpers import assert_same_result, command, factor_outcomes, long_frame

FRAME = long_frame(factor_outcomes(12, 20), [15] * 4, region=["north", "south"] * 6)
STUDY = Study(name="shops", onset_column="onset", replicates=50, segment_by="region")
RUNS = [("shops-1", STUDY), ("shops-1", STUDY), ("app-1", STUDY.replace(name="app")), ("shops-2", STUDY)]


class Killed(BaseException):
    pass


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    output = tmp_path_factory.mktemp("original")
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("MLFLOW_TRACKING_URI", raising=False)
        return output, {run_id: study.fit(FRAME, output=output, run_id=run_id) for run_id, study in RUNS}


@pytest.fixture
def output(original, tmp_path, monkeypatch):
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    copy = shutil.copytree(original[0], tmp_path / "it's a copy")
    with (
        closing(sqlite3.connect(copy / "mlflow.db")) as database,
        database,
    ):  # or new runs log to the original
        database.execute("UPDATE experiments SET artifact_location = ?", [(copy / "mlartifacts").as_uri()])
    return copy


@pytest.fixture
def prune(output, capsys):
    return lambda *flags: command(capsys, "prune", "--output", output, *flags)


def files(folder):
    return {path.relative_to(folder) for path in folder.rglob("*") if path.name != ".lock"}


def run_ids(output, name="runs"):
    return set(query(DeltaTable(output / name), ["run_id"])["run_id"].to_pylist())


def logged(output):
    return mlflow.MlflowClient(f"sqlite:///{output}/mlflow.db").search_runs(["1"])


def assert_only(output, kept):
    """In every table, on disk and in MLflow."""
    for name in filter(LocalStore(str(output)).has, SCHEMAS):
        assert run_ids(output, name) == kept, name
        # Spark leaves empty files that it never commits. Those wait their week, like any that may be in progress.
        on_disk = [file for file in (output / name).rglob("part-*.parquet") if read_metadata(file).num_rows]
        assert len(on_disk) == len(DeltaTable(output / name).file_uris()), name
        assert name == "runs" or len(list((output / name).glob("attempt_id=*"))) == len(kept), name
    assert sorted(run.info.run_name for run in logged(output)) == sorted(kept)
    assert {path.name for path in output.glob("mlartifacts/*")} == {run.info.run_id for run in logged(output)}


def test_without_apply_it_only_lists(prune, output):
    before = files(output)
    code, said, _ = prune("--keep", 1)
    assert (code, files(output)) == (0, before)
    assert "shops-1" in said
    assert "shops-2" not in said
    assert "would remove 1 run from" in said


@pytest.mark.parametrize("engine", ["local", pytest.param("spark", marks=pytest.mark.spark)])
def test_it_keeps_each_studys_latest(request, prune, output, original, engine):
    if engine == "spark":
        request.getfixturevalue("spark")
    before = files(original[0])
    assert (output / "contrasts").is_dir()
    assert prune("--keep", 1, "--apply", "--engine", engine)[::2] == (0, "")
    assert_only(output, {"app-1", "shops-2"})
    assert_same_result(load_run(output, "shops-2"), original[1]["shops-2"])
    assert files(original[0]) == before  # the copy's MLflow file points there
    assert "nothing to remove" in prune("--keep", 1, "--apply")[1]


def test_before_goes_by_the_time_of_finishing(prune, output):
    assert "nothing to remove" in prune("--before", "2020-01-01", "--apply")[1]
    rows = query(DeltaTable(output / "runs"), ["finished_at"], "run_id = 'shops-2'")
    prune("--before", rows[0][0].as_py().isoformat(), "--apply")
    assert_only(output, {"shops-2"})


def test_a_backfill_does_not_push_out_the_run_on_the_dashboard(prune, output):
    STUDY.replace(as_of=17).fit(FRAME, output=output, run_id="backfill")
    prune("--keep", 1, "--apply")
    assert run_ids(output) == {"app-1", "shops-2"}


def test_it_deletes_only_what_backdate_wrote(prune, output):
    write_deltalake(output / "ranks", FRAME)
    old = next(run for run in logged(output) if run.info.run_name == "shops-1")
    mine = ["notes.txt", "weights/notes.txt", f"{SCRATCH}mine/notes.txt"]
    mine.append(f"mlartifacts/{old.info.run_id}/artifacts/notes.txt")
    for path in mine:
        (output / path).parent.mkdir(exist_ok=True)
        (output / path).touch()
    assert prune("--before", "2999-01-01", "--apply")[0] == 0
    assert not run_ids(output)
    assert {str(path.relative_to(output)) for path in output.rglob("notes.txt")} == set(mine)
    assert not list(output.rglob("readout.html"))
    assert [run.info.run_id for run in logged(output)] == [old.info.run_id]
    assert DeltaTable(output / "ranks").version() == 0


@pytest.mark.parametrize("steps", [1, 8, 18])
def test_a_prune_that_is_stopped_leaves_runs_whole_and_the_next_ends_it(prune, output, original, steps):
    left = iter(range(steps))

    def or_stop(step):
        def counted(*arguments):
            if next(left, None) is None:
                raise Killed
            return step(*arguments)

        return counted

    with pytest.MonkeyPatch.context() as patch:
        for owner, name in [(Store, "delete"), (LocalStore, "vacuum"), (Tracker, "remove")]:
            patch.setattr(owner, name, or_stop(getattr(owner, name)))
        with pytest.raises(Killed):
            prune("--keep", 1, "--apply")
    assert run_ids(output) == {"app-1", "shops-2"}
    assert_same_result(load_run(output, "shops-2"), original[1]["shops-2"])
    prune("--keep", 1, "--apply")
    assert_only(output, {"app-1", "shops-2"})


def test_a_study_that_is_writing_is_left_whole(prune, output, original, monkeypatch):
    """The worst moment, and a folder without locks: all its tables are written, but not its row in `runs`."""
    start = Tracker.start

    def prune_first(*arguments):
        assert prune("--before", "2999-01-01", "--apply")[0] == 0
        return start(*arguments)

    for module in ("store", "pruning", "tracking"):
        monkeypatch.setattr(f"backdate.storage.{module}.folder_lock", lambda _: ExitStack())
    monkeypatch.setattr(Tracker, "start", prune_first)
    STUDY.fit(FRAME, output=output, run_id="shops-2")
    assert run_ids(output) == run_ids(output, "weights") == {"shops-2"}
    assert_same_result(load_run(output), original[1]["shops-2"])


def test_an_unfinished_attempt_goes_only_once_it_is_surely_dead(prune, output, original):
    ids = {name: attempts.new_attempt(name) for name in ("running", "killed", "elsewhere")}
    ids["ancient"] = f"{'0' * 16}_{10**15:014x}_000000"
    for name, attempt_id in ids.items():
        rows = stamp("intervals", original[1]["app-1"].segments, name, attempt_id)
        LocalStore(str(output)).write("intervals", lambda rows=rows: rows)
        (output / f"{SCRATCH}{attempt_id}_panel").mkdir()
    with attempts.alive(output, ids["killed"]):
        (mark,) = attempts.marks(output).values()
    mark.touch()  # a kill leaves the file, without its lock
    with attempts.alive(output, ids["running"]):
        assert "Removed 2 dead attempts, 2 scratch tables" in prune("--keep", 9, "--apply")[1]
    assert run_ids(output, "intervals") - run_ids(output) == {"running", "elsewhere"}
    assert set(LocalStore(str(output)).scratch_tables().values()) == {ids["running"], ids["elsewhere"]}
    assert not mark.exists()


def test_a_scratch_table_that_cannot_be_dropped_is_a_warning(prune, output, monkeypatch):
    def not_the_owner(*_):
        raise RuntimeError("PERMISSION_DENIED: User does not have MANAGE on Table\n\tat a.b.C")

    (output / f"{SCRATCH}{'0' * 16}_{10**15:014x}_000000_panel").mkdir()
    monkeypatch.setattr(Store, "drop_scratch", not_the_owner)
    code, said, errors = prune("--keep", 1, "--apply")
    assert (code, run_ids(output, "weights")) == (0, {"app-1", "shops-2"})
    assert "Removed 1 run, 1 dead attempt from" in said
    assert "does not have MANAGE on Table. Its owner can drop it" in errors


def test_files_that_deltas_log_has_forgotten_go_after_a_week(prune, output):
    """Those of a run that was replaced long before the first prune."""
    ancient = f"attempt_id={'0' * 16}_{10**15:014x}_000000"
    forgotten = [output / name / ancient / "part-0.parquet" for name in ("intervals", "weights")]
    forgotten.append(output / "runs" / "part-0.parquet")
    for file in forgotten:
        file.parent.mkdir(exist_ok=True)
        file.touch()
    for file in output.rglob("part-*.parquet"):
        os.utime(file, (0, 0))
    (being_written := output / "runs" / "part-1.parquet").touch()
    assert "Removed 1 dead attempt" in prune("--keep", 9, "--apply")[1]
    assert [file for file in [*forgotten, being_written] if file.exists()] == [being_written]
    assert run_ids(output) == run_ids(output, "weights") == {"app-1", "shops-1", "shops-2"}


def test_trouble_with_mlflow_is_a_warning(prune, output):
    (output / "mlflow.db").write_bytes(b"notes" * 1000)
    code, _, errors = prune("--keep", 1, "--apply")
    assert (code, run_ids(output, "weights")) == (0, {"app-1", "shops-2"})
    assert "Could not remove 1 run" in errors
    assert (output / "mlflow.db").read_bytes() == b"notes" * 1000


def test_runs_of_format_1_are_pruned(tmp_path, capsys):
    output = shutil.copytree(Path(__file__).parents[1] / "storage" / "formats" / "1", tmp_path / "old")
    latest = load_run(output)
    total = latest.unit_effects["gap_sum"].sum()
    assert command(capsys, "prune", "--output", output, "--keep", 1, "--apply")[0] == 0
    assert run_ids(output, "weights") == {latest.run_id}
    assert load_run(output).unit_effects["gap_sum"].sum() == total


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--keep", 0], "whole number of 1 or more"),
        (["--before", "1/2/2025"], "a date such as"),
        (["--keep", 1, "--before", "2025-01-01"], "not allowed with"),
        (["--keep", 1, "--output", "absent"], "There is no run in"),
    ],
)
def test_a_wrong_request_changes_nothing(prune, output, flags, message):
    before = files(output)
    code, _, errors = prune(*flags, "--apply")
    assert (code, files(output)) == (2, before)
    assert message in errors


def test_an_output_with_a_newer_format_is_left_alone(prune, output):
    DeltaTable(output / "runs").update({"format_version": "99"})
    assert "Upgrade backdate" in prune("--keep", 1, "--apply")[2]
