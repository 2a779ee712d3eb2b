"""Units whose data break, amounts in several currencies, and rows or columns that are not what they seem."""

import numpy as np
import pandas as pd
import pytest

from tests.panel.panels import at, build, long_panel, names, said

STUDY = {"treated": "a", "onset": 30}


def stores():
    """Eight steady stores over forty periods."""
    frame, random = long_panel(range(40), "abcdefgh"), np.random.default_rng(0)
    return frame.assign(outcome=(frame["outcome"] * random.normal(1, 0.03, len(frame))).round(2))


def changed(unit, periods, factor):
    frame = stores()
    frame.loc[at(frame, unit, *periods), "outcome"] *= factor
    return frame


def serious(panel):
    return [problem.message for problem in panel.overview.problems if problem.severity != "note"]


@pytest.mark.parametrize(
    ("unit", "periods", "factor", "cause", "where"),
    [
        ("d", range(33, 40), 0, "is zero", "'d' (donor, from 33 to 39)"),
        ("d", range(10), 0, "is zero", "'d' (donor, from 0 to 9)"),
        ("a", [33], 0, "is zero", "'a' (treated, in 33)"),
        ("d", [5, 12, 20, 27, 33], 0, "is zero", "'d' (donor, in 33 and in 4 other periods)"),
        ("d", [33], -3, "turns negative", "'d' (donor, in 33)"),
        ("d", range(33, 40), 100, "changes scale", "from 33 to 39"),
        ("d", range(12, 40), 0.4, "changes scale", "'d' (donor, divided by 2."),
        ("a", range(35, 40), 3, "changes scale", "'a' (treated, multiplied by 3."),
    ],
)
def test_a_break_is_named_with_its_dates(unit, periods, factor, cause, where):
    (warning,) = serious(build(changed(unit, periods, factor), **STUDY))
    assert cause in warning
    assert where in warning


@pytest.mark.parametrize("periods", [range(30, 40), range(30, 35)])
def test_a_large_effect_is_no_break(periods):
    assert build(changed("a", periods, 3), **STUDY).overview.problems == ()


@pytest.mark.parametrize(
    ("members", "how", "found"),
    [
        ("abcdefgh", "sum", "sum of 'a' and 7 others"),
        ("bd", "sum", "'b' and 'd'"),
        ("abcdefgh", "mean", "mean of"),
    ],
)
def test_a_total_is_known_by_its_values(members, how, found):
    frame = stores()
    total = frame[frame["unit"].isin(list(members))].groupby("time", as_index=False)["outcome"].agg(how)
    (warning,) = serious(build(pd.concat([frame, total.round(1).assign(unit="UK")]), **STUDY))
    assert "'UK' (the " in warning
    assert found in warning


@pytest.mark.parametrize("share", [0.015, 0.3])
def test_customers_who_come_and_go_get_routine_notes_only(share):
    random = np.random.default_rng(0)
    frame = long_panel(range(40), [f"c{n}" for n in range(600)])
    frame = frame.assign(outcome=random.gamma(2, 20, len(frame)).round(2))[random.random(len(frame)) < share]
    panel = build(
        frame, treated=list(frame["unit"].unique()[:50]), onset=30, missing="zero", estimator="auto"
    )
    assert "with zero, as `missing` says" in said(panel, "warning")
    assert serious(panel) == []
    assert "If they started late or left" not in said(panel, "warning")


def test_a_store_whose_rows_stop_is_no_routine_matter():
    frame = stores()
    panel = build(frame[~at(frame, "d", *range(33, 40))], missing="zero", **STUDY)
    assert "'d' (donor, from 33 to 39)" in serious(panel)[-1]


@pytest.mark.parametrize(("before", "after"), [("{} HUF", "{} eur"), ("US${}", "HK${}"), ("{} Ft", "{} TL")])
def test_a_change_of_currency_is_refused(before, after):
    frame = long_panel()
    texts = [(before if row.time < 6 else after).format(row.outcome) for row in frame.itertuples()]
    assert "changes currency for 4 units" in said(build(frame.assign(outcome=texts)), "error")


def test_one_currency_may_be_written_in_two_ways():
    frame = long_panel()
    texts = [("{} Ft" if row.time < 6 else "huf {}").format(row.outcome) for row in frame.itertuples()]
    assert build(frame.assign(outcome=texts)).overview.problems == ()


def test_a_currency_column_is_read_for_every_unit():
    frame = stores()
    frame["ccy"] = np.where(at(frame, "d", 39), "GBP", "EUR")
    assert "'EUR', 'GBP'" in said(build(frame, **STUDY), "warning")
    assert build(frame, exclude="d", **STUDY).overview.problems == ()


def test_restated_rows_are_not_advised_into_a_sum():
    frame = stores()
    overlapping = pd.concat([frame, frame[frame["time"] > 36].eval("outcome = outcome + 1")])
    assert "as where exports overlap" in said(build(overlapping), "error")
    assert "may be versions of one outcome" in said(build(overlapping, duplicates="sum"), "warning")


def test_other_columns_beside_a_column_for_each_unit_are_named():
    wide = stores().pivot(index="time", columns="unit", values="outcome").reset_index()
    wide = wide.assign(**{"Unnamed: 9": 1.5, "": 2.5, "Holiday": [0, 0, 0, 1] * 10})
    panel = build(wide, **STUDY)
    assert "Ignored 2 other columns: 'Unnamed: 9', '(no header, column 11)'" in said(panel, "warning")
    assert "the donors include 'Holiday'" in said(panel, "warning")
    assert names(build(wide, exclude="Holiday", **STUDY).donors) == list("bcdefgh")


def test_a_column_for_each_unit_may_have_remarks_and_another_case():
    wide = stores().pivot(index="time", columns="unit", values="outcome").rename(columns=str.upper)
    panel = build(wide.assign(Remarks="checked"), **STUDY)
    assert (names(panel.treated), names(panel.donors)) == (["a"], list("BCDEFGH"))
    assert "Ignored 1 other column: 'Remarks'" in said(panel, "warning")


def test_a_blank_spend_in_the_campaign_is_named():
    frame = stores()
    frame["cost"] = np.where(at(frame, "a", *range(30, 38)), 5, np.nan)
    (warning,) = serious(build(frame, spend="cost", **STUDY))
    assert "blank in 2 unit-periods of the campaign, taken as no spend: 'a' (38)" in warning
    assert build(frame, spend="cost", end=37, **STUDY).overview.problems == ()


def test_a_skipped_onset_is_not_said_to_fall_between_periods():
    panel = build(stores(), skip_periods=["29..30"], **STUDY)
    assert said(panel, "warning") == "The onset is in `skip_periods` for 1 unit: 'a' (30 counts from 31)."
