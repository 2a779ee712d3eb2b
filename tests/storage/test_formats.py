"""Tables that a release has stored open, whole, in every later one.

Each folder in formats/ holds two runs of `STUDY` on panel.csv, one by each engine, as that format's release
wrote them. Never write those folders again.
"""

import shutil
from functools import partial
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest

from backdate import Study, load_run
from backdate.core.hashing import stable_hash
from backdate.results.schemas import FORMAT_VERSION, KEYS, OPTIONAL, stamp
from backdate.storage.opening import open_store
from backdate.storage.store import side_by_side
from tests.helpers import assert_same_result, nnls_gaps

FORMATS = Path(__file__).with_name("formats")
STUDY = Study(onset_column="onset", segment_by=["region"], stratify_by=["size"], replicates=40)


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def output(request, tmp_path):
    return shutil.copytree(FORMATS / str(request.param), tmp_path / "output")


@pytest.mark.parametrize("run_id", ["local", "spark"])
def test_every_stored_value_comes_back(output, run_id):
    result = load_run(output, run_id)
    for name, keys in KEYS.items():
        if name in OPTIONAL and not (output / name).exists():
            assert result._load(name).empty
            continue
        files = [pq.ParquetFile(file).read().to_pandas() for file in (output / name).glob("*/*.parquet")]
        stored = pd.concat(files).query("run_id == @run_id").sort_values(keys, ignore_index=True)
        stored = stored.drop(columns="attempt_id", errors="ignore")
        opened = result._load(name).sort_values(keys, ignore_index=True)
        assert len(stored)
        pd.testing.assert_frame_equal(opened[stored.columns], stored, check_dtype=False, obj=name)

    wide = pd.read_csv(FORMATS / "panel.csv").pivot(index="unit", columns="time", values="outcome").to_numpy()
    total = sum(nnls_gaps(unit, wide[5:], 12)[12:].sum() for unit in wide[1:5])
    assert result.total_effect == pytest.approx(total)
    assert (result.n_treated, result.n_left_out) == (4, 1)
    assert result.rebootstrap(alpha=0.5).interval.critical_value < result.interval.critical_value
    assert "<html" in result.to_html()


@pytest.mark.parametrize("engine", ["local", pytest.param("spark", marks=pytest.mark.spark)])
def test_new_runs_join_the_old_tables(request, output, engine):
    if engine == "spark":
        request.getfixturevalue("spark")
    old = load_run(shutil.copytree(output, output.with_name("copy")), "local")
    new = STUDY.fit(FORMATS / "panel.csv", engine=engine, output=output, run_id="new")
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
