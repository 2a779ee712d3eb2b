"""The `combined` interval: its two parts, its refusals and its bands."""

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from backdate import Study
from backdate.inference.fit_arrays import as_units, trial
from backdate.inference.intervals.combined.forecasts import Posterior, drift_gain
from backdate.inference.methods import interval
from backdate.settings import Settings
from tests.helpers import long_frame

STUDY = Study(onset_column="onset", estimator="regression", metric="absolute", max_shift=1)
TREATED, ONSET = 60, 30
MISSED = "Before the onset the model missed"


def customers(units=300, periods=36, seed=0):
    """Levels, and independent noise of variance 1."""
    rng = np.random.default_rng(seed)
    return rng.uniform(10, 30, (units, 1)) + rng.normal(size=(units, periods))


def fit(outcomes, treated=TREATED, onset=ONSET, **settings):
    frame = long_frame(outcomes, [onset] * treated, store=np.arange(len(outcomes)) // 10)
    return STUDY.replace(**settings).fit(frame)


def half_width(result):
    return result.intervals["combined"].critical_value


@pytest.fixture(scope="module")
def calm():
    return fit(customers())


def test_a_randomized_design_gets_the_sampling_error_of_a_difference_in_means(calm):
    result = fit(customers(), design="randomized")
    per_unit = 6 + 6**2 / ONSET  # six periods of noise, less a level that thirty have measured
    by_hand = 1.96 * TREATED * np.sqrt(per_unit * (1 / 60 + 1 / 240))
    assert half_width(result) == pytest.approx(by_hand, rel=0.2)
    assert result.diagnostics["error_parts"]["shared"] == 0
    assert result.total_effect == calm.total_effect


def test_a_calm_history_leaves_room_for_shared_error(calm):
    parts = calm.diagnostics["error_parts"]
    assert 0 < parts["shared"] < parts["sampling"]
    assert not any(MISSED in warning for warning in calm.warnings)


def test_a_shock_that_only_the_treated_share_widens_the_interval():
    outcomes = customers()
    outcomes[:TREATED] += np.random.default_rng(1).normal(size=36)
    assert half_width(fit(outcomes)) > stats.norm.ppf(0.9) * TREATED * np.sqrt(6)  # that of the shock alone


def test_being_picked_for_recent_outcomes_is_not_taken_for_shared_error_but_is_warned_of():
    outcomes = customers(1500)
    result = fit(outcomes[np.argsort(outcomes.mean(axis=1) - outcomes[:, 26:30].mean(axis=1))], treated=400)
    parts = result.diagnostics["error_parts"]
    assert parts["shared"] < 1.5 * parts["sampling"]
    assert parts["uncapped"] > 2 * half_width(result)
    assert any(MISSED in warning for warning in result.warnings)


@pytest.mark.parametrize("design", ["observational", "randomized"])
def test_clusters_show_a_shared_error_that_the_history_does_not(design):
    outcomes = customers(600)
    outcomes[:, ONSET:] += np.random.default_rng(1).normal(0, 2, (60, 1)).repeat(10, axis=0)
    plain, clustered = (fit(outcomes, 200, design=design, **more) for more in ({}, {"cluster_by": "store"}))
    by_hand = 1.96 * 200 * 6 * 2 * np.sqrt(1 / 20 + 1 / 40)
    assert half_width(clustered) == pytest.approx(by_hand, rel=0.3)
    assert half_width(plain) < by_hand / 2


def test_an_even_lift_hardly_widens_the_interval(calm):
    outcomes = customers()
    outcomes[:TREATED, ONSET:] *= 1.4
    assert 1 < half_width(fit(outcomes)) / half_width(calm) <= 1.4


def test_the_p_value_is_the_level_at_which_the_interval_reaches_zero(calm):
    there = calm.rebootstrap(alpha=calm.intervals["combined"].p_value)
    assert half_width(there) == pytest.approx(abs(calm.total_effect))


@pytest.mark.parametrize(
    ("units", "treated", "onset", "estimator", "reason"),
    [
        (5, 1, 30, "regression", "at least 5 donors"),
        (100, 20, 4, "regression", "too little history"),
        (10, 1, 4, "auto", "too little history"),
    ],
)
def test_too_little_to_go_on_gets_a_reason(units, treated, onset, reason, estimator):
    found = fit(customers(units), treated, onset, estimator=estimator).intervals["combined"]
    assert (found.low, found.high, found.p_value) == (None, None, None)
    assert reason in found.reason


def test_every_period_has_a_band_as_wide_as_independent_noise_calls_for(calm):
    events = calm.event_study.set_index("event_time")
    assert events.loc[-20:, ["gap_low", "gap_high"]].notna().all(axis=None)
    per_unit, periods = 1.96 * TREATED * np.sqrt(1 / 60 + 1 / 240), np.arange(1, 7)
    after = events.loc[0:]
    widths = np.r_[after["gap_high"] - after["gap"], after["cumulative_high"] - after["cumulative_gap"]]
    by_hand = per_unit * np.sqrt(np.r_[np.ones(6) + 1 / ONSET, periods + periods**2 / ONSET])
    assert widths == pytest.approx(
        np.sqrt(1 + 0.4 * 0.8) * by_hand, rel=0.25
    )  # with the floor for shared error


@pytest.mark.parametrize("kind", ["independent", "shared drift", "picked on recent outcomes"])
def test_it_covers_a_planted_effect_without_being_much_too_wide(kind):
    settings, rng, scores = (
        Settings(estimator="regression", metric="absolute", max_shift=1),
        np.random.default_rng(0),
        [],
    )
    for _ in range(60):
        outcomes = rng.uniform(10, 30, (120, 1)) + lfilter([1], [1, -0.4], rng.normal(size=(120, 28)))
        if kind == "shared drift":
            outcomes[:30] += lfilter([1], [1, -0.8], rng.normal(0, 0.25, 48))[20:]
        if kind == "picked on recent outcomes":
            recent = outcomes[:, 20:24].mean(axis=1) - outcomes[:, :24].mean(axis=1)
            outcomes = outcomes[np.argsort(-recent + rng.normal(0, 0.5, 120))]
        outcomes[:30, 24:] += 1
        found = interval(
            "combined", trial(as_units(outcomes[:30], 24), as_units(outcomes[30:], prefix="d"), settings)
        )
        scores.append((found.estimate - 30 * 4) / found.critical_value)
    assert np.sum(np.abs(scores) > 1) <= stats.binom.ppf(0.99, 60, 0.05)
    assert np.sqrt(np.mean(np.square(scores))) > 0.5 / 1.96  # under twice the width that the errors call for


def test_a_drift_adds_up_as_its_autocorrelations_say():
    lags = np.abs(np.subtract.outer(np.arange(13), np.arange(13)))
    assert drift_gain(13) == pytest.approx((0.85**lags).sum() / 13)


def test_forecast_errors_are_read_as_noise_drift_or_selection():
    rng, ages = np.random.default_rng(0), np.arange(32.0)
    noise, drift = rng.normal(size=32), lfilter([1], [1, -0.85], rng.normal(0, 2, 32))
    calm, picked, drifting = (
        Posterior.of(noise + more, ages, unit_variance=400).inflation(drift_gain(13), 0)
        for more in (0, 8 * (ages < 4), drift)
    )
    assert max(calm, picked) < 2
    assert drifting > 20


def test_a_miss_beyond_the_reach_of_selection_is_shared_error():
    ages = np.arange(32.0)
    scores = np.random.default_rng(0).normal(size=32) + 8 * (ages < 4)
    few, many = (Posterior.of(scores, ages, room).inflation(drift_gain(13), 0) for room in (1, 400))
    assert few > 2 * many
