"""Tables in parts, and Stata files."""

import pandas as pd
import pytest

from backdate.core.errors import InputError
from backdate.reading.files import read_file
from backdate.settings import Settings
from tests.panel.panels import said
from tests.reading.test_files import FRAME, check, load, load_text

EARLY, LATE = FRAME[:9], FRAME[9:]


def folder_of(path, files):
    for name, text in files.items():
        (path / name).parent.mkdir(exist_ok=True)
        (path / name).write_text(text, encoding="utf-8")
    return path


def test_parts_are_joined_by_their_column_names(tmp_path):
    parts = {"a.csv": EARLY.to_csv(index=False), "b.csv": LATE.iloc[:, ::-1].to_csv(index=False, sep=";")}
    check(load(folder_of(tmp_path, parts | {"_SUCCESS": "", "c.csv": "", "README.md": "# Sales\n"})))


def test_a_folder_name_supplies_a_column(tmp_path):
    parts = {
        f"unit={unit}/part.csv": rows.iloc[:, 1:].to_csv(index=False) for unit, rows in FRAME.groupby("unit")
    }
    check(load(folder_of(tmp_path, parts)))


def test_a_part_without_a_header_is_named(tmp_path):
    parts = {"a.csv": EARLY.to_csv(index=False), "b.csv": LATE.to_csv(index=False, header=False)}
    with pytest.raises(InputError, match=r"b\.csv has the columns '1\.10'"):
        load(folder_of(tmp_path, parts))


def test_a_second_header_orders_its_own_rows(tmp_path):
    check(load_text(tmp_path, EARLY.to_csv(index=False) + LATE.iloc[:, ::-1].to_csv(index=False)))


def test_a_blank_below_a_second_header_leaves_the_other_outcomes_as_written(tmp_path):
    header = "unit,time,outcome\n"
    (path := tmp_path / "joined.csv").write_text(f"{header}a,1,1.5\n{header}a,2,20.25\na,3,\na,4,300.5\n")
    assert read_file(str(path), Settings()).frame["outcome"].fillna(-1).tolist() == [1.5, 20.25, -1, 300.5]


def test_a_second_header_with_another_delimiter_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"Line 11 of .* is a second header"):
        load_text(tmp_path, EARLY.to_csv(index=False) + LATE.to_csv(index=False, sep=";"))


def test_rows_under_an_earlier_header_do_not_pass_for_titles(tmp_path):
    earlier = EARLY.rename(columns={"outcome": "revenue"}).to_csv(index=False)
    panel = load_text(tmp_path, earlier + LATE.to_csv(index=False))
    assert "Skipped 10 full rows above the header of panel.csv" in said(panel, "warning")


@pytest.mark.parametrize(("version", "dates"), [(114, "td"), (118, "tc")])
def test_stata(tmp_path, version, dates):
    frame = FRAME.assign(unit=FRAME["unit"].astype("category"), time=pd.to_datetime(FRAME["time"]))
    frame.to_stata(tmp_path / "panel.dta", version=version, write_index=False, convert_dates={"time": dates})
    check(load(tmp_path / "panel.dta"))
