"""Exports as tools write them. Each must give the arrays of the plain table, or name what is wrong."""

import csv

import numpy as np
import pandas as pd
import pytest

from backdate import InputError, Study
from tests.helpers import factor_outcomes, long_frame
from tests.panel.panels import build, long_panel, said, series
from tests.reading.test_files import CSV, FRAME, check, load_text

SPACED = FRAME.to_csv(index=False, sep=" ", quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
HEAD, *ROWS = SPACED.splitlines()


def test_a_totals_row_with_its_label_in_an_extra_cell_is_skipped(tmp_path):
    header, rows = CSV.split("\n", 1)
    check(load_text(tmp_path, f"# Sessions by store\n\n{header}\n,,40128,Grand total\n{rows}"))
    check(load_text(tmp_path, f"{header}\n,,40128,総計\n{rows}"))
    with pytest.raises(InputError, match=r"Line 2 .* has 4 cells"):
        load_text(tmp_path, f"{header}\n007,2024-01-22,5,total\n{rows}")


@pytest.mark.parametrize(
    "text",
    [
        SPACED,
        SPACED.replace('" ', '"    '),
        SPACED.replace(".5", ",5"),
        "\n".join([HEAD, *(f'"{i}" {row}' for i, row in enumerate(ROWS, 1))]),
        f"# from the tills\n{SPACED}# the end of the export\n",
    ],
    ids=["plain", "aligned", "decimal commas", "row numbers", "comments"],
)
def test_spaces_separate_cells(tmp_path, text):
    check(load_text(tmp_path, text))


def test_a_cell_that_vanished_between_spaces_is_refused(tmp_path):
    with pytest.raises(InputError, match="line 3 has 2 where the header has 3"):
        load_text(tmp_path, SPACED.replace('"007" "2024-02-05"', '"007"'))


def test_a_title_that_names_the_columns_is_no_header(tmp_path):
    check(load_text(tmp_path, f"outcome by unit and time\n{CSV}"))


@pytest.mark.parametrize("pattern", ["%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S"])
@pytest.mark.parametrize("kind", [str, int, "{}.0".format])
def test_a_date_that_runs_on_into_its_hour(pattern, kind):
    hours = pd.date_range("2024-02-29 20:00", periods=8, freq="h")
    frame = long_panel(map(kind, hours.strftime(pattern)))
    for onset in ("2024-03-01", f"{hours[4]:{pattern}}"):
        panel = build(frame, treated="a", onset=onset)
        assert (panel.overview.periods.dates, panel.overview.problems) == (tuple(hours), ())
        assert panel.treated.onsets.tolist() == [4]


def test_seconds_since_1970_that_start_like_a_year_stay_seconds():
    hours = pd.date_range("2034-02-20 06:00", periods=8, freq="h")
    assert build(long_panel(int(hour.timestamp()) for hour in hours)).overview.periods.dates == tuple(hours)


def wall_clock(start, zone):
    return long_panel(pd.date_range(start, periods=12, freq="h", tz=zone).strftime("%Y-%m-%d %H:%M"))


@pytest.mark.parametrize(
    ("start", "zone"),
    [("2024-10-26 22:00", "Europe/Paris"), ("2024-11-02 22:00", "America/Chicago")],
)
def test_the_hour_that_repeats_is_named_and_can_be_kept(start, zone):
    frame = wall_clock(start, zone)
    assert "summer time" in said(build(frame), "error")
    panel = build(frame, duplicates="sum")
    assert panel.overview.problems == ()
    assert panel.donors.outcomes[0].sum() == series(1, 12).sum()


def test_another_repeated_hour_is_not_blamed_on_the_clocks():
    frame = wall_clock("2024-10-19 22:00", "Europe/Paris")
    again = frame[frame["time"] == "2024-10-20 02:00"].eval("outcome = outcome + 1")
    assert "exports overlap" in said(build(pd.concat([frame, again])), "error")


def test_the_hour_that_spring_skips_is_not_missing():
    assert build(wall_clock("2024-03-30 22:00", "Europe/Paris")).overview.problems == ()


@pytest.mark.parametrize("setting", ["spend", "denominator", "covariates"])
def test_thousands_marks_beside_the_outcome(tmp_path, setting):
    frame = long_frame(factor_outcomes(8, 20).round(1), [16, 16]).assign(other=1201 + np.arange(160) // 20)
    study = Study(onset_column="onset", **{setting: "other"})

    def figures(sep, mark, outcome, **settings):
        written = frame.assign(other=[f"{x:,}".replace(",", mark) for x in frame["other"]], outcome=outcome)
        written.to_csv(tmp_path / "panel.csv", sep=sep, index=False)
        return read(study.replace(**settings), tmp_path / "panel.csv")

    def read(study, data):
        result = study.fit(data)
        level = result.unit_effects["pre_rmse"].sum()
        return [
            result.spend or 0,
            level,
            *(each["treated"] for each in result.diagnostics.get("balance", ())),
        ]

    commas = frame["outcome"].astype(str).str.replace(".", ",")
    assert figures(";", ".", commas) == pytest.approx(read(study, frame))
    frame["outcome"] = (10 * frame["outcome"]).round().astype(int)
    wanted = pytest.approx(read(study, frame))
    assert figures(",", ",", frame["outcome"]) == wanted
    assert figures(";", ".", frame["outcome"], decimal=",") == wanted
    with pytest.raises(InputError, match=r"'other' is ambiguous: '1\.201'"):
        figures(";", ".", frame["outcome"])


def test_a_log_of_purchases_points_to_missing_zero():
    days = pd.date_range("2024-01-01", periods=70)
    log = long_panel(days, "abcdefgh").sample(frac=0.5, random_state=0)
    settings = {"treated": "a", "onset": "2024-02-26", "frequency": "week"}
    assert "set `missing: zero`" in said(build(log, **settings), "error").splitlines()[0]
    assert not said(build(log, **settings, missing="zero"), "error")
    one_gap = long_panel(days, "abcdefgh").drop(index=100)
    assert "purchases" not in said(build(one_gap, **settings), "warning")


def test_the_smallest_of_four_is_not_among_the_smallest_5_percent():
    outcomes = factor_outcomes(4, 30, noise=0.1) + np.arange(4)[:, None] * 5
    assert Study(onset_column="onset").fit(long_frame(outcomes, [24])).metric == "relative"
