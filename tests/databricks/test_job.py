import sys
from datetime import UTC, datetime
from importlib import metadata

import pandas as pd
import pytest
from deltalake import DeltaTable

import backdate
from backdate.cli.job import JobError, main
from backdate.runtime.delta_query import query
from tests.databricks.bundle import ROOT
from tests.helpers import run_python

STUDY = "data: {data}\nunit: store\ntime: week\noutcome: {outcome}\nonset_column: launched\nreplicates: 200\n"


@pytest.fixture
def studies(tmp_path, monkeypatch):
    """Writes study files into a folder that is not the working directory."""
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    data = tmp_path / "sales.csv"
    backdate.example_campaign(treated=8, donors=20, weeks=50).to_csv(data, index=False)

    def write(name, outcome="sales", extra=""):
        file = tmp_path / name
        file.parent.mkdir(exist_ok=True)
        file.write_text(STUDY.format(data=data, outcome=outcome) + extra)

    return write


@pytest.fixture
def job(tmp_path):
    return lambda *flags: main([f"--root={tmp_path}", f"--output={tmp_path / 'out'}", *flags])


def stored(folder):
    rows = query(DeltaTable(folder / "out" / "runs"), None).to_pandas()
    return rows.set_index("run_id").sort_index()


def test_failures_do_not_stop_the_rest_but_fail_the_job(studies, job, tmp_path):
    studies("all/a_wrong_column.yml", outcome="sails")
    studies("all/b_wrong_setting.yml", extra="alfa: 0.1\n")
    studies("all/c_good.yaml")
    studies("all/d_twin.yml", extra="name: c_good\n")
    studies("all/notes.txt")
    studies("alone.yml")
    (tmp_path / "empty").mkdir()
    with pytest.raises(JobError, match="Stored 2 runs, with 5 failures") as failure:
        job("--study=all, empty,alome.yml", "--study=alone.yml,all/c_good.yaml", "--run-date=2026-01-05")
    for cause in ("'sails'", "'alfa'", "also named 'c_good'", "holds no .yml", "Did you mean 'alone.yml'"):
        assert cause in str(failure.value)
    assert list(stored(tmp_path).index) == ["alone-run-2026-01-05", "c_good-run-2026-01-05"]


def test_a_retry_replaces_its_run_and_another_week_adds_one(studies, job, tmp_path):
    studies("shop.yml", extra="output: elsewhere\n")
    job("--study=shop.yml", "--as-of=", "--run-date=2026-01-05")
    first = stored(tmp_path)["attempt_id"].item()
    job("--study=shop.yml", "--as-of=", "--run-date=2026-01-05")
    job("--study=shop.yml", "--as-of=2024-11-06", "--run-date=2026-01-12")
    runs = stored(tmp_path)
    assert list(runs["last_period"].items()) == [
        ("shop-as-of-2024-11-06", "2024-11-04"),
        ("shop-run-2026-01-05", "2024-12-09"),
    ]
    assert runs.loc["shop-run-2026-01-05", "attempt_id"] > first
    assert not (tmp_path / "elsewhere").exists()

    known_then = pd.read_csv(tmp_path / "sales.csv").query("week <= '2024-11-06'")
    expected = backdate.Study.from_yaml(tmp_path / "shop.yml", output=None).fit(known_then)
    assert runs.loc["shop-as-of-2024-11-06", "total_effect"] == pytest.approx(expected.total_effect)


def test_the_job_prunes_after_its_studies_and_refuses_a_wrong_number_before_them(studies, job, tmp_path):
    studies("shop.yml")
    with pytest.raises(SystemExit, match="2"):
        job("--study=shop.yml", "--keep=all")
    assert not (tmp_path / "out").exists()
    for day in (5, 6):
        job("--study=shop.yml", f"--run-date=2026-01-0{day}", "--keep=1")
    assert list(stored(tmp_path).index) == ["shop-run-2026-01-06"]


def test_a_job_that_keeps_every_run_still_clears_dead_attempts(studies, job, tmp_path):
    studies("shop.yml")
    (scratch := tmp_path / "out" / f"backdate_scratch_{'0' * 16}_{10**15:014x}_000000_panel").mkdir(
        parents=True
    )
    job("--study=shop.yml", "--keep=")
    assert not scratch.exists()
    assert len(stored(tmp_path)) == 1


def test_a_job_without_a_study_or_an_output_fails(studies, tmp_path, capsys):
    studies("shop.yml")
    with pytest.raises(SystemExit, match="2"):
        main(["--study="])
    assert "no study to run" in capsys.readouterr().err
    with pytest.raises(JobError, match="would be lost"):
        main([f"--study={tmp_path / 'shop.yml'}"])


def test_the_entry_point_returns_and_never_exits(tmp_path, monkeypatch):
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    monkeypatch.setattr(sys, "argv", ["job", f"--study={ROOT / 'conf'}", f"--output={tmp_path / 'out'}"])
    (entry,) = metadata.distribution("backdate").entry_points.select(name="backdate-job")
    before = datetime.now(UTC)
    assert entry.load()() is None
    (run_id,) = stored(tmp_path).index
    assert run_id in {f"example-run-{when:%Y-%m-%d}" for when in (before, datetime.now(UTC))}


def test_the_submit_script_exits_nonzero_on_a_failure(tmp_path):
    code, _, errors = run_python(ROOT / "jobs" / "submit.py", "--study=absent.yml", cwd=tmp_path)
    assert code == 1
    assert "There is no study file" in errors
