from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from backdate.core.errors import InputError
from backdate.panel.schema.columns import columns_to_read
from backdate.settings import Settings
from tests.panel.panels import at, build, long_panel, names, said, series, statuses

A_FROM_6 = {"treated": "a", "onset": 6}


def test_rows_in_any_order_and_the_frame_is_untouched():
    frame = long_panel(units=["b", "10", "9", "a"]).sample(frac=1, random_state=1)
    before = frame.copy()
    panel = build(frame, **A_FROM_6)
    assert names(panel.donors) == ["10", "9", "b"]
    assert_array_equal(panel.donors.outcomes, [series(2), series(3), series(1)])
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame.set_index(["unit", "time"]),
        lambda frame: frame.astype({"unit": pd.CategoricalDtype(list("zdcba")), "time": "category"}),
        lambda frame: frame.astype({"outcome": "category"}),
        lambda frame: frame.astype(object),
        lambda frame: frame.astype(str),
        lambda frame: frame.astype({"outcome": "float32", "time": "float32"}),
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
        lambda frame: frame.assign(outcome=frame["outcome"].map(Decimal), time=frame["time"].map(Decimal)),
        lambda frame: frame.assign(unit=frame["unit"].where(frame["time"] > 3, " " + frame["unit"])),
        lambda frame: frame.set_axis([" UNIT", "Time ", "Outcome"], axis=1),
        lambda frame: frame.pivot(index="unit", columns="time", values="outcome"),
        lambda frame: frame.pivot(index="unit", columns="time").reset_index(),
        lambda frame: frame.pivot(index="unit", columns="time", values="outcome").add_prefix("week_"),
    ],
)
def test_frames_of_any_make(change):
    panel = build(change(long_panel()), **A_FROM_6)
    assert panel.overview.problems == ()
    assert names(panel.donors) == ["b", "c", "d"]
    assert_array_equal(panel.treated.outcomes, [series(1)])
    assert panel.treated.onsets.tolist() == [5]


def test_numeric_ids_are_spelled_without_a_decimal_point():
    assert names(build(long_panel(units=[20.0, 3.0, 1.5]), treated=20, onset=6).donors) == ["1.5", "3"]
    assert names(build(long_panel(units=[2**62 + 1, 2**62])).donors) == [str(2**62), str(2**62 + 1)]


def test_all_missing_columns_are_named_at_once():
    with pytest.raises(InputError) as raised:
        build(long_panel(), unit="units", outcome="outcom", segment_by=["cohort", "zone"])
    for part in (
        "'units' for `unit`. Did you mean 'unit'?",
        "Did you mean 'outcome'?",
        "'zone' for `segment_by`",
    ):
        assert part in str(raised.value)
    assert "cohort" not in str(raised.value)


@pytest.mark.parametrize(
    ("frame", "settings", "message"),
    [
        (long_panel().iloc[:0], {}, "no rows"),
        (long_panel().assign(outcome=np.nan), {}, "blank in every row"),
        (long_panel().assign(time=None), {}, "'time' is blank in every row"),
        (long_panel(), {"exclude": list("abcd")}, "Every row is excluded"),
        (long_panel(), {"outcome": "time"}, "both name column 'time'"),
        (long_panel()[["unit", "time", "outcome", "outcome"]], {}, "2 columns named 'outcome'"),
        (long_panel().assign(unit=[[1]] * 32), {}, "lists or records"),
    ],
)
def test_frames_that_leave_nothing_to_check(frame, settings, message):
    with pytest.raises(InputError, match=message):
        build(frame, **settings)


def test_a_large_table_is_cut_to_the_columns_that_matter():
    names = ["x", "Outcome", "unit", "time", "Year"]
    assert columns_to_read(names, Settings(), rows=10**7) == [1, 2, 3, 4]
    assert columns_to_read(names, Settings(), rows=10) == [0, 1, 2, 3, 4]
    assert columns_to_read(names, Settings(), rows=10, plain=[]) == [1, 2, 3]


@pytest.fixture
def gappy():
    """a, the treated unit, lacks period 2; b has a blank in 4; c starts late; d leaves; e is whole."""
    frame = long_panel(units="abcde")
    frame.loc[at(frame, "b", 4), "outcome"] = np.nan
    return frame[~(at(frame, "a", 2) | at(frame, "c", 1) | at(frame, "d", 7, 8))]


def test_skip_keeps_treated_units_and_drops_donors(gappy):
    panel = build(gappy, **A_FROM_6)
    assert_array_equal(panel.treated.outcomes, [[100, np.nan, 102, 103, 104, 105, 106, 107]])
    assert names(panel.donors) == ["e"]
    warnings = said(panel, "warning")
    assert "1 unit-period of 1 treated unit" in warnings
    assert "3 donors with missing outcomes: 'b' (lacks 4), 'c' (lacks 1), 'd' (lacks 7)" in warnings
    assert "zero (no row means none), interpolate or error" in warnings


def test_zero_fills_every_gap(gappy):
    panel = build(gappy, missing="zero", **A_FROM_6)
    assert panel.donors.outcomes[2].tolist() == [400, 401, 402, 403, 404, 405, 0, 0]
    assert "Filled 5 unit-periods of 4 units" in said(panel, "warning")
    assert "first or last periods of 2 units: 'c', 'd'" in said(panel, "warning")


def test_interpolate_fills_inner_gaps_only(gappy):
    panel = build(gappy, missing="interpolate", **A_FROM_6)
    assert_array_equal(panel.treated.outcomes, [series(1)])
    assert_array_equal(panel.donors.outcomes, [series(2), series(5)])
    assert "Interpolated 2 unit-periods" in said(panel, "warning")


@pytest.mark.parametrize("period", [5, 6])
def test_interpolation_never_crosses_an_onset(period):
    frame = long_panel()
    panel = build(frame[~at(frame, "a", period)], missing="interpolate", **A_FROM_6)
    assert np.flatnonzero(np.isnan(panel.treated.outcomes[0])).tolist() == [period - 1]


def test_interpolation_follows_uneven_steps():
    frame = long_panel([1, 2, 3, 6], "ab").assign(outcome=[10, 20, np.nan, 60, 1, 2, 3, 4])
    assert build(frame, missing="interpolate").donors.outcomes[0].tolist() == [10, 20, 30, 60]


def test_missing_error(gappy):
    assert "missing in 5 unit-periods of 4 units: 'a' (2)" in said(build(gappy, missing="error"), "error")


@pytest.mark.parametrize(("policy", "value"), [("sum", 212), ("mean", 106)])
def test_duplicates(policy, value):
    extra = pd.DataFrame({"unit": "a", "time": 3, "outcome": [110, np.nan]})
    frame = pd.concat([long_panel(), extra])
    assert build(frame, duplicates=policy).donors.outcomes[0, 1:4].tolist() == [101, value, 103]
    assert "in 1 unit-period: 'a' (3). Remove them, or set `duplicates`" in said(build(frame), "error")


@pytest.mark.parametrize("missing", ["skip", "zero", "interpolate"])
def test_an_infinite_outcome_costs_only_its_unit(missing):
    frame = long_panel(units="abcde")
    frame.loc[at(frame, "a", 7), "outcome"], frame.loc[at(frame, "c", 2), "outcome"] = np.inf, -np.inf
    panel = build(frame, treated=["a", "b"], onset=6, missing=missing)
    assert (names(panel.treated), names(panel.donors)) == (["b"], ["d", "e"])
    assert statuses(panel) == {"a": "infinite_outcome"}
    assert "infinite 'outcome': 'a' (7), 'c' (2)" in said(panel, "warning")


@pytest.mark.parametrize("scale", [1e-300, -1.0, 1e300])
def test_any_magnitude_arrives_unchanged(scale):
    frame = long_panel()
    panel = build(frame.assign(outcome=frame["outcome"] * scale), **A_FROM_6)
    assert panel.overview.problems == ()
    assert_array_equal(panel.treated.outcomes, [series(1) * scale])


def test_rows_without_a_unit_or_time_are_counted():
    extra = pd.DataFrame(
        {"unit": [None, "Sum of all", None], "time": [99, None, None], "outcome": [1, 2, None]}
    )
    panel = build(pd.concat([long_panel(), extra]), missing="zero")
    assert (names(panel.donors), len(panel.overview.periods)) == (list("abcd"), 8)
    assert "1 row with an outcome but a blank 'unit'" in said(panel, "warning")
    assert "1 row with an outcome but a blank 'time', or a total in its place, of 'Sum of all'" in said(
        panel, "warning"
    )


def test_an_excluded_unit_shapes_nothing():
    junk = pd.DataFrame({"unit": "x", "time": ["99", "99", "never"], "outcome": ["1,5", "oops", "3"]})
    panel = build(pd.concat([long_panel(), junk]), exclude="x", **A_FROM_6)
    assert panel.overview.problems == ()
    assert names(panel.donors) == ["b", "c", "d"]


def test_an_incomplete_last_period_is_pointed_out():
    frame = long_panel(units="abcde")
    few = build(frame[~(at(frame, "d", 8) | at(frame, "e", 8))], **A_FROM_6)
    assert "The last period, 8, has outcomes for 3 units, against 5" in said(few, "warning")
    frame.loc[frame["time"] == 8, "outcome"] *= 3 / 7
    assert "far below all recent periods for 4 of 4 donors" in said(build(frame, **A_FROM_6), "warning")
    assert "`as_of`: 7." in said(build(frame, **A_FROM_6), "warning")
    assert build(frame, as_of=7, **A_FROM_6).overview.problems == ()


def test_constant_identical_and_total_donors_are_kept_aloud():
    frame = long_panel(units=[*"abcdef", "Total"])
    frame.loc[at(frame, "b"), "outcome"] = 3.0
    frame.loc[at(frame, "d"), "outcome"] = series(3)
    frame.loc[at(frame, "f"), "outcome"] = series(1)
    panel = build(frame, **A_FROM_6)
    assert len(panel.donors) == 6
    warnings = said(panel, "warning")
    assert "never changes for 1 donor, kept in the pool: 'b'" in warnings
    assert "1 donor with outcomes identical to a donor's: 'd' (as 'c')" in warnings
    assert "1 treated unit with outcomes identical to a donor's: 'a' (as 'f')" in warnings
    assert "The donors include 'Total'" in warnings


def test_a_panel_of_nine_tenths_zeros():
    frame = long_panel(range(10), "abcdefghij").assign(outcome=np.eye(10).ravel())
    panel = build(frame, **A_FROM_6)
    assert_array_equal(panel.donors.outcomes, np.eye(10)[1:])
    assert said(panel, "warning").startswith("90% of the outcomes are zero")
    assert len(panel.overview.problems) == 1


def test_every_error_is_listed_at_once():
    frame = long_panel().astype({"outcome": object}).assign(region=list("xy" * 16))
    frame.loc[at(frame, "b", 2), "outcome"] = "12 boxes"
    panel = build(
        pd.concat([frame, frame.tail(1)]), treated=["a", "cc"], onset=6, exclude="dd", donors_by="region"
    )
    errors = said(panel, "error").splitlines()
    parts = [
        "'cc'",
        "Did you mean 'd'?",
        "'b' ('12 boxes' in 2)",
        "varies for 'a' (x and y)",
        "Duplicate rows",
    ]
    assert len(errors) == len(parts)
    assert all(part in error for part, error in zip(parts, errors, strict=True))


@pytest.mark.parametrize(
    ("texts", "values"),
    [
        (["1,234.5", "$12", "(3.25)", "−4", "5-"], [1234.5, 12, -3.25, -4, -5]),
        (["1.234,5", "12 €", "-0,5", "1\u00a0000", "EUR 7"], [1234.5, 12, -0.5, 1000, 7]),
        (["1,234,567", "1,234", "12,34,567", "1'000", "-£5"], [1234567, 1234, 1234567, 1000, -5]),
        (["1.234.567", "1.234"], [1234567, 1234]),
        (["0,125", "1,234"], [0.125, 1.234]),
        (["1.234", "2.500"], [1.234, 2.5]),
        (["1e3", "2.5E-2", "12.5%", "+.5"], [1000, 0.025, 0.125, 0.5]),
        ([1.234, "2,5", 7], [1.234, 2.5, 7]),
    ],
)
def test_numbers_as_people_write_them(texts, values):
    panel = build(long_panel(range(len(texts)), "a").assign(outcome=texts))
    assert panel.donors.outcomes.tolist() == [values]


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["1,234", "2,500"], "Set `decimal`"),
        (["1.234", "987"], "Set `decimal`"),
        (["1.5", "2,5"], "mixes decimal points ('1.5') and decimal commas ('2,5')"),
        (["1.5", "1.2.3"], "'1.2.3'"),
        (["1.5", "12k"], "'12k'"),
        (["1.5", "3 4"], "'3 4'"),
        (["1.5", "(5"], "'(5'"),
        (["1.5", "--5"], "'--5'"),
    ],
)
def test_doubtful_numbers_are_never_guessed(texts, message):
    assert message in said(build(long_panel([1, 2], "a").assign(outcome=texts)), "error")


@pytest.mark.parametrize(("mark", "value"), [(".", 1234), (",", 1.234)])
def test_decimal_settles_the_doubt(mark, value):
    frame = long_panel([1, 2], "a").assign(outcome=["1,234", "5"])
    assert build(frame, decimal=mark).donors.outcomes.tolist() == [[value, 5]]


def test_one_unit_spelled_two_ways_is_pointed_out():
    frame = long_panel(units=["O'Hare", "007", "Köln", "1-11", "11-1"])
    frame.loc[[0, 8, 16], "unit"] = ["o’hare", "7", "Koln"]
    warnings = said(build(frame, missing="zero"), "warning")
    assert """units: '7' (like '007'), 'Köln' (like 'Koln'), 'o’hare' (like "O'Hare").""" in warnings
