"""Nothing is lost when a run fails. The Spark cases run as Spark Connect clients, which can be killed for real."""

import errno
import os
import signal
import socket
import sys
from pathlib import Path
from subprocess import PIPE, Popen

import pytest
from deltalake import DeltaTable, write_deltalake

from backdate import Study, load_run
from backdate.pipeline import run as pipeline
from backdate.results.schemas import KEYS, OPTIONAL
from backdate.runtime.delta_query import query
from tests.helpers import assert_same_result, factor_outcomes, long_frame, start_python

STUDY = Study(onset_column="onset", replicates=100)
FRAME = long_frame(factor_outcomes(12, 20), [15] * 4)
DYING_RUN = Path(__file__).with_name("dying_run.py")
TABLES = [name for name in KEYS if name not in OPTIONAL]
COMMITS = 2 * len(TABLES) + 1  # the tables, `runs`, and then each table cleared of the replaced attempt


@pytest.fixture(params=["local", pytest.param("spark", marks=pytest.mark.spark)])
def engine(request):
    return request.param


@pytest.fixture
def env(request, engine):
    return request.getfixturevalue("connect") if engine == "spark" else {}


@pytest.fixture
def flags(tmp_path, engine):
    FRAME.to_parquet(tmp_path / "panel.parquet")
    return [
        "--data",
        tmp_path / "panel.parquet",
        "--onset-column",
        "onset",
        "--replicates",
        100,
        "--engine",
        engine,
        "--output",
        tmp_path / "out",
    ]


@pytest.fixture
def run_until(flags, env):
    """Run under the id "weekly" until so many commits are made, and give the exit code."""
    command = [sys.executable, DYING_RUN, *map(str, flags), "--run-id", "weekly"]
    with Popen(command, env=os.environ | env, stdin=PIPE, stdout=PIPE, text=True) as runner:

        def run(commits):
            print(commits, file=runner.stdin, flush=True)
            return int(runner.stdout.readline())

        yield run


def table(output, name):
    return query(DeltaTable(output / name), None).to_pandas()


def assert_tidy(output, run_ids):
    assert sorted(table(output, "runs")["run_id"]) == run_ids
    for name in TABLES:
        rows, keys = table(output, name), KEYS[name]
        assert sorted(set(rows["run_id"])) == run_ids, name
        assert not rows.duplicated(["run_id", *keys]).any(), name


def test_a_killed_repeat_leaves_one_whole_run_and_the_next_try_repairs_it(tmp_path, engine, run_until):
    output = tmp_path / "out"
    bystander = STUDY.replace(horizon=1).fit(FRAME, output=output, run_id="other")
    old = STUDY.replace(horizon=2).fit(FRAME, output=output, run_id="weekly")
    new = STUDY.fit(FRAME)
    every_stage = engine == "local" or os.environ.get("BACKDATE_EVERY_STAGE")
    for commits in range(COMMITS) if every_stage else (3, len(TABLES), len(TABLES) + 2):
        assert run_until(commits) == -signal.SIGKILL
        assert_same_result(load_run(output, "weekly"), old if commits <= len(TABLES) else new)
        assert sorted(table(output, "runs")["run_id"]) == ["other", "weekly"]
    assert run_until(2 * COMMITS) == 0
    assert_tidy(output, ["other", "weekly"])
    assert_same_result(load_run(output, "weekly"), new)
    assert_same_result(load_run(output, "other"), bystander)
    assert not list(output.glob("*scratch*"))


@pytest.mark.parametrize("engine", ["local"])
def test_a_killed_first_run_is_invisible(tmp_path, run_until):
    assert run_until(len(TABLES)) == -signal.SIGKILL
    with pytest.raises(ValueError, match="no finished run"):
        load_run(tmp_path / "out")
    STUDY.fit(FRAME, output=tmp_path / "out", run_id="weekly")
    assert_tidy(tmp_path / "out", ["weekly"])


def test_runs_that_write_to_a_new_output_at_once_all_land(tmp_path, env, flags):
    children = [
        start_python("-m", "backdate", "run", *flags, "--run-id", name, "--json", env=env) for name in "abb"
    ]
    outputs = [child.communicate(timeout=600) for child in children]
    for child, (_, errors) in zip(children, outputs, strict=True):
        assert child.returncode == 0 or "A later run with the id 'b' finished first" in errors, errors
        assert "not logged" not in errors
    assert_tidy(tmp_path / "out", ["a", "b"])
    for name in "ab":
        assert_same_result(load_run(tmp_path / "out", name), STUDY.fit(FRAME))


def test_an_attempt_that_is_overtaken_before_it_writes_leaves_no_rows(tmp_path, request, engine, monkeypatch):
    if engine == "spark":
        request.getfixturevalue("spark")
    study, conclude = STUDY.replace(engine=engine, output=tmp_path), pipeline.conclude

    def conclude_after_a_later_attempt(*arguments, **named):
        monkeypatch.undo()
        study.replace(horizon=2).fit(FRAME, run_id="weekly")
        return conclude(*arguments, **named)

    monkeypatch.setattr(pipeline, "conclude", conclude_after_a_later_attempt)
    try:
        said = study.fit(FRAME, run_id="weekly").warnings[-1]
    except ValueError as error:  # on Spark, the later attempt has removed this one's scratch tables
        said = str(error)
    assert "A later run with the id 'weekly' finished first" in said
    assert_tidy(tmp_path, ["weekly"])
    assert load_run(tmp_path).study.horizon == 2


def test_writers_that_cannot_lock_retry_their_commits(tmp_path):
    from concurrent.futures import ThreadPoolExecutor

    from backdate.results.schemas import stamp
    from backdate.storage.local_store import LocalStore

    store, weights = LocalStore(str(tmp_path)), STUDY.fit(FRAME).weights
    with ThreadPoolExecutor(6) as pool:
        list(
            pool.map(
                lambda name: store.write("weights", lambda: stamp("weights", weights, name, name)), "abcdef"
            )
        )
    assert table(tmp_path, "weights")["run_id"].value_counts().to_dict() == dict.fromkeys(
        "abcdef", len(weights)
    )


@pytest.mark.parametrize("fault", ["mlflow", "output"])
def test_a_bad_destination_is_found_before_the_fitting(tmp_path, request, engine, monkeypatch, fault):
    if engine == "spark":
        request.getfixturevalue("spark")
    monkeypatch.setattr("backdate.pipeline.run.make_plan", lambda *_: pytest.fail("the fitting began"))
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    (tmp_path / "file").touch()
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        uri = f"http://me:secret@127.0.0.1:{closed.getsockname()[1]}"
        study = (
            STUDY.replace(tracking_uri=uri, output=tmp_path)
            if fault == "mlflow"
            else STUDY.replace(output=tmp_path / "file" / "out")
        )
        with pytest.raises(
            ValueError, match="Cannot use MLflow" if fault == "mlflow" else "Cannot write to output"
        ) as caught:
            study.fit(FRAME, engine=engine)
    assert "secret" not in str(caught.value)


def test_when_mlflow_fails_late_the_tables_stay_and_are_logged_afterwards(tmp_path, monkeypatch):
    import mlflow

    from backdate.cli import main
    from backdate.pipeline import run as pipeline

    database, make_plan = tmp_path / "mlflow.db", pipeline.make_plan

    def wreck_the_database(*arguments):
        database.write_bytes(b"not a database" * 1000)
        return make_plan(*arguments)

    monkeypatch.setattr(pipeline, "make_plan", wreck_the_database)
    result = STUDY.fit(FRAME, output=tmp_path)
    assert "backdate log" in result.warnings[-1]
    assert load_run(tmp_path).intervals == result.intervals

    uri = f"sqlite:///{tmp_path}/second.db"
    main(["log", "--output", str(tmp_path), "--tracking-uri", uri])
    (logged,) = table(tmp_path, "runs")["mlflow_run_id"]
    assert mlflow.MlflowClient(uri).get_run(logged).data.metrics["placebo.low"] == result.interval.low


def test_a_foreign_table_in_the_output_is_left_alone(tmp_path):
    write_deltalake(tmp_path / "weights", FRAME)
    with pytest.raises(ValueError, match="'weights' that backdate did not write"):
        STUDY.fit(FRAME, output=tmp_path)
    assert DeltaTable(tmp_path / "weights").version() == 0


def test_a_table_of_the_users_is_in_the_way_only_of_a_study_that_needs_its_name(tmp_path, monkeypatch):
    write_deltalake(tmp_path / "phases", FRAME)
    STUDY.fit(FRAME, output=tmp_path)
    assert load_run(tmp_path).phases.empty
    monkeypatch.setattr("backdate.pipeline.run.make_plan", lambda *_: pytest.fail("the fitting began"))
    with pytest.raises(ValueError, match="'phases' that backdate did not write"):
        STUDY.replace(end=17).fit(FRAME, output=tmp_path)


def test_a_folder_without_hard_links_is_refused_before_the_fitting(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(os, "link", unsupported)
    monkeypatch.setattr("backdate.pipeline.run.make_plan", lambda *_: pytest.fail("the fitting began"))
    with pytest.raises(ValueError, match=r"no hard links.*catalog schema"):
        STUDY.fit(FRAME, output=tmp_path)


def test_the_source_is_read_at_one_recorded_version(tmp_path, request, engine, monkeypatch):
    from backdate.pipeline import run as pipeline

    if engine == "spark":
        request.getfixturevalue("spark")
    source, open_panel = tmp_path / "source", pipeline._open_panel
    write_deltalake(source, FRAME.head(5))
    write_deltalake(source, FRAME, mode="overwrite")
    expected = STUDY.fit(FRAME)

    def change_the_source(*arguments):
        write_deltalake(source, FRAME.assign(outcome=FRAME["outcome"] ** 2), mode="overwrite")
        return open_panel(*arguments)

    monkeypatch.setattr(pipeline, "_open_panel", change_the_source)
    assert_same_result(STUDY.fit(source, engine=engine, output=tmp_path / "out"), expected)
    assert table(tmp_path / "out", "runs")["input_version"].tolist() == ["1"]
    assert DeltaTable(source).version() == 2


def test_users_text_stays_text(tmp_path, request, engine):
    if engine == "spark":
        request.getfixturevalue("spark")
    text = "a'b\"c`d/../<b>${x}%41 OR 1=1; --\\"
    frame = FRAME.assign(unit=text + FRAME["unit"], group=text).rename(columns=lambda name: f"{name}.{text}")
    columns = {name: f"{name}.{text}" for name in ("unit", "time", "outcome")}
    study = Study(
        **columns, onset_column=f"onset.{text}", segment_by=[f"group.{text}"], replicates=100, name=text
    )
    output = tmp_path / "my 'results' #1 100%"
    STUDY.fit(FRAME, output=output, run_id="other")
    STUDY.fit(FRAME, output=output, run_id=text)
    result = study.fit(frame, engine=engine, output=output, run_id=text)
    assert not any("MLflow" in warning for warning in result.warnings)
    assert_same_result(load_run(output, text), study.fit(frame))
    assert load_run(output, text).unit_effects["unit"][0] == text + "u000"
    assert load_run(output, "other").n_treated == 4
    assert [path.name for path in tmp_path.iterdir()] == [output.name]
