import numpy as np
import pandas as pd
import pytest

from backdate.core.errors import InputError
from backdate.panel.model import NEVER
from tests.panel.panels import at, build, long_panel, names, said, statuses


def launched(onsets, times=range(1, 9), units="abcd"):
    frame = long_panel(times, units)
    frame["launch"] = frame["unit"].map(onsets)
    return frame


def flagged(onsets):
    frame = launched(onsets)
    return frame.assign(on=(frame["time"] >= frame["launch"]).astype(int))


def assert_a5_c7(panel):
    assert panel.overview.problems == ()
    assert (names(panel.treated), panel.treated.onsets.tolist()) == (["a", "c"], [4, 6])
    assert (names(panel.donors), panel.donors.onsets.tolist()) == (["b", "d"], [NEVER, NEVER])
    assert panel.overview.cohorts[["pool", "onset", "units"]].to_numpy().tolist() == [["", 4, 1], ["", 6, 1]]
    assert panel.overview.donors == {"": 2}


@pytest.mark.parametrize(
    ("off", "on"),
    [(0, 1), (0.0, 1.0), (False, True), ("No", "YES"), ("false", " true"), (None, 1), ("0,0", "1,0")],
)
def test_treated_column(off, on):
    frame = flagged({"a": 5, "c": 7})
    assert_a5_c7(build(frame.assign(on=frame["on"].map({0: off, 1: on})), treated_column="on"))


@pytest.mark.parametrize("never", [None, "", "NA", "never", np.inf])
def test_onset_column(never):
    assert_a5_c7(build(launched({"a": 5, "b": never, "c": "7.0", "d": never}), onset_column="launch"))


def test_an_onset_stated_in_one_row_is_enough():
    frame = launched({"a": 5, "c": 7})
    assert_a5_c7(build(frame.assign(launch=frame["launch"].where(frame["time"] == 8)), onset_column="launch"))


@pytest.mark.parametrize(
    "columns", [["unit", "onset"], [" Unit", "go live"], ["shop", "Onset"], ["unit", "time"]]
)
def test_assignments(columns):
    table = pd.DataFrame([("c", 7), ("a", "5"), ("a", 5.0), ("b", None), (None, None)], columns=columns)
    assert_a5_c7(build(long_panel(), assignments=table))


def test_flawed_assignments():
    table = pd.DataFrame({"unit": ["a", "a", None, "b"], "onset": [5, 6, 5, "soon"]})
    errors = said(build(long_panel(), assignments=table), "error")
    for part in ("more than one onset to 'a'", "1 row with an onset but no unit", "has 'soon'"):
        assert part in errors
    with pytest.raises(InputError, match="needs a column 'unit' and a column 'onset'"):
        build(long_panel(), assignments=pd.DataFrame({"x": [1], "y": [2]}))


def test_no_treatment_setting_is_no_problem():
    panel = build(long_panel())
    assert (panel.overview.problems, len(panel.treated), len(panel.donors)) == ((), 0, 4)


def test_zero_means_never_unless_it_is_a_period():
    years = build(launched({"a": 2005, "b": 0, "c": 2007, "d": 0}, range(2001, 2009)), onset_column="launch")
    assert_a5_c7(years)
    from_one = build(launched({"a": 5, "b": 0}), onset_column="launch")
    assert names(from_one.donors) == ["b", "c", "d"]
    assert "has 0, which is read as never treated" in said(from_one, "warning")
    from_zero = build(launched({"a": 5, "b": 0}, range(8), "ab"), onset_column="launch")
    assert "such as 0 or -1 means never, make it blank" in said(from_zero, "error")
    centred = build(launched({"a": 0}, range(-4, 4)), onset_column="launch")
    assert centred.treated.onsets.tolist() == [4]


def test_no_treated_unit_vanishes_uncounted():
    onsets = {"a": 4, "b": 1, "c": -3, "d": 2, "e": 3, "f": 5, "g": 20, "h": 5, "i": 5, "x": 5, "y": 5}
    frame = long_panel(units="abcdefghij")
    frame["region"] = np.where(frame["unit"] == "h", "north", "south")
    frame = frame[~(at(frame, "f", 5, 6) | at(frame, "i", 1, 2))]
    table = pd.DataFrame(onsets.items(), columns=["unit", "onset"])
    panel = build(frame, assignments=table, horizon=2, donors_by="region", exclude="j")
    assert (names(panel.treated), names(panel.donors)) == (["a"], ["g"])
    assert statuses(panel) == {
        **dict.fromkeys("bc", "always_treated"),
        **dict.fromkeys("dei", "short_history"),
        **dict.fromkeys("xy", "not_in_panel"),
        "f": "empty_window",
        "g": "not_started",
        "h": "no_donors",
    }
    left_out = panel.overview.left_out.set_index("unit")
    assert left_out["onset"].to_dict() == {unit: str(onsets[unit]) for unit in left_out.index}
    assert left_out.loc["e", "reason"].startswith(
        "Unit 'e' has 2 observed periods before its onset, 3, but needs 3"
    )
    assert "Left out 3 treated units with fewer than 3 observed pre-periods" in said(panel, "warning")
    assert not said(panel, "error")


def test_a_unit_that_starts_after_as_of_is_a_donor():
    panel = build(flagged({"a": 5, "c": 7}), treated_column="on", as_of=6)
    assert (names(panel.donors), statuses(panel)) == (["b", "c", "d"], {"c": "not_started"})


def test_treatment_that_switches_off():
    frame = flagged({"a": 5})
    frame.loc[at(frame, "a", 7, 8), "on"] = 0
    panel = build(frame, treated_column="on")
    assert panel.treated.onsets.tolist() == [4]
    assert "switches off again for 1 unit: 'a' (7)" in said(panel, "warning")
    assert build(frame, treated_column="on", horizon=2).overview.problems == ()


def test_blank_flags_and_missing_rows_before_an_onset():
    frame = flagged({"a": 5, "c": 7}).astype({"on": float})
    frame.loc[at(frame, "a", 6), "on"] = np.nan
    panel = build(frame[~at(frame, "c", 6)], treated_column="on", missing="zero")
    assert panel.treated.onsets.tolist() == [4, 6]
    assert "'on' is blank in 1 row, of 'a'" in said(panel, "warning")
    assert "right after missing or blank rows for 1 unit: 'c' (7)" in said(panel, "warning")
    assert "switches off" not in said(panel, "warning")


@pytest.mark.parametrize(
    ("frame", "settings", "message"),
    [
        (flagged({"a": 5}), {"treated_column": "launch"}, "must hold 0/1, yes/no or true/false, but has '5'"),
        (flagged({"a": 1}), {"treated_column": "on"}, "must be 0 before a unit's onset"),
        (flagged({}), {"treated_column": "on"}, "No unit is treated"),
        (long_panel().assign(x=[5, 6] * 16), {"onset_column": "x"}, "more than one onset to 'a' (5 and 6)"),
        (
            long_panel(),
            {"treated": "a", "onset": "2024-01-01"},
            "cannot be read as a time like the panel's 1",
        ),
        (long_panel(), {"treated": "a", "onset": 9}, "starts in 9, after the last period, 8"),
        (
            long_panel(),
            {"treated": "a", "onset": 2},
            "No treated unit can be fitted. Unit 'a' has 1 observed",
        ),
        (long_panel(), {"treated": list("abcd"), "onset": 5}, "no unit stays untreated"),
        (long_panel(units=["Ohio", "Utah"]), {"treated": "ohio", "onset": 5}, "Did you mean 'Ohio'?"),
        (
            long_panel(units="ab").iloc[:-1],
            {"treated": "a", "onset": 5},
            "Period 8 has an outcome for only 1 unit",
        ),
    ],
)
def test_a_study_that_cannot_run_says_why(frame, settings, message):
    assert message in said(build(frame, **settings), "error")


def test_not_yet_treated_donors():
    frame = launched({"a": 4, "b": 6, "c": 8, "d": 8})
    frame = frame[~(at(frame, "b", 7) | at(frame, "d", 2))]
    assert "needs `horizon`" in said(build(frame, onset_column="launch"), "error")
    assert "set `donors`" in said(build(frame, onset_column="launch", donors="never_treated"), "error")
    panel = build(frame, onset_column="launch", horizon=2)
    assert panel.overview.not_yet_treated
    assert (names(panel.donors), panel.donors.onsets.tolist()) == (["a", "b", "c"], [3, 5, 7])
    assert panel.overview.donors == {"": 3}


def test_never_treated_donors_are_preferred_unless_told_otherwise():
    frame = launched({"a": 5, "c": 7})
    assert not build(frame, onset_column="launch", horizon=1).overview.not_yet_treated
    panel = build(frame, onset_column="launch", horizon=1, donors="not_yet_treated")
    assert names(panel.donors) == list("abcd")


@pytest.mark.parametrize("treated", [1, 499])
def test_lopsided_panels(treated):
    units = [f"u{i:03}" for i in range(500)]
    panel = build(long_panel(units=units), treated=units[:treated], onset=5)
    assert (len(panel.treated), len(panel.donors), panel.overview.problems) == (treated, 500 - treated, ())


def test_segments_and_strata():
    frame = launched({"a": 5, "b": 7, "c": 7})
    frame["zone"] = frame["unit"].map({"a": "NA", "b": "EU"}).where(frame["time"] > 1)
    frame["area"] = frame["unit"].map({"a": "0,1", "b": "1.200,5", "c": "n/a", "d": "3"})
    panel = build(
        frame, onset_column="launch", segment_by=["zone", "cohort"], stratify_by=["outcome", "area", "zone"]
    )
    attributes = panel.treated.attributes
    assert (
        attributes["segment:zone"].tolist() == attributes["stratify:zone"].tolist() == ["NA", "EU", "(blank)"]
    )
    assert attributes["segment:cohort"].tolist() == ["5", "7", "7"]
    assert attributes["stratify:outcome"].tolist() == [101.5, 202.5, 302.5]
    np.testing.assert_array_equal(attributes["stratify:area"], [0.1, 1200.5, np.nan])
    assert "'area' of `stratify_by` has no value before the onset for 1 unit: 'c'" in said(panel, "warning")


def test_a_column_named_cohort_wins():
    panel = build(long_panel().assign(cohort="x"), treated="a", onset=5, segment_by="cohort")
    assert panel.treated.attributes["segment:cohort"].tolist() == ["x"]


@pytest.mark.parametrize(
    ("typed", "meant"), [("7", "007"), ("o’hare", "O'Hare"), ("Sao\u00a0Paulo", "São Paulo")]
)
def test_a_unit_that_assignments_spell_another_way_never_becomes_a_donor(typed, meant):
    table = pd.DataFrame({"unit": ["a", typed], "onset": 5})
    panel = build(long_panel(units=["a", "b", meant]), assignments=table)
    assert f"spells in another way. Did you mean {meant!r}?" in said(panel, "error")


def test_a_mistyped_assignment_gets_a_suggestion():
    table = pd.DataFrame({"unit": ["Utah", "Ohoi"], "onset": 5})
    panel = build(long_panel(units=["Iowa", "Ohio", "Utah"]), assignments=table)
    assert (statuses(panel), said(panel, "error")) == ({"Ohoi": "not_in_panel"}, "")
    assert "Did you mean 'Ohio'?" in said(panel, "warning")


def test_several_units_in_one_text():
    assert "write a list: [a, b]" in said(build(long_panel(), treated="a, b", onset=5), "error")


def test_accents_encoded_in_two_ways_are_one_unit():
    panel = build(long_panel(units=["a", "é"]), assignments=pd.DataFrame({"unit": ["e\u0301"], "onset": 5}))
    assert (names(panel.treated), panel.overview.problems) == (["é"], ())
