import datetime as dt

import numpy as np
import pandas as pd
import pytest

from backdate.core.errors import InputError
from tests.panel.panels import at, build, long_panel, said, series

WEEKS = pd.date_range("2023-12-04", periods=8, freq="7D")
MONTHS = pd.date_range("1999-09-01", periods=8, freq="MS")
QUARTERS = pd.period_range("2022Q3", periods=8, freq="Q")
ISO_WEEKS = ["2023-W49", "2023-W50", "2023-W51", "2023-W52", "2024-W01", "2024-W02", "2024-W03", "2024-W04"]


def check(times, onset=None, **settings):
    """The sixth of the times is the onset. Shuffled rows must come back in the order given."""
    times = list(times)
    frame = long_panel(times).sample(frac=1, random_state=0)
    panel = build(frame, treated="a", onset=times[5] if onset is None else onset, **settings)
    assert panel.overview.problems == ()
    np.testing.assert_array_equal(panel.treated.outcomes, [series(1, len(times))])
    assert panel.treated.onsets.tolist() == [5]
    return panel.overview.periods


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%y", "%m/%d/%y"),
        *("%d %b %Y", "%B %d, %Y", "%d-%b-%y", "%a, %d %B %Y", "%Y年%m月%d日", "%G-W%V-%u", "%y/%m/%d"),
        *("%Y-%m-%d 00:00:00", "%Y-%m-%dT00:00:00Z", "%Y-%m-%dT09:30:00.000+05:30", "%m/%d/%Y 12:00 AM"),
    ],
)
def test_dates_in_any_spelling(spelling):
    periods = check(WEEKS.strftime(spelling))
    assert periods.labels == tuple(WEEKS.strftime("%Y-%m-%d"))
    assert periods.dates == tuple(WEEKS)
    check(WEEKS.strftime(spelling), onset="2024-01-08")


@pytest.mark.parametrize(
    "times",
    [
        WEEKS,
        WEEKS.date,
        WEEKS.tz_localize("Asia/Tokyo"),
        WEEKS.to_period("W"),
        WEEKS.as_unit("s").astype("int64"),
        WEEKS.as_unit("ms").astype("int64"),
        WEEKS.strftime("%Y%m%d").astype(int),
    ],
)
def test_dates_of_any_type(times):
    assert check(times, onset=dt.date(2024, 1, 8)).dates == tuple(WEEKS)


@pytest.mark.parametrize(
    "spelling", ["%Y-%m", "%Y%m", "%m/%Y", "%m.%Y", "%b %Y", "%b-%y", "%YM%m", "%Y %B", "%Y.%m"]
)
def test_months(spelling):
    assert check(MONTHS.strftime(spelling), onset="2000-02").labels[3:5] == ("1999-12", "2000-01")


@pytest.mark.parametrize("spelling", ["{0}Q{1}", "{0}-Q{1}", "Q{1} {0}", "{1}Q{0}", "{0} q{1}"])
def test_quarters(spelling):
    periods = check([spelling.format(quarter.year, quarter.quarter) for quarter in QUARTERS], "2023-10-01")
    assert periods.labels[1:3] == ("2022-Q4", "2023-Q1")


@pytest.mark.parametrize("spelling", ["%G-W%V", "%GW%V", "W%V %G", "%G%V"])
def test_iso_weeks(spelling):
    assert list(check(WEEKS.strftime(spelling)).labels) == ISO_WEEKS


@pytest.mark.parametrize(
    ("times", "onset", "first"),
    [
        ([str(n) for n in range(7, 15)], 12, "7"),
        (range(-5, 3), 0, "-5"),
        ([f"Week {n}" for n in range(7, 15)], "week 12", "7"),
        (np.arange(2011, 2013, 0.25), "2012Q2", "2011"),
        ([f"{year:.2f}".replace(".", ",") for year in np.arange(2011, 2013, 0.25)], 2012.25, "2011"),
        (2011 + np.arange(8) / 12, 2011.417, "2011"),
        (range(1984, 1992), "1989-01-01", "1984"),
        (range(45292, 45300), "2024-01-06", "45292"),
    ],
)
def test_numbers_sort_as_numbers(times, onset, first):
    periods = check(times, onset)
    assert (periods.labels[0], periods.dates) == (first, None)


def test_two_digit_years_span_the_century():
    years = pd.date_range("1965-12-31", periods=40, freq="YE")
    assert check(years.strftime("%d/%m/%y")).labels[0] == "1965-12-31"
    assert check(years.strftime("%d/%m/%y"), time_format="%d/%m/%y").labels[-1] == "2004-12-31"


@pytest.mark.parametrize("spelling", ["%d/%m/%Y", "%m/%d/%Y"])
def test_an_even_calendar_settles_day_or_month_first(spelling):
    assert check(MONTHS.strftime(spelling)).dates == tuple(MONTHS)


def test_truly_ambiguous_dates_ask_for_a_format():
    times = [f"01/{n:02}/2024" for n in range(1, 9)]
    assert "Set `time_format` to %d/%m/%Y or %m/%d/%Y" in said(build(long_panel(times)), "error")
    assert check(times, time_format="%d/%m/%Y").labels[1] == "2024-02-01"
    assert check(times, time_format="%m/%d/%Y").labels[1] == "2024-01-02"


def test_an_ambiguous_onset_follows_the_time_column_or_asks():
    check(WEEKS.strftime("%d/%m/%Y"), onset="08/01/2024")
    assert "`onset` is ambiguous" in said(build(long_panel(WEEKS), treated="a", onset="08/01/2024"), "error")
    check(WEEKS, onset="08/01/2024", time_format="%d/%m/%Y")


def test_days_without_a_year_are_not_taken_for_months():
    assert "day without a year" in said(build(long_panel(WEEKS.strftime("%b %d"))), "error")


def test_a_format_with_week_numbers_from_sunday():
    sundays = pd.date_range("2024-01-07", periods=8, freq="7D")
    assert check(sundays.strftime("%Y/%U"), time_format="%Y/%U").dates == tuple(sundays)


def test_local_midnights_across_a_change_of_clocks_are_days():
    days = pd.date_range("2024-03-27", periods=8, tz="Europe/Berlin")
    assert check(days, "2024-04-01").labels[0] == "2024-03-27"
    check(days, "2024-03-31T22:00:00Z")


def test_the_repeated_hour_of_autumn_stays_two_hours():
    hours = pd.date_range("2024-10-27", periods=8, freq="h", tz="Europe/Berlin")
    assert check(hours, "2024-10-27 04:00").labels[2:4] == ("2024-10-27 00:00:00Z", "2024-10-27 01:00:00Z")


def test_midnights_of_another_zone_are_pointed_out():
    panel = build(long_panel(WEEKS.tz_localize("Asia/Tokyo").tz_convert("UTC")))
    assert "as late as 15:00:00" in said(panel, "warning")


def test_unreadable_times_are_named():
    frame = long_panel(WEEKS.strftime("%Y-%m-%d"))
    frame.loc[3, "time"], frame.loc[9, "time"] = "2024-02-30", "soon"
    assert "'2024-02-30', 'soon'" in said(build(frame), "error")
    with pytest.raises(InputError, match="cannot be read: 'x', 'y'"):
        build(long_panel("xy"))


@pytest.mark.parametrize(
    ("times", "onset", "index"),
    [
        (WEEKS, "2024-01-10", 5),
        (WEEKS, "2024-01-24", 7),
        (pd.date_range("2024-01-31", periods=8, freq="ME"), "2024-06-10", 5),
        (pd.bdate_range("2024-01-01", periods=15), "2024-01-06", 5),
        (range(1, 9), 5.5, 4),
    ],
)
def test_an_onset_between_periods_never_trains_on_treated_days(times, onset, index):
    panel = build(long_panel(times), treated="a", onset=onset)
    assert panel.treated.onsets.tolist() == [index]
    assert "falls between periods for 1 unit: 'a'" in said(panel, "warning")


def test_period_ends_take_an_onset_on_the_first_day():
    check(pd.date_range("2024-01-31", periods=8, freq="ME"), "2024-06-01")
    check(pd.date_range("2023-03-31", periods=8, freq="QE"), "2024-04-01")


def test_weekends_are_not_holes_in_a_weekday_panel():
    check(pd.bdate_range("2024-01-01", periods=15))


@pytest.mark.parametrize("missing", ["skip", "zero", "interpolate"])
@pytest.mark.parametrize("blank", [True, False])
def test_a_period_missing_for_everyone_is_skipped_aloud(blank, missing):
    frame = long_panel(MONTHS)
    hole = frame["time"] == MONTHS[2]
    frame = frame.assign(outcome=frame["outcome"].mask(hole)) if blank else frame[~hole]
    panel = build(frame, treated="a", onset=MONTHS[5], missing=missing)
    assert "missing for every unit: 1999-11-01." in said(panel, "warning")
    np.testing.assert_array_equal(panel.donors.outcomes[0], np.delete(series(2), 2))
    assert panel.treated.onsets.tolist() == [4]


@pytest.mark.parametrize(("as_of", "last"), [("2024-01-08", 5), ("2024-01-14", 5), ("2023-12", 3), (2023, 3)])
def test_as_of_gives_the_panel_as_it_was_then(as_of, last):
    frame = long_panel(WEEKS, "abcde")
    frame = frame[~at(frame, "e", *WEEKS[:6])]
    panel = build(pd.concat([frame, frame.tail(1)]), as_of=as_of)
    assert panel.overview.problems == ()
    np.testing.assert_array_equal(panel.donors.outcomes, [series(i, last + 1) for i in range(1, 5)])


@pytest.mark.parametrize(("as_of", "message"), [("2020-01-01", "before the first"), ("today", "not a time")])
def test_bad_as_of(as_of, message):
    assert message in said(build(long_panel(WEEKS), as_of=as_of), "error")


def test_days_sum_to_whole_weeks():
    panel = build(long_panel(pd.date_range("2024-01-05", "2024-01-24")), frequency="week")
    assert panel.overview.periods.labels == ("2024-01-08", "2024-01-15")
    assert panel.donors.outcomes[0].tolist() == [sum(range(103, 110)), sum(range(110, 117))]
    assert "first week is incomplete" in said(panel, "warning")
    assert "last week is incomplete" in said(panel, "warning")


@pytest.mark.parametrize(
    ("times", "frequency", "sums"),
    [
        (pd.date_range("2024-01-01", "2024-02-29"), "month", [range(100, 131), range(131, 160)]),
        (pd.bdate_range("2024-01-01", "2024-01-19"), "week", [range(n, n + 5) for n in (100, 105, 110)]),
        (pd.date_range("2024-01-31", periods=7, freq="ME"), "quarter", [range(100, 103), range(103, 106)]),
        (pd.date_range("2024-01-01", periods=50, freq="h"), "day", [range(100, 124), range(124, 148)]),
    ],
)
def test_other_frequencies(times, frequency, sums):
    assert build(long_panel(times), frequency=frequency).donors.outcomes[0].tolist() == list(map(sum, sums))


def test_a_week_that_lacks_a_day_is_missing_rather_than_short():
    days = pd.date_range("2024-01-01", periods=35)
    frame = long_panel(days)
    frame = frame[~at(frame, "a", days[8])]
    settings = {"frequency": "week", "treated": "a", "onset": "2024-01-29"}
    assert np.isnan(build(frame, **settings).treated.outcomes[0, 1])
    assert build(frame, missing="zero", **settings).treated.outcomes[0, 1] == sum(range(107, 114)) - 108
    assert build(frame, missing="interpolate", **settings).treated.outcomes[0, 1] == sum(range(107, 114))


def test_transactions_sum_to_days():
    times = ["2024-01-01 09:12:01", "2024-01-01 17:40:13", "2024-01-02 08:00:59"]
    panel = build(long_panel(times, "ab"), frequency="day")
    assert panel.overview.problems == ()
    assert panel.donors.outcomes.tolist() == [[201, 102], [401, 202]]


@pytest.mark.parametrize(
    ("times", "message"), [(range(8), "needs dates"), (MONTHS, "more than a week apart")]
)
def test_a_frequency_that_cannot_apply(times, message):
    with pytest.raises(InputError, match=message):
        build(long_panel(times), frequency="week")


def test_year_dot_month_without_zeros_is_not_a_decimal_year():
    assert check([f"2024.{month}" for month in range(5, 13)]).labels[4:6] == ("2024-09", "2024-10")
    weeks = [f"2024.{week}" for week in range(8, 16)]
    assert check(weeks).labels[4:6] == ("2024-W12", "2024-W13")


def test_one_time_a_day_is_that_day():
    western_midnights = pd.date_range("2024-03-07", periods=8, tz="America/New_York").tz_convert("UTC")
    assert check(western_midnights, "2024-03-12").labels[0] == "2024-03-07"
    nightly_job = WEEKS + pd.to_timedelta([21_600 + 97 * n for n in range(8)], "s")
    assert check(nightly_job, "2024-01-08").dates == tuple(WEEKS)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Europe/London"])
def test_eastern_midnights_across_a_change_of_clocks_are_pointed_out(zone):
    days = pd.date_range("2024-03-18", periods=28, tz=zone).tz_convert("UTC")
    assert "midnights of another time zone" in said(build(long_panel(days), frequency="week"), "warning")


@pytest.mark.parametrize(("times", "spelling"), [(WEEKS, "%d%m%Y"), (WEEKS, "%m%d%Y"), (MONTHS, "%m%Y")])
def test_digits_with_the_year_last_are_not_sorted_as_numbers(times, spelling):
    numbers = times.strftime(spelling).astype(int)
    assert check(numbers).dates == tuple(times)
    assert check(numbers, time_format=spelling).dates == tuple(times)


def test_a_calendar_date_is_not_taken_for_a_fiscal_one():
    quarters = [f"FY{quarter.year % 100} Q{quarter.quarter}" for quarter in QUARTERS]
    assert check(quarters).labels[0] == "FY2022-Q3"
    assert "like the panel's FY2022-Q3" in said(
        build(long_panel(quarters), treated="a", onset="2023-10-01"), "error"
    )
    check(pd.period_range("2024Q1", periods=8, freq="Q-MAR"), onset="2024-07-01")


@pytest.mark.parametrize(("first", "hours"), [("2024-03-30", [24, 23]), ("2024-10-26", [24, 25])])
def test_hours_sum_to_local_days_across_a_change_of_clocks(first, hours):
    frame = long_panel(pd.date_range(first, periods=58, freq="h", tz="Europe/Berlin")).assign(outcome=1.0)
    panel = build(frame, frequency="day")
    assert panel.donors.outcomes[0].tolist() == hours
    assert "last day is incomplete" in said(panel, "warning")
    assert "several UTC offsets" in said(panel, "warning")


def test_weeks_summed_to_months_are_pointed_out():
    panel = build(long_panel(WEEKS.append(WEEKS[-1:] + pd.Timedelta(days=7))), frequency="month")
    assert panel.donors.outcomes[0].tolist() == [sum(range(100, 104)), sum(range(104, 109))]
    assert "unequal spans" in said(panel, "warning")
