"""Sequential donors: the chain against a plain reference, and what it is for, onsets that outcomes decide."""

import numpy as np
import pytest

from backdate import InputError, Study
from tests.fitting.ridge_reference import Kriging
from tests.helpers import factor_outcomes, long_frame

STUDY = Study(onset_column="onset", estimator="regression", design="targeted", max_shift=1)


def fit(outcomes, onsets, columns=None, **settings):
    """`onsets` has one for every unit, and is past the panel's end for those never treated."""
    onsets = np.where(onsets < outcomes.shape[1], onsets, np.nan)
    frame = long_frame(outcomes, onsets, **columns or {}).dropna(subset="outcome")
    return STUDY.replace(**settings).fit(frame, progress=False)


def reference(outcomes, onsets, share):
    """The total gap and the donors' variance, with every donor's weight in every prediction written out."""
    periods, filled, links = outcomes.shape[1], outcomes.copy(), []
    for onset in np.unique(onsets[onsets < periods])[::-1]:
        donors, starting = onsets > onset, onsets == onset
        model, future = Kriging(outcomes[donors, :onset], share), filled[donors, onset:]
        own = outcomes[starting]
        filled[starting, onset:] = own[:, onset:] - model.gaps(own[:, :onset], own[:, onset:], future)
        links.append((onset, donors, starting, model.weights(own[:, :onset]), model.left_out(future)))
    asked, influence = 1.0 * (np.arange(periods) >= onsets[:, None]), np.zeros(len(onsets))
    for onset, donors, starting, weights, errors in links[::-1]:
        passed = weights.T @ asked[starting, onset:]
        influence[donors] += (passed * errors).sum(axis=1)
        asked[donors, onset:] += passed
    return (outcomes - filled).sum(), influence @ influence


def test_the_chain_is_that_of_the_reference(monkeypatch):
    monkeypatch.setattr("backdate.fitting.tuning.PENALTIES", np.array([0.1]))
    outcomes, onsets = factor_outcomes(90, 20), np.r_[np.repeat([10, 13, 16], 18), np.full(36, 20)]
    result, (total, variance) = fit(outcomes, onsets), reference(outcomes, onsets, 0.1)
    assert result.total_effect == pytest.approx(total, rel=1e-8)
    # Not exact: what a link inherits is spread over its units as their own weights are.
    parts = result._load("error_parts").query("kind == 'real'")
    assert parts["donors"].iloc[0] == pytest.approx(variance, rel=0.05)


def shoppers(rule, units=1500, periods=30, seed=0):
    """No effect. From period 14 on, each unit may start, with a chance that `rule` reads from its last periods."""
    random = np.random.default_rng(seed)
    mood = random.normal(size=(units, periods))
    for period in range(1, periods):
        mood[:, period] = 0.9 * mood[:, period - 1] + 0.44 * mood[:, period]
    outcomes = 10.0 * random.poisson(np.exp(0.7 * mood))
    starts = np.array([random.random(units) < rule(outcomes[:, :period]) for period in range(14, 26)])
    return outcomes, np.where(starts.any(axis=0), 14 + starts.argmax(axis=0), periods)


def busy(history):
    return 0.25 * (history[:, -3:].sum(axis=1) > 55)


def lapsed(history):
    return 0.3 * ~history[:, -3:].any(axis=1)


@pytest.mark.parametrize("rule", [busy, lapsed])
def test_a_planted_lift_is_found_where_outcomes_decide_the_onsets(rule):
    outcomes, onsets = shoppers(rule)
    lifted = outcomes * np.where(np.arange(30) >= onsets[:, None], 1.2, 1)
    result = fit(lifted, onsets)
    assert result.lift_interval.low < 0.2 < result.lift_interval.high < 0.45
    assert result.total_effect - fit(outcomes, onsets).total_effect == pytest.approx(
        (lifted - outcomes).sum()
    )
    assert not {"drift", "early_gap"} & set(result.findings["code"])


def test_never_treated_donors_are_picked_on_the_future():
    outcomes, onsets = shoppers(busy)
    assert fit(outcomes, onsets, donors="never_treated").lift_interval.low > 0


@pytest.mark.parametrize(("holes", "everyone"), [(0, False), (0.1, False), (0, True)])
def test_a_pool_beyond_its_sample_gets_the_chain_of_all_its_donors(monkeypatch, holes, everyone):
    monkeypatch.setattr("backdate.fitting.tuning.PENALTIES", np.array([1e-5]))
    random = np.random.default_rng(0)
    outcomes = np.where(random.random((3000, 16)) < holes, np.nan, factor_outcomes(3000, 16, noise=1))
    onsets = random.integers(6, 15 if everyone else 22, 3000)
    whole = fit(outcomes, onsets, design="randomized")
    monkeypatch.setattr("backdate.fitting.tuning.MOST_SAMPLED", 500)
    sampled, margin = fit(outcomes, onsets, design="randomized"), whole.total_interval.critical_value
    assert sampled.total_effect == pytest.approx(whole.total_effect, abs=0.05 * margin)
    assert sampled.total_interval.critical_value == pytest.approx(margin, rel=0.1)


def test_segments_sent_in_several_passes_get_the_same_intervals(monkeypatch):
    outcomes, onsets = factor_outcomes(120, 20), np.resize([12, 15, 20, 20], 120)
    columns = {"kind": np.resize(list("abc"), 120), "shop": np.arange(120) // 5}
    settings = {"segment_by": ["kind", "cohort"], "cluster_by": "shop"}
    at_once = fit(outcomes, onsets, columns, **settings).segments
    monkeypatch.setattr("backdate.fitting.regression.targets._BYTES_PER_PASS", 1)
    assert fit(outcomes, onsets, columns, **settings).segments["high"].tolist() == pytest.approx(
        at_once["high"]
    )


def test_a_rollout_that_reaches_everyone_counts_up_to_its_last_wave():
    onsets = np.repeat([10, 14, 18], 40)
    result = fit(factor_outcomes(120, 24) + 2 * (np.arange(24) >= onsets[:, None]), onsets)
    assert result.unit_effects["status"].value_counts().to_dict() == {"ok": 80, "last_to_start": 40}
    assert result.total_interval.low < 2 * 40 * (8 + 4) < result.total_interval.high
    assert result.mean_effect == pytest.approx(2, abs=0.2)
    assert "rollout_leaves_no_donors" in set(result.findings["code"])


def newcomers(new_donors):
    """Units spend 10 more in their first four periods. Forty adopt as they arrive, and forty when long there."""
    born = np.r_[np.repeat([10, 13], 20), np.zeros(140), np.resize([10, 13], new_donors)]
    age = np.arange(20) - born[:, None]
    onsets = np.r_[born[:40], np.repeat([10, 13], 20), np.full(100 + new_donors, 20)]
    outcomes = factor_outcomes(len(born), 20) + 10 * (age < 4) + 3 * (np.arange(20) >= onsets[:, None])
    return np.where(age >= 0, outcomes, np.nan), onsets


def test_newcomers_are_compared_with_donors_as_new():
    result = fit(*newcomers(60), design="observational", horizon=4)
    new = result.unit_effects.query("pre_periods == 0")
    assert (result.n_treated, len(new)) == (80, 40)
    assert new["gap_sum"].sum() / new["periods"].sum() == pytest.approx(3, abs=0.5)


def test_newcomers_are_left_out_without_donors_as_new():
    result = fit(*newcomers(0), design="observational", horizon=4)
    assert result.unit_effects["status"].value_counts().to_dict() == {"ok": 40, "short_history": 40}


@pytest.mark.parametrize("design", ["targeted", "randomized"])
def test_two_earlier_periods_are_enough_where_the_choice_is_known(design):
    onsets = np.repeat([2, 4], [40, 80])
    outcomes = factor_outcomes(120, 4) + 1.0 * (np.arange(4) >= onsets[:, None])
    result = fit(outcomes, onsets, design=design)
    assert 0 < result.total_interval.low < 80 < result.total_interval.high
    assert "<h1>" in result.to_html()
    with pytest.raises(InputError, match="needs 3"):
        fit(outcomes, onsets, design="observational")


def test_passes_that_end_before_the_fit_converges_say_so(monkeypatch):
    monkeypatch.setattr("backdate.fitting.tuning.MOST_SAMPLED", 500)
    holes = np.random.default_rng(0).random((1800, 12)) < 0.2
    panel = np.where(holes, np.nan, factor_outcomes(1800, 12)), np.resize([9, 12, 12], 1800)
    assert "not_converged" not in set(fit(*panel).findings["code"])
    monkeypatch.setattr("backdate.fitting.tuning.MOST_PASSES", 1)
    assert "not_converged" in set(fit(*panel).findings["code"])


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"estimator": "sc", "design": None, "donors": "sequential"}, "Sequential donors"),
        ({"estimator": "sc"}, "design: targeted"),
        ({"design": "self_selected", "anticipation": 1}, "Remove `anticipation`"),
    ],
)
def test_what_cannot_work_is_refused(settings, reason):
    with pytest.raises(InputError, match=reason):
        STUDY.replace(**settings)
