"""`regression` against an independent solver, and what it promises on awkward panels."""

import numpy as np
import pandas as pd
import pytest

from backdate import InputError, Study
from backdate.fitting.locally import LocalBlocks
from backdate.fitting.plan import make_plan
from backdate.fitting.regression.features import Series
from backdate.fitting.regression.layout import Key
from backdate.fitting.regression.learn import learn
from backdate.fitting.tuning import PENALTIES
from backdate.pipeline.run import load_panel
from tests.fitting import ridge_reference as reference
from tests.helpers import assert_same_result, factor_outcomes, long_frame

STUDY = Study(onset_column="onset", estimator="regression")


def fit(outcomes, onsets, attributes=None, **settings):
    return STUDY.replace(**settings).fit(long_frame(outcomes, onsets, **(attributes or {})), progress=False)


def assert_fitted_on(result, rows, outcomes, donors, cut, stop=None):
    """The units at `rows` have the reference's gaps on the donors at `donors`."""
    effects = result.unit_effects.set_index("unit").loc[[f"u{row:03d}" for row in rows]]
    (share,) = set(effects["ridge_penalty"])
    gaps = reference.gaps(outcomes[rows, :stop], outcomes[donors, :stop], cut, share)
    np.testing.assert_allclose(effects["gap_sum"], np.nansum(gaps, axis=1), atol=1e-7)
    return gaps


def warned(result, words):
    return any(words in warning for warning in result.warnings)


def customers(count, periods, seed):
    """Spend in about a fifth of the weeks, by customers who lapse."""
    random = np.random.default_rng(seed)
    alive = np.arange(periods) < random.exponential(3 * periods, (count, 1))
    bought = alive & (random.random((count, periods)) < random.beta(1, 3, (count, 1)))
    return bought * random.lognormal(3, 0.4, (count, 1)) * random.lognormal(0, 0.3, (count, periods))


@pytest.mark.parametrize(("donors", "periods"), [(60, 24), (9, 50)])
def test_gaps_and_weights_are_those_of_an_independent_solver(donors, periods):
    outcomes, cut = factor_outcomes(4 + donors, periods), periods - 5
    result = fit(outcomes, [cut] * 4)
    gaps = assert_fitted_on(result, np.arange(4), outcomes, slice(4, None), cut)
    np.testing.assert_allclose(
        result.event_study.query("event_time >= 0")["gap"], gaps.sum(axis=0), atol=1e-7
    )

    solver = reference.Kriging(outcomes[4:, :cut], result.unit_effects["ridge_penalty"][0])
    weights = solver.weights(outcomes[:4, :cut]).mean(axis=0)
    np.testing.assert_allclose(result.weights.sort_values("donor")["weight"], weights, atol=1e-8)
    assert result.diagnostics["effective_donors"] == pytest.approx(1 / (weights @ weights))
    history = outcomes[:4, :cut].mean(axis=0)
    imbalance = np.linalg.norm(history - weights @ outcomes[4:, :cut]) / np.linalg.norm(history)
    assert result.diagnostics["history_imbalance"] == pytest.approx(imbalance)


def test_the_penalty_is_the_best_when_each_donor_is_really_left_out():
    outcomes = factor_outcomes(32, 20)
    history, future = outcomes[2:, :15], outcomes[2:, 15:]
    errors = [
        np.abs(reference.Kriging(history, share).left_out(future).mean(axis=1)).sum() for share in PENALTIES
    ]
    assert 0 < np.argmin(errors) < len(PENALTIES) - 1
    assert fit(outcomes, [15, 15]).unit_effects["ridge_penalty"][0] == PENALTIES[np.argmin(errors)]


def test_each_onset_has_its_regression_and_a_donor_errs_once_across_them():
    outcomes, onsets = factor_outcomes(36, 24), np.resize([16, 19], 6)
    result, influence = fit(outcomes, onsets, horizon=5, donors="never_treated"), 0
    for cut in (16, 19):
        rows = np.flatnonzero(onsets == cut)
        assert_fitted_on(result, rows, outcomes, slice(6, None), cut, cut + 5)
        solver = reference.Kriging(outcomes[6:, :cut], result.unit_effects["ridge_penalty"][rows[0]])
        errors = solver.left_out(outcomes[6:, cut : cut + 5]).sum(axis=1)
        influence += solver.weights(outcomes[rows, :cut]).sum(axis=0) * errors
    real = result._load("error_parts").query("kind == 'real'")
    assert real["donors"].item() == pytest.approx(influence @ influence)


def test_a_placebo_is_a_regression_on_the_history_before_its_shift():
    outcomes = factor_outcomes(43, 24)
    placebos = fit(outcomes, [18] * 3).placebo_gaps.query("shift == 4")["gap_sum"]
    misses = [
        np.abs(reference.gaps(outcomes[:3], outcomes[3:], 14, each).sum(axis=1) - placebos).max()
        for each in PENALTIES
    ]
    assert min(misses) < 1e-7


def test_a_not_yet_treated_donor_serves_only_windows_that_end_by_its_onset():
    outcomes, onsets = factor_outcomes(40, 24), np.repeat([12, 14, 20], 10)
    outcomes[:30] += 50 * (np.arange(24) >= onsets[:, None])
    result = fit(outcomes, onsets, donors="not_yet_treated", horizon=3)
    assert_fitted_on(result, np.arange(10), outcomes, slice(20, None), 12, 15)
    assert_fitted_on(result, np.arange(10, 20), outcomes, slice(20, None), 14, 17)
    assert_fitted_on(result, np.arange(20, 30), outcomes, slice(30, None), 20, 23)


def test_the_last_wave_of_a_full_rollout_is_left_out_for_want_of_donors():
    result = fit(factor_outcomes(30, 24), np.repeat([12, 20], 15), horizon=3, donors="not_yet_treated")
    assert result.unit_effects["status"].tolist()[14:16] == ["ok", "few_donors"]
    assert (result.n_treated, result.n_left_out) == (15, 15)


def test_donors_by_fits_each_group_on_its_own_donors():
    outcomes = factor_outcomes(50, 24)
    outcomes[1::2] = 3 * factor_outcomes(25, 24, seed=1)
    result = fit(outcomes, [18] * 6, {"zone": np.resize(["a", "b"], 50)}, donors_by="zone", segment_by="zone")
    for first, zone in enumerate("ab"):
        gaps = assert_fitted_on(result, np.arange(first, 6, 2), outcomes, slice(6 + first, None, 2), 18)
        segment = result.segments.set_index("segment").loc[f"zone={zone}"]
        assert segment["total_effect"] == pytest.approx(gaps.sum())
    assert result.weights["weight"].sum() == pytest.approx(1)


def test_too_few_donors_get_a_reason():
    with pytest.raises(InputError, match="fewer than 3 donors"):
        fit(factor_outcomes(4, 24), [18, 18])
    assert "at least 5 donors" in fit(factor_outcomes(6, 24), [18, 18]).interval.reason


def test_each_period_is_fitted_on_the_donors_observed_in_it():
    outcomes, random = factor_outcomes(64, 24), np.random.default_rng(0)
    outcomes[:, 19:][random.random((64, 5)) < 0.3] = np.nan
    result = fit(outcomes, [18] * 4)
    solver = reference.Kriging(outcomes[4:, :18], result.unit_effects["ridge_penalty"][0])
    penalty, total = solver.penalty, np.zeros(4)
    for period in range(18, 24):
        seen = ~np.isnan(outcomes[4:, period])
        solver.penalty = penalty * np.average(seen, weights=1 / solver.scales)
        total += np.nan_to_num(
            solver.gaps(outcomes[:4, :18], outcomes[:4, [period]], outcomes[4:, [period]], seen)[:, 0]
        )
    np.testing.assert_allclose(result.unit_effects["gap_sum"], total, atol=1e-7)
    assert result.unit_effects["periods"].tolist() == (~np.isnan(outcomes[:4, 18:])).sum(axis=1).tolist()


@pytest.mark.parametrize("estimator", ["regression", "auto"])
def test_units_that_start_late_leave_and_miss_periods_all_take_part(estimator):
    outcomes, random, period = factor_outcomes(260, 40), np.random.default_rng(0), np.arange(40)
    outcomes[:60, 30:] += 1
    whole = fit(outcomes, [30] * 60, estimator=estimator)
    present = (period >= random.integers(0, 18, (260, 1))) & (period < random.integers(36, 46, (260, 1)))
    outcomes[~present | (random.random(outcomes.shape) < 0.25)] = np.nan
    result = fit(outcomes, [30] * 60, estimator=estimator)
    assert (result.n_treated, result.diagnostics["donors_used"]) == (60, 200)
    assert result.total_interval.low < (~np.isnan(outcomes[:60, 30:])).sum() < result.total_interval.high
    assert result.lift_interval.high - result.lift_interval.low < 2 * (
        whole.lift_interval.high - whole.lift_interval.low
    )
    assert not warned(result, "leave the data")


@pytest.mark.parametrize(("leavers", "shares"), [(slice(30), (0.5, 0)), (slice(60, 160), (0, 0.5))])
def test_leaving_at_another_rate_than_the_donors_is_warned_of(leavers, shares):
    outcomes = factor_outcomes(260, 24)
    outcomes[leavers, 21:] = np.nan
    result = fit(outcomes, [18] * 60)
    assert result.diagnostics["left_early"] == dict(zip(("treated", "donors"), shares, strict=True))
    assert warned(result, "leave the data at another rate")


@pytest.mark.parametrize(("change", "outside"), [(0, False), (30, True), (3 * np.sin(np.arange(24)), True)])
def test_a_cohort_outside_the_donors_is_warned_of(change, outside):
    outcomes = factor_outcomes(105, 24)
    outcomes[:5] += change
    result = fit(outcomes, [18] * 5)
    assert warned(result, "unlike that of any donor") == outside
    assert result.diagnostics["share_outside_donors"] == outside


def test_weights_holds_the_cohorts_heaviest_donors_only():
    outcomes = factor_outcomes(1250, 12)
    result = fit(outcomes, [9] * 50)
    solver = reference.Kriging(outcomes[50:, :9], result.unit_effects["ridge_penalty"][0])
    weights = np.abs(solver.weights(outcomes[:50, :9]).mean(axis=0))
    assert set(result.weights["unit"]) == {"(all treated units)"}
    np.testing.assert_allclose(np.sort(result.weights["weight"].abs()), np.sort(weights)[-1000:], atol=1e-9)


@pytest.mark.parametrize("kind", ["number", "category"])
def test_a_trait_behind_both_selection_and_the_later_outcome_loses_its_bias(kind):
    random = np.random.default_rng(0)
    trait = random.normal(size=400) if kind == "number" else random.integers(0, 2, 400) * 2.0
    trait = trait[np.argsort(-trait - random.normal(size=400))]
    outcomes = factor_outcomes(400, 30) + trait[:, None] * (np.arange(30) >= 24)
    attributes = {"trait": trait if kind == "number" else np.where(trait, "city", "town")}
    blind, seeing = (fit(outcomes, [24] * 80, attributes, covariates=each) for each in ([], ["trait"]))
    assert blind.total_interval.low > 0
    assert seeing.total_interval.low < 0 < seeing.total_interval.high
    assert abs(seeing.total_effect) < 0.1 * blind.total_effect
    for row in seeing.diagnostics["balance"]:
        assert abs(row["synthetic"] - row["treated"]) < 0.02 * abs(row["donors"] - row["treated"])


def test_big_spenders_fall_back_and_that_is_no_effect():
    outcomes = customers(3000, 30, seed=0)
    outcomes = outcomes[np.argsort(-outcomes[:, 20:24].sum(axis=1) * np.random.default_rng(0).random(3000))]
    assert outcomes[:400, 24:].mean() < 0.8 * outcomes[:400, 20:24].mean()
    result = fit(outcomes, [24] * 400)
    assert result.lift_interval.low < 0 < result.lift_interval.high < result.lift_interval.low + 0.5


@pytest.mark.parametrize("holes", [0, 0.2])
def test_the_treated_units_future_moves_nothing_but_their_gaps(holes):
    outcomes = customers(300, 24, seed=1)
    outcomes[np.random.default_rng(0).random(outcomes.shape) < holes] = np.nan
    before = fit(outcomes, [18] * 40)
    outcomes[:40, 18:] += 7
    after = fit(outcomes, [18] * 40)
    assert after.mean_effect - before.mean_effect == pytest.approx(7)
    pd.testing.assert_series_equal(after.weights["weight"], before.weights["weight"])


@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_the_outcomes_unit_does_not_matter(factor):
    outcomes = customers(300, 24, seed=2)
    plain, scaled = (fit(outcomes * each, [18] * 40).lift_interval for each in (1, factor))
    assert (scaled.low, scaled.high) == pytest.approx((plain.low, plain.high))


def test_sums_over_a_large_pool_give_the_fit_on_all_its_donors(monkeypatch):
    monkeypatch.setattr("backdate.fitting.tuning.MOST_SAMPLED", 40)
    monkeypatch.setattr("backdate.fitting.tuning.FEWEST_SAMPLED", 40)
    outcomes = factor_outcomes(305, 16)
    result = fit(outcomes, [12] * 5)
    weights = result.weights.sort_values("donor")["weight"].to_numpy()
    changes = outcomes[:, 12:].mean(axis=1) - outcomes[:, :12].mean(axis=1)
    assert result.mean_effect == pytest.approx(changes[:5].mean() - weights @ changes[5:])
    # The sample sets the floor on volatility and the penalty's scale, so the reference is only near.
    gaps = reference.gaps(outcomes[:5], outcomes[5:], 12, result.unit_effects["ridge_penalty"][0])
    np.testing.assert_allclose(
        result.unit_effects["gap_sum"], gaps.sum(axis=1), atol=0.05 * gaps.sum(axis=1).std()
    )

    monkeypatch.setattr("backdate.fitting.locally._DONOR_CELLS", 700)
    monkeypatch.setattr("backdate.fitting.locally._TREATED_CELLS", 32)
    assert_same_result(fit(outcomes, [12] * 5), result)


@pytest.mark.parametrize("others", [["town"], ["town", "city", "village"]])
def test_a_category_that_no_donor_has_is_warned_of_and_moves_little(others):
    outcomes, kinds = factor_outcomes(200, 30), {"kind": ["flagship"] * 10 + [*np.resize(others, 190)]}
    plain, result = (fit(outcomes, [24] * 10, kinds, covariates=each) for each in ([], ["kind"]))
    assert warned(result, "covariates are unlike those of any donor")
    assert plain.total_interval.low < result.total_interval.estimate < plain.total_interval.high


def test_history_from_before_any_donor_is_not_read():
    outcomes = factor_outcomes(100, 40)
    outcomes[10:, :8] = np.nan
    result = fit(outcomes, [34] * 10)
    assert not warned(result, "unlike")
    outcomes[:10, :8] *= 5
    assert fit(outcomes, [34] * 10).total_effect == pytest.approx(result.total_effect)


@pytest.mark.parametrize("observed", [0.75, 0.15])
def test_a_large_pool_with_holes_reaches_the_fit_on_all_its_donors(observed, monkeypatch):
    """What is left of the sample's error is small beside the noise of a direct solution."""
    monkeypatch.setattr("backdate.fitting.tuning.MOST_SAMPLED", 200)
    monkeypatch.setattr("backdate.fitting.tuning.FEWEST_SAMPLED", 200)
    outcomes, random = factor_outcomes(4001, 10), np.random.default_rng(0)
    outcomes[1:, 7:][random.random((4000, 3)) > observed * random.uniform(0.7, 1.3, (4000, 1))] = np.nan
    panel = load_panel(STUDY, long_frame(outcomes, [7]))
    (pool,) = learn(LocalBlocks(panel.treated, panel.donors), make_plan(STUDY, 10, np.array([7]))).values()
    found = pool.fits[Key(7, 10)]
    rows = found.model.frame.rows(Series(panel.donors, pool.feature_map), np.full(4000, 10))
    features = rows.design.features
    for period, coefficients in enumerate(found.model.coefficients):
        weights, target = rows.weights * rows.seen[period], rows.responses[period]
        system = (features * weights) @ features.T + weights.sum() / rows.weights.sum() * found.precision
        best = np.linalg.solve(system, features @ (weights * target))
        noise = len(best) * np.mean((weights * (target - best @ features) ** 2)[weights > 0])
        assert (coefficients - best) @ system @ (coefficients - best) < 0.05 * noise
