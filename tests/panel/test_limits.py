import gzip
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest

from backdate import Study
from backdate.core import limits
from backdate.core.errors import InputError
from backdate.reading.files import read_file
from backdate.settings import Settings
from tests.helpers import factor_outcomes, long_frame, run_python
from tests.panel.panels import build, long_panel, said

CAPPED = """
import re, resource, sys
import backdate

study = backdate.Study(treated="1", onset=900)
study.validate(sys.argv[1])  # Threads and allocators reserve their address space before the cap is set.
used = int(re.search(r"VmSize:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024
resource.setrlimit(resource.RLIMIT_AS, (used + 2**29, used + 2**29))
for path in sys.argv[2:]:
    print(study.validate(path)[0].message)
"""


def test_the_limits_admit_the_sizes_promised():
    limits.check_local_cells(1_000_000, 104)
    limits.check_local_rows(1_000_000 * 104, "panel")
    limits.check_pool(50_000, 400, "")
    limits.check_segments(1_000)
    with pytest.raises(InputError, match="`donors_by`"):
        limits.check_pool(500_000, 400, "")


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space as Linux does")
def test_small_files_that_imply_huge_grids_are_refused_under_a_memory_cap(tmp_path):
    for name, units, periods in (("small", 3, 3), ("past", 40_000, 40_000), ("within", 140_000, 1_000)):
        rows = np.arange(units)
        pd.DataFrame({"unit": rows, "time": rows % periods, "outcome": 1}).to_csv(
            tmp_path / name, index=False
        )
    header = ",".join(["unit", *map(str, range(2_000))]).encode() + b"\n"
    rows = gzip.compress((b"a" + b"," * 2_000 + b"\n") * 1_000)
    (tmp_path / "wide").write_bytes(gzip.compress(header) + rows * 76)

    paths = [tmp_path / name for name in ("small", "past", "wide", "within")]
    code, out, err = run_python("-c", CAPPED, *paths, env={"OMP_NUM_THREADS": "1", "MALLOC_ARENA_MAX": "1"})
    assert code == 0, err
    past, wide, within = out.splitlines()
    assert "40,000 units × 40,000 periods" in past
    assert "152,000,000 unit-period rows" in wide
    assert "does not fit in this machine's memory" in within
    assert all("`engine: spark`" in message for message in (past, wide, within))


def test_a_small_archive_of_too_many_rows(tmp_path):
    path = tmp_path / "panel.csv.gz"
    path.write_bytes(gzip.compress(b"unit,time,outcome\n") + gzip.compress(b"\n" * 10**7) * 16)
    with pytest.raises(InputError, match="engine: spark"):
        read_file(str(path), Settings())


def test_a_stray_cell_in_the_far_corner_of_a_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD20000"] = "unit", "x"
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="stray cells"):
        read_file(str(tmp_path / "a.xlsx"), Settings())


def test_parquet_is_refused_from_its_metadata(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_LOCAL_CELLS", 31)
    long_panel().to_parquet(tmp_path / "a.parquet")
    with pytest.raises(InputError, match="about 32 unit-period rows"):
        read_file(str(tmp_path / "a.parquet"), Settings())


def test_donors_by_splits_a_pool_that_is_too_large(monkeypatch):
    monkeypatch.setattr(limits, "MAX_POOL_CELLS", 8)
    frame = long_panel().assign(zone=np.repeat(list("xyxy"), 8))
    study = Study(treated=["a", "b"], onset=5)
    with pytest.raises(InputError, match=r"2 donors × 8 periods.*`estimator: auto`.*`donors_by`"):
        study.fit(frame)
    assert study.replace(donors_by="zone").fit(frame).n_treated == 2


def test_serverless_counts_donors_as_well_as_cells():
    limits.check_pool(140_000, 104, "", serverless=True)
    with pytest.raises(InputError, match="limit of 425,531 donors for so many periods on serverless compute"):
        limits.check_pool(1_000_000, 12, "", serverless=True)
    with pytest.raises(InputError, match="with these intervals"):
        limits.check_pool(140_000, 104, "", serverless=True, returned=True)


def test_regression_has_no_limit_on_its_pool(monkeypatch):
    monkeypatch.setattr(limits, "MAX_POOL_CELLS", 8)
    frame = long_frame(factor_outcomes(60, 20), [15] * 5)
    assert Study(onset_column="onset", estimator="regression").fit(frame).n_donors == 55


def test_too_many_segments():
    panel = build(long_panel(range(4), range(1002)), treated=range(1001), onset=3, segment_by="unit")
    assert "1,001 segments" in said(panel, "error")


def test_too_many_periods():
    with pytest.raises(InputError, match="50,001 periods"):
        build(long_panel(range(50_001), "a"))


def test_too_many_covariate_terms_are_refused_for_a_regression_only():
    traits = {f"trait{k}": [f"level{(unit + k) % 100}" for unit in range(120)] for k in range(5)}
    frame = long_frame(factor_outcomes(120, 20), [15] * 5, **traits, age=np.arange(120.0))
    study = Study(onset_column="onset", estimator="auto", covariates=[*traits, "age"])

    def errors(study):
        return [each.message for each in study.validate(frame) if each.severity == "error"]

    (message,) = errors(study)
    assert "501 terms, past the limit of 500" in message
    assert "'trait0', which has 100" in message
    with pytest.raises(InputError, match="501 terms"):
        study.fit(frame)
    assert not errors(study.replace(covariates=list(traits)))
    assert not errors(study.replace(estimator="demeaned"))
