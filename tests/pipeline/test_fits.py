"""`Study.fit` against independent refits."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from backdate import InputError, Study
from tests.helpers import assert_same_result, factor_outcomes, long_frame, nnls_gaps

STUDY = Study(onset_column="onset", replicates=200)


@pytest.mark.parametrize("horizon", [None, 4])
def test_every_gap_matches_a_fresh_nnls_fit(horizon):
    outcomes, onsets = factor_outcomes(18, 40), [30, 30, 25, 21, 38, 33]
    outcomes[1, [3, 17, 29, 32]] = np.nan
    outcomes[2, :5] = np.nan
    result = STUDY.replace(horizon=horizon, max_shift=12).fit(
        long_frame(outcomes, onsets).dropna(subset="outcome")
    )

    expected = []
    for row, onset in enumerate(onsets):
        unit, stop = outcomes[row], min(onset + (horizon or 40), 40)
        for shift in range(13):
            cut = onset - shift
            if 2 * np.isfinite(unit[:cut]).sum() >= np.isfinite(unit[:onset]).sum():
                gaps = nnls_gaps(unit, outcomes[6:], cut)
                sums = np.nansum(gaps[cut:stop]), np.nansum(unit[cut:stop]), np.isfinite(unit[cut:stop]).sum()
                expected.append((f"u{row:03d}", shift, *sums, np.sqrt(np.nanmean(gaps[:cut] ** 2))))
    expected = pd.DataFrame(
        expected, columns=["unit", "shift", "gap_sum", "outcome_sum", "periods", "pre_rmse"]
    )
    actual = pd.concat([result.unit_effects.assign(shift=0), result.placebo_gaps])[expected.columns]
    pd.testing.assert_frame_equal(
        actual.sort_values(["unit", "shift"], ignore_index=True), expected, check_dtype=False, atol=1e-8
    )

    real = expected.query("shift == 0")
    gap, observed = real["gap_sum"].sum(), real["outcome_sum"].sum()
    assert result.total_effect == pytest.approx(gap)
    assert result.mean_effect == pytest.approx(gap / real["periods"].sum())
    assert result.relative_effect == pytest.approx(gap / observed)
    assert result.lift == pytest.approx(gap / (observed - gap))
    assert result.trajectory["cumulative_gap"].iloc[-1] == pytest.approx(gap)
    assert result.event_study["cumulative_gap"].iloc[-1] == pytest.approx(gap)


def test_hand_solved_case():
    a, b = np.array([1.0, 5, 2, 8, 3, 6]), np.array([9.0, 1, 4, 2, 7, 2])
    unit = 0.25 * a + 0.75 * b + [0, 0, 0, 0, 1, 3]
    result = STUDY.fit(long_frame(np.array([unit, a, b]), [4]))
    assert result.weights["weight"].tolist() == pytest.approx([0.25, 0.75])
    assert (result.total_effect, result.mean_effect, result.lift) == pytest.approx((4, 2, 4 / 9))
    assert result.trajectory["cumulative_gap"].tolist() == pytest.approx([0, 0, 0, 0, 1, 4])
    assert result.event_study["event_time"].tolist() == [-4, -3, -2, -1, 0, 1]


def test_event_study_lines_units_up_at_their_own_onsets():
    outcomes, onsets = factor_outcomes(12, 30), [20, 26]
    event = STUDY.fit(long_frame(outcomes, onsets)).event_study.set_index("event_time")
    first, second = (nnls_gaps(outcomes[row], outcomes[2:], onset) for row, onset in enumerate(onsets))
    assert event.loc[[-26, 0, 3, 4], "units"].tolist() == [1, 2, 2, 1]
    assert event.loc[[-1, 2, 5], "gap"].tolist() == pytest.approx(
        [first[19] + second[25], first[22] + second[28], first[25]]
    )


def test_the_four_ways_of_giving_treatment_agree():
    frame = long_frame(factor_outcomes(15, 24), [18, 18, 18])
    frame["on"] = (frame["time"] >= frame["onset"]).astype(int)
    names, expected = ["u000", "u001", "u002"], STUDY.fit(frame)
    plain = STUDY.replace(onset_column=None)
    for way in (
        {"treated_column": "on"},
        {"treated": names, "onset": 18},
        {"assignments": pd.DataFrame({"unit": names, "onset": 18})},
    ):
        assert_same_result(plain.replace(**way).fit(frame.drop(columns="onset")), expected)


def test_not_yet_treated_units_serve_only_while_untreated():
    outcomes, onsets = factor_outcomes(12, 30), np.repeat([15, 18, 19, 27], 3)
    treated = outcomes + 50 * (np.arange(30) >= onsets[:, None])
    with pytest.raises(InputError, match="horizon"):
        STUDY.fit(long_frame(treated, onsets))
    result = STUDY.replace(horizon=4).fit(long_frame(treated, onsets))
    effects = result.unit_effects
    for row in range(9):
        onset = onsets[row]
        gaps = nnls_gaps(outcomes[row], outcomes[onsets >= onset + 4], onset)
        assert effects["gap_sum"][row] == pytest.approx(gaps[onset : onset + 4].sum() + 200)
    assert effects["status"].tolist() == ["ok"] * 9 + ["no_donors"] * 3
    assert (result.n_treated, result.n_left_out) == (9, 3)
    assert any("u009" in warning for warning in result.warnings)


def test_donors_by_keeps_each_unit_to_its_own_pool():
    outcomes, region = factor_outcomes(24, 30), np.tile(["east", "west"], 12)
    result = STUDY.replace(donors_by="region").fit(long_frame(outcomes, [22] * 4, region=region))
    expected = [
        nnls_gaps(outcomes[row], outcomes[4:][region[4:] == region[row]], 22)[22:].sum() for row in range(4)
    ]
    assert result.unit_effects["gap_sum"].tolist() == pytest.approx(expected)


@pytest.mark.parametrize("estimator", ["sc", "demeaned", "augmented", "sdid"])
def test_the_counterfactual_can_be_rebuilt_from_the_result(estimator):
    outcomes = factor_outcomes(21, 30)
    result = STUDY.replace(estimator=estimator).fit(long_frame(outcomes, [22]))
    unit, donors = result.unit_effects.iloc[0], outcomes[1:]
    rebuilt = (
        unit["intercept"]
        + result.weights["weight"].to_numpy() @ outcomes[result.weights["donor"].str[1:].astype(int)]
    )
    if estimator == "augmented":
        centred = donors - donors[:, :22].mean(axis=1, keepdims=True)
        centred -= centred.mean(axis=0)
        gram = centred[:, :22].T @ centred
        rebuilt += (outcomes[0] - rebuilt)[:22] @ np.linalg.solve(
            gram[:, :22] + unit["ridge_penalty"] * np.eye(22), gram
        )
    np.testing.assert_allclose(result.trajectory["counterfactual"], rebuilt, rtol=1e-9)
    assert result.interval.low < result.interval.high


@settings(max_examples=10)
@given(seed=st.integers(0, 1000), power=st.integers(-40, 40), donors=st.sampled_from([5, 60]))
def test_row_order_and_scale_change_nothing(seed, power, donors):
    frame = long_frame(factor_outcomes(6 + donors, 14, seed), [8, 9, 10, 10, 11, 12])
    before = STUDY.fit(frame)
    after = STUDY.fit(
        frame.sample(frac=1, random_state=seed).assign(outcome=lambda rows: rows["outcome"] * 10.0**power)
    )
    assert after.total_effect == pytest.approx(before.total_effect * 10.0**power, rel=1e-6, abs=0)
    for name, interval in before.intervals.items():
        assert (after.intervals[name].low, after.intervals[name].high) == pytest.approx(
            (interval.low, interval.high), rel=1e-6
        )


def test_threads_change_nothing(monkeypatch):
    frame, results = long_frame(factor_outcomes(420, 30), [22] * 400), []
    for threads in ("1", "3"):
        monkeypatch.setenv("BACKDATE_THREADS", threads)
        results.append(STUDY.fit(frame))
    assert results[0].intervals == results[1].intervals


def test_one_treated_unit_gets_reasons_where_several_are_needed():
    result = STUDY.fit(long_frame(factor_outcomes(12, 40), [32]))
    for name in ("gaussian", "studentized"):
        interval = result.intervals[name]
        assert (interval.low, interval.high, interval.p_value) == (None, None, None)
        assert "2 treated units" in interval.reason
    assert result.intervals["rolling"].low is not None


def test_negative_totals_keep_the_sign_of_the_effect():
    outcomes = factor_outcomes(40, 40) - 100
    outcomes[:10, 32:] += 5
    result = STUDY.fit(long_frame(outcomes, [32] * 10))
    assert (result.metric, result.lift) == ("absolute", None)
    assert result.interval.estimate == pytest.approx(400, rel=0.1)
    assert any("sign" in warning for warning in result.warnings)
    forced = result.rebootstrap(metric="relative")
    assert forced.interval.estimate < 0
    assert any("may mislead" in warning for warning in forced.warnings)


def test_tiny_treated_units_fall_back_to_the_absolute_gap():
    outcomes = factor_outcomes(100, 30)
    outcomes[:3] /= 100
    result = STUDY.fit(long_frame(outcomes, [24] * 3))
    assert result.metric == "absolute"
    assert any("smallest 5%" in warning for warning in result.warnings)


def test_rebootstrap_equals_a_fresh_fit_with_those_settings():
    frame = long_frame(
        factor_outcomes(40, 36), [28, 30] * 10, tier=np.tile(list("abcd"), 10), size=np.arange(40.0)
    )
    study = STUDY.replace(segment_by=["tier", "cohort"], stratify_by=["size", "tier"])
    changes = {
        "alpha": 0.2,
        "strata": 2,
        "seed": 5,
        "stratify_by": ["size"],
        "intervals": ["rolling", "placebo", "jackknife"],
    }
    first = study.fit(frame)
    assert_same_result(first.rebootstrap(), first)
    assert_same_result(first.rebootstrap(**changes), study.replace(**changes).fit(frame))
    with pytest.raises(InputError, match="`horizon` cannot change without a new fit"):
        first.rebootstrap(horizon=2)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_outcomes_whose_squares_do_not_fit_a_float_are_refused(scale):
    with pytest.raises(ValueError, match="Rescale the outcome"):
        STUDY.fit(long_frame(scale * factor_outcomes(10, 20), [15] * 3))


def test_ratios_that_would_mislead_are_none():
    outcomes = factor_outcomes(30, 20)
    assert STUDY.fit(long_frame(-outcomes, [15] * 4)).relative_effect is None
    outcomes *= np.resize([1, -0.99], (30, 1))
    outcomes[:4, 15:] += 100
    result = STUDY.fit(long_frame(outcomes, [15] * 4))
    assert (result.metric, result.lift) == ("relative", None)


def test_a_horizon_that_the_panel_cuts_short_is_counted():
    result = STUDY.replace(horizon=5).fit(long_frame(factor_outcomes(10, 20), [12, 15, 18]))
    assert result.unit_effects["periods"].tolist() == [5, 5, 2]
    assert "ends before the `horizon` of 5 for 1 treated unit" in " ".join(result.warnings)


def test_rebootstrap_never_passes_off_draws_of_another_seed():
    study = STUDY.replace(intervals=["parametric", "in_space"], replicates=20)
    first = study.fit(long_frame(factor_outcomes(30, 20), [15] * 3))
    again = first.rebootstrap(seed=5)
    assert (first.interval.reason, again.interval.low) == (None, None)
    assert again.intervals["in_space"] == first.intervals["in_space"]
