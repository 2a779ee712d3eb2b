"""Years with weeks, months and quarters as people write them, and the time axes that must be doubted."""

import pandas as pd
import pytest

from tests.panel.panels import build, long_panel, said
from tests.parsing.test_times import ISO_WEEKS, MONTHS, QUARTERS, WEEKS, check

ISO = WEEKS.isocalendar()
FRENCH = ("sept.", "oct.", "nov.", "déc.", "janv.", "févr.", "mars", "avr.")


def weeks(pattern):
    return [pattern.format(w=w, Y=year, y=year % 100) for year, w in zip(ISO.year, ISO.week, strict=True)]


def in_columns(**columns):
    frame = long_panel(range(len(next(iter(columns.values())))))
    return frame.assign(
        **{name: [list(values)[t] for t in frame["time"]] for name, values in columns.items()}
    ).drop(columns="time")


@pytest.mark.parametrize(
    "pattern",
    [
        *(
            "{w}.{Y}",
            "{w:02}/{y}",
            "{w}{Y}",
            "{y}{w:02}",
            "{Y}-{w:02}",
            "Wk {w} '{y}",
            "{Y}_wk_{w}",
            "Y{Y}W{w}",
        ),
        *(
            "Week {w} of {Y}",
            "Week {w} ({Y})",
            "{w}. KW {Y}",
            "Semana {w} de {Y}",
            "v.{w} {Y}",
            "{Y}年第{w}周",
        ),
    ],
)
def test_weeks(pattern):
    assert list(check(weeks(pattern)).labels) == ISO_WEEKS


@pytest.mark.parametrize(
    "times",
    [
        WEEKS.strftime("W/C %d/%m/%Y"),
        WEEKS.strftime("Week of %b %d, %Y"),
        WEEKS.strftime("%a %d.%m.%Y"),
        WEEKS.to_period("W").astype(str),
        WEEKS.strftime("%d.%m.%Y - ") + (WEEKS + pd.Timedelta(days=6)).strftime("%d.%m.%Y"),
    ],
)
def test_weeks_as_dates(times):
    assert check(times).dates == tuple(WEEKS)


@pytest.mark.parametrize(
    "times",
    [
        MONTHS.strftime("%m.%y"),
        MONTHS.strftime("0%m.%Y"),
        MONTHS.strftime("%Y0%m"),
        [f"{name} {year}" for name, year in zip(FRENCH, MONTHS.year, strict=True)],
    ],
)
def test_months(times):
    assert check(times).dates == tuple(MONTHS)


@pytest.mark.parametrize("pattern", ["{Y}{q}", "T{q} {Y}", "{q}. Quartal {Y}", "Qtr {q} {Y}", "{Y}:{roman}"])
def test_quarters(pattern):
    romans = ("I", "II", "III", "IV")
    times = [pattern.format(Y=each.year, q=each.quarter, roman=romans[each.quarter - 1]) for each in QUARTERS]
    assert check(times).labels[:3] == ("2022-Q3", "2022-Q4", "2023-Q1")


def test_years_that_span_two():
    assert check([f"{year}/{(year + 1) % 100:02}" for year in range(1996, 2004)]).labels[0] == "1996"


def test_reworded_times_head_a_wide_table():
    wide = long_panel(weeks("Semaine {w} {Y}")).pivot(index="unit", columns="time", values="outcome")
    panel = build(wide, treated="a", onset="2024-W02")
    assert (list(panel.overview.periods.labels), panel.treated.onsets.tolist()) == (ISO_WEEKS, [5])


def test_an_onset_may_carry_the_footnote_of_its_period():
    times = [*ISO_WEEKS[:5], "2024-W02*", *ISO_WEEKS[6:]]
    assert build(long_panel(times), treated="a", onset="2024-W02*").treated.onsets.tolist() == [5]


def test_a_date_and_an_hour():
    frame = in_columns(date=["2024-03-04"] * 4 + ["2024-03-05"] * 4, hour=[0, 6, 12, 18] * 2)
    assert build(frame, time="date,hour").overview.periods.labels[5] == "2024-03-05 06:00:00"


@pytest.mark.parametrize(
    ("start", "stray"),
    [("2024-12-02", "'2024-W01' but no week 1 of 2025"), ("2020-12-06", "no week 53 of 2020")],
)
def test_an_iso_week_under_its_calendar_year_is_refused(start, stray):
    times = pd.date_range(start, periods=8, freq="7D").strftime("%Y-W%V")
    assert stray in said(build(long_panel(times)), "error")


def test_such_a_week_is_named_where_it_lands_on_another():
    times = pd.date_range("2024-01-01", periods=60, freq="7D").strftime("%Y-W%V")
    assert "no week 1 of 2025" in said(build(long_panel(times), duplicates="sum"), "warning")


@pytest.mark.parametrize("subtotal", ["2024", "Q1 2024", "Jan 2024"])
def test_a_subtotal_among_the_periods_is_never_added_to_one(subtotal):
    panel = build(long_panel([*WEEKS.strftime("%Y-%m-%d"), subtotal]))
    assert said(panel, "error").startswith(f"Column 'time' has '{subtotal}' among shorter periods")
    assert "to sum" not in said(panel, "error")


def test_years_without_their_century_are_doubted():
    assert "lack their century" in said(build(long_panel([96, 97, 98, 99, 0, 1, 2, 3])), "warning")


def test_quarters_that_pass_for_months_are_doubted():
    times = [f"{each.year}-{each.quarter}" for each in QUARTERS]
    assert "If '2022-3' is a quarter" in said(build(long_panel(times)), "warning")


def test_a_fiscal_year_beside_a_plain_month_is_doubted():
    frame = in_columns(fiscal_year=[2024] * 8, month=range(1, 9))
    assert "numbered from January" in said(build(frame, time="fiscal_year,month"), "warning")
    frame = frame.rename(columns={"month": "fiscal_month"})
    assert build(frame, time="fiscal_year,fiscal_month").overview.problems == ()


def test_a_year_column_is_recognised_by_its_values():
    assert "`time`: a,b" in said(build(in_columns(a=ISO.year, b=ISO.week), time="b"), "error")
