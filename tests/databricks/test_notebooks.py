import re
import runpy
import sys

import pytest

import backdate
from tests.databricks.bundle import ROOT

FOLDER = ROOT / "notebooks"
QUICK = {
    "campaign_readout": {"as_of": "2025-11-05"},
    "plan_a_launch": {"draws": "10", "estimators": "auto", "durations": "8", "cohort_sizes": "10"},
    "review_launches": {"break_even": "2"},
    "why_gaussian_misleads": {"replications": "10", "cohort_sizes": "10,160"},
}


class Widgets:
    """Stands in for `dbutils.widgets`: values are text, and only a declared widget can be read."""

    def __init__(self, typed):
        self.widgets, self.typed, self.declared = self, typed, {}

    def text(self, name, default, label):
        assert isinstance(default, str)
        self.declared[name] = self.typed.get(name, default)

    def get(self, name):
        return self.declared[name]


@pytest.fixture(autouse=True)
def surroundings(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(FOLDER)
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)


def as_notebook(name, **typed):
    """Run cell by cell. Returns the notebook's variables and the pages that it displayed."""
    pages, dbutils = [], Widgets(typed)
    namespace = {"dbutils": dbutils, "displayHTML": pages.append}
    for cell in (FOLDER / f"{name}.py").read_text().split("# COMMAND ----------"):
        exec(cell, namespace)
    assert typed.keys() <= dbutils.declared.keys()
    return namespace, pages


def test_every_notebook_is_run():
    assert {file.stem for file in FOLDER.glob("*.py")} == {*QUICK, "notebook_io", "check_runtime"}


@pytest.mark.parametrize("name", QUICK)
def test_it_is_in_databricks_source_format(name):
    header, _, body = (FOLDER / f"{name}.py").read_text().partition("\n")
    assert header == "# Databricks notebook source"
    for cell in body.split("\n# COMMAND ----------\n"):
        lines = cell.strip().splitlines()
        if "# MAGIC" in cell:
            assert re.match("# MAGIC %(md|run|pip|restart_python)", lines[0])
            assert all(line.startswith("# MAGIC") for line in lines)


@pytest.mark.parametrize("name", QUICK)
def test_an_old_runtime_is_refused_before_anything_is_installed(name, monkeypatch):
    text = (FOLDER / f"{name}.py").read_text()
    assert text.index("%run ./check_runtime") < text.index("%pip")
    runpy.run_path(str(FOLDER / "check_runtime.py"))
    monkeypatch.setattr("numpy.__version__", "1.26.4")
    with pytest.raises(RuntimeError, match=r"Runtime 17\.3"):
        runpy.run_path(str(FOLDER / "check_runtime.py"))


@pytest.mark.parametrize(
    ("name", "printed", "pages"),
    [
        ("campaign_readout", "The estimated effect on sales", 2),
        ("plan_a_launch", "false alarms", 2),
        ("review_launches", "the sum over 3 launches", 2),
        ("why_gaussian_misleads", "median_half_width", 4),
    ],
)
def test_it_runs_as_a_script(name, printed, pages, monkeypatch, capsys, tmp_path):
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in QUICK[name].items()]
    monkeypatch.setattr(sys, "argv", [name, *flags, "--pages=shown"])
    namespace = runpy.run_path(str(FOLDER / f"{name}.py"), run_name="__main__")
    assert QUICK[name].items() <= namespace["inputs"].items()
    assert printed in capsys.readouterr().out
    written = {file.relative_to(tmp_path).as_posix() for file in tmp_path.rglob("*.*")}
    assert written == {f"shown/{number + 1}.html" for number in range(pages)}


def test_the_readout_stores_a_run_and_opens_it_again(tmp_path):
    fresh, pages = as_notebook(
        "campaign_readout", output="out", html="page.html", as_of="2025-11-05", spend="900"
    )
    result = fresh["result"]
    assert result.trajectory["period"].max() == "2025-11-03"
    assert (result.study.estimator, result.spend) == ("auto", 900)
    assert pages[0] == (tmp_path / "page.html").read_text(encoding="utf-8")
    again, _ = as_notebook("campaign_readout", output="out", stored_run=result.run_id)
    assert again["result"].interval == result.interval
    with pytest.raises(backdate.InputError, match="needs `output`"):
        as_notebook("campaign_readout", stored_run=result.run_id)


def test_planning_needs_no_treatment(tmp_path):
    history = backdate.example_campaign(treated=5, donors=60, lift=0).drop(columns="launched")
    history.to_csv(tmp_path / "history.csv", index=False)
    (tmp_path / "next.yml").write_text("data: history.csv\nunit: store\ntime: week\noutcome: sales\n")
    planned = ", ".join(history["store"].unique()[:5])
    found, pages = as_notebook("plan_a_launch", study="next.yml", planned=planned, **QUICK["plan_a_launch"])
    assert found["backtest"].cohort_size == 5
    assert set(found["power"].table["duration"]) == {8}
    assert pages == [found["backtest"].to_html(), found["power"].to_html()]


def test_the_tour_shows_what_its_text_says():
    found, pages = as_notebook("why_gaussian_misleads", **QUICK["why_gaussian_misleads"])
    width, alarms = found["summary"]["median_half_width"], found["summary"]["false_alarms"]
    assert len(pages) == 4
    assert width["gaussian", 160] < width["gaussian", 10] / 2  # 16 times the units: a quarter, in theory
    assert alarms["gaussian", 160] > 0.5 > alarms["rolling", 160]
