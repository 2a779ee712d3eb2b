"""Tables that a release has stored open, whole, in every later one.

Each folder in formats/ holds runs on panel.csv by each engine, as that format's release wrote them: of `STUDY`,
and from format 2 on of all `STUDIES` that it could run. formats/write.py makes a new folder.
Never write a released one again.
"""

import shutil
from functools import partial
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest

from backdate import Study, load_run
from backdate.core.hashing import stable_hash
from backdate.results.schemas import FORMAT_VERSION, KEYS, OPTIONAL, SCHEMAS, stamp
from backdate.storage.opening import open_store
from backdate.storage.store import side_by_side
from tests.helpers import assert_same_result, nnls_gaps

FORMATS = Path(__file__).with_name("formats")
STUDY = Study(onset_column="onset", segment_by=["region"], stratify_by=["size"], replicates=40)
STUDIES = {
    "": STUDY,
    "auto-": Study(
        onset_column="onset", estimator="auto", segment_by="region", end="2024-04-01", cooldown=1, spend=10
    ),
    "checks-": Study(
        treated="u001",
        onset="2024-03-25",
        exclude=["u000", "u002", "u003", "u004"],
        checks=["ranks", "leave_one_out"],
        replicates=40,
    ),
    "auto-decision-": Study(
        onset_column="onset",
        estimator="auto",
        guardrails={"margin": -0.05},
        dose="size",
        decide_at="2024-04-29",
    ),
    "auto-launches-": Study(
        estimator="auto",
        launches=pd.DataFrame(
            {"unit": ["u001", "u002", "u002", "u003"], "launch": list("aabb"), "spend": 5}
        ).assign(onset=["2024-03-18"] * 2 + ["2024-04-01"] * 2),
    ),
}
"""By the start of their run ids. Between them they fill every table."""


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def output(request, tmp_path):
    return shutil.copytree(FORMATS / str(request.param), tmp_path / str(request.param))


def on_disk(table):
    """A table's rows by run id, read without Delta."""
    files = [pq.ParquetFile(file).read().to_pandas() for file in table.rglob("part-*.parquet")]
    return dict(list(pd.concat(files).groupby("run_id"))) if files else {}


def test_todays_tables_are_those_of_the_latest_format():
    """A new table or column needs a new format version."""
    store = open_store(str(FORMATS / str(FORMAT_VERSION)))
    assert {name: store.columns(name) for name in SCHEMAS} == {
        name: schema.names for name, schema in SCHEMAS.items()
    }


def test_every_stored_value_comes_back(output):
    tables = {name: on_disk(output / name) for name in SCHEMAS}
    assert {"local", "spark"} <= tables["runs"].keys()
    for run_id, row in tables["runs"].items():
        result = load_run(output, run_id)
        assert (row["format_version"].item(), row["total_effect"].item()) == (
            int(output.name),
            result.total_effect,
        )
        for name, keys in KEYS.items():
            opened = result._load(name).sort_values(keys, ignore_index=True)
            if run_id not in tables[name]:
                assert opened.empty
                assert name in OPTIONAL or run_id.startswith("auto")
                continue
            stored = tables[name][run_id].sort_values(keys, ignore_index=True)
            stored = stored.drop(columns="attempt_id", errors="ignore")
            pd.testing.assert_frame_equal(opened[stored.columns], stored, check_dtype=False, obj=name)


@pytest.mark.parametrize("run_id", ["local", "spark"])
def test_a_stored_run_has_its_effect_and_is_judged_again(output, run_id):
    result = load_run(output, run_id)
    wide = pd.read_csv(FORMATS / "panel.csv").pivot(index="unit", columns="time", values="outcome").to_numpy()
    total = sum(nnls_gaps(unit, wide[5:], 12)[12:].sum() for unit in wide[1:5])
    assert result.total_effect == pytest.approx(total)
    assert (result.n_treated, result.n_left_out) == (4, 1)
    assert result.rebootstrap(alpha=0.5).interval.critical_value < result.interval.critical_value
    assert "<html" in result.to_html()


@pytest.mark.parametrize("version", range(2, FORMAT_VERSION + 1))
@pytest.mark.parametrize("engine", ["local", "spark"])
def test_money_and_checks_come_back(version, engine):
    auto, checks = (load_run(FORMATS / str(version), prefix + engine) for prefix in ("auto-", "checks-"))
    assert auto.return_on_spend.estimate == pytest.approx(auto.total_effect / 10)
    assert auto.rebootstrap(alpha=0.5).interval.critical_value < auto.interval.critical_value
    assert sorted(checks.ranks["rank"]) == [1, 2, 3, 4, 5, 6]
    assert all("<html" in result.to_html() for result in (auto, checks))


@pytest.mark.parametrize("version", range(3, FORMAT_VERSION + 1))
@pytest.mark.parametrize("engine", ["local", "spark"])
def test_decisions_and_launches_come_back(version, engine):
    decision, review = (
        load_run(FORMATS / str(version), f"auto-{name}-{engine}") for name in ("decision", "launches")
    )
    assert "margin" in set(decision.outcomes["outcome"])
    assert decision.dose_response["n_treated"].sum() == decision.n_treated
    assert decision.to_dict()["interim"]
    assert review.launches["total_effect"].sum() == pytest.approx(review.total_effect)
    assert all("<html" in result.to_html() for result in (decision, review))


@pytest.mark.parametrize("output", range(1, FORMAT_VERSION), indirect=True)
@pytest.mark.parametrize("engine", ["local", pytest.param("spark", marks=pytest.mark.spark)])
def test_new_runs_join_the_old_tables(request, output, engine):
    if engine == "spark":
        request.getfixturevalue("spark")
    old = load_run(shutil.copytree(output, output.with_name("copy")), "local")
    new = STUDIES["auto-"].fit(FORMATS / "panel.csv", engine=engine, output=output, run_id="new")
    versions = {run_id: row["format_version"].item() for run_id, row in on_disk(output / "runs").items()}
    assert (versions["local"], versions["new"]) == (int(output.name), FORMAT_VERSION)
    assert_same_result(load_run(output, "new"), new)
    assert_same_result(load_run(output, "local"), old)


@pytest.mark.parametrize("output", [1], indirect=True)
@pytest.mark.parametrize("engine", ["local", pytest.param("spark", marks=pytest.mark.spark)])
def test_writers_that_race_to_add_the_new_columns_all_land(request, output, engine):
    spark = request.getfixturevalue("spark") if engine == "spark" else None
    store, old = open_store(str(output), engine, spark), load_run(output, "local")
    rows = old.segments.assign(verdict="Rise")
    side_by_side(
        partial(store.write, "intervals", partial(stamp, "intervals", rows, name, name)) for name in "abc"
    )
    stored = open_store(str(output)).read("intervals", None).to_pandas().groupby("run_id")["verdict"].count()
    assert stored[list("abc")].tolist() == [len(rows)] * 3
    assert_same_result(load_run(output, "local"), old, frames=["segments"])


def test_the_hash_behind_the_buckets_never_moves():
    """A change would give a stored run other draws when it is bootstrapped again."""
    assert stable_hash(["store_001", "é"]).tolist() == [5051362127651723279, 6969102489062230330]
