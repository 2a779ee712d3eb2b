"""Each planted flaw raises its warning, and a sound panel raises none."""

import re

import numpy as np
import pytest

from backdate import Study
from tests.helpers import factor_outcomes, long_frame

STUDY = Study(onset_column="onset", replicates=300)


def sound():
    """Ten treated units, each near a mix of donors, with an uneven effect from period 40."""
    random, outcomes = np.random.default_rng(1), factor_outcomes(40, 50, noise=0.2)
    outcomes[:10] = random.dirichlet(np.ones(30) / 3, 10) @ outcomes[10:] + 0.2 * random.normal(size=(10, 50))
    outcomes[:10, 40:] += np.linspace(0.2, 2, 10)[:, None]
    return outcomes


def warnings(outcomes, **settings):
    return " ".join(STUDY.replace(**settings).fit(long_frame(outcomes, [40] * 10)).warnings)


def test_a_sound_panel_has_no_warning():
    assert warnings(sound()) == ""


@pytest.mark.parametrize(
    ("where", "change", "words"),
    [
        (np.s_[3], 20, "('u003') lay outside the range of the donors"),
        (np.s_[:10], np.random.default_rng(0).normal(0, 5, (10, 50)), "pre-period fit is poor"),
        (np.s_[4, 40:], 100, "one treated unit: 'u004'"),
        (np.s_[:10, 36:40], 1, "A gap opens in the last"),
        (np.s_[:10, 40:], 50, "assumption A3"),
    ],
)
def test_a_planted_flaw_is_named(where, change, words):
    outcomes = sound()
    outcomes[where] += change
    assert words in warnings(outcomes)


def test_an_effect_made_by_one_donors_shock_is_named():
    outcomes = factor_outcomes(40, 50, noise=0.5)
    outcomes[:10] = (
        0.45 * outcomes[20]
        + 0.55 * outcomes[21:].mean(axis=0)
        + 0.05 * np.random.default_rng(0).normal(size=(10, 50))
    )
    outcomes[20, 40:] -= 10
    assert "hangs on one donor: without 'u020' it would" in warnings(outcomes)


def test_an_estimator_with_an_intercept_is_warned_only_when_most_of_the_cohort_is_out_of_range():
    outcomes = sound()
    outcomes[3] += 20
    assert "outside the range" not in warnings(outcomes, estimator="augmented")
    outcomes[:10] += 20
    assert "outside the range of the donors. The estimator" in warnings(outcomes, estimator="augmented")


def test_a_large_unit_with_the_others_lift_is_not_blamed():
    outcomes = sound()
    outcomes[:10, 40:] += 2
    outcomes[[0, *range(10, 25)]] *= 50  # one treated unit, and donors for it
    result = STUDY.fit(long_frame(outcomes, [40] * 10))
    assert result.interval.significant or result.intervals["rolling"].significant
    assert result.diagnostics["largest_unit"]["share"] > 0.5
    assert "one treated unit" not in " ".join(result.warnings)


def test_noise_is_not_pinned_on_one_unit():
    results = [STUDY.fit(long_frame(factor_outcomes(30, 50, seed), [40] * 4)) for seed in range(8)]
    quiet = [
        each for each in results if not (each.interval.significant or each.intervals["rolling"].significant)
    ]
    assert any(each.diagnostics["largest_unit"]["share"] > 1 for each in quiet)
    assert not any("one treated unit" in " ".join(each.warnings) for each in quiet)


def test_the_result_says_when_an_effect_hides_in_the_placebo_interval():
    assert "finds no clear effect and the rolling interval finds one" in warnings(sound(), metric="absolute")


def test_too_few_backdated_fits_are_warned_of_only_beside_an_interval_that_uses_them():
    frame = long_frame(sound()[9:, 30:], [10])
    assert "rests on only 5 backdated fits" in " ".join(STUDY.fit(frame).warnings)
    assert "rests on" not in " ".join(STUDY.replace(intervals="studentized,rolling").fit(frame).warnings)


@pytest.mark.parametrize("estimator", ["sc", "regression"])
def test_a_gap_in_the_periods_of_anticipation_is_no_early_gap(estimator):
    outcomes = sound()
    outcomes[:10, 38:40] += 2
    study, frame = STUDY.replace(estimator=estimator), long_frame(outcomes, [40] * 10)
    unaware, aware = study.fit(frame), study.replace(anticipation=2).fit(frame)
    assert (unaware.diagnostics["early_gap_periods"], aware.diagnostics["early_gap_periods"]) == (2, 0)
    (warning,) = [each for each in unaware.warnings if re.search("A gap opens|the model missed", each)]
    assert ("`design: targeted`" in warning) == (estimator == "regression")
    assert "A gap opens" not in " ".join(aware.warnings)


def test_a_regression_on_recent_buyers_is_not_held_to_the_checks_of_single_units():
    random = np.random.default_rng(0)
    outcomes = 1.0 * random.poisson(random.gamma(2, 0.1, (1500, 1)), (1500, 40))
    outcomes = outcomes[np.argsort(outcomes[:, 28:32].sum(axis=1) == 0, kind="stable")]
    result = STUDY.replace(estimator="regression").fit(long_frame(outcomes, [32] * 300))
    assert result.diagnostics["early_gap_periods"] == 4
    assert not re.search("A gap opens|pre-period fit|hangs on|move together", " ".join(result.warnings))


def test_a_low_cap_is_warned_of():
    assert "too narrow" in warnings(sound(), max_draws_per_unit=2)


def test_kappa_is_the_spread_of_shift_means_over_the_spread_of_units():
    result = STUDY.fit(long_frame(sound(), [40] * 10))
    by_shift = (result.placebo_gaps["gap_sum"] / result.placebo_gaps["periods"]).groupby(
        result.placebo_gaps["shift"]
    )
    assert result.diagnostics["a3_kappa"] == pytest.approx(
        by_shift.mean().var(ddof=0) / by_shift.var(ddof=0).mean()
    )
    assert [row["mean_gap"] for row in result.diagnostics["a2_by_shift"]] == pytest.approx(
        by_shift.mean().tolist()
    )


def test_the_result_says_when_rolling_does_not_confirm_the_headline():
    outcomes = factor_outcomes(130, 60)
    outcomes[:100] += 0.5 * np.sin(
        np.arange(60) * 2 * np.pi / 20 + 3
    )  # a cycle that no donor has, and no effect
    result = STUDY.fit(long_frame(outcomes, [52] * 100))
    assert (result.interval.significant, result.intervals["rolling"].significant) == (True, False)
    assert "Treat the effect as unproven" in result.warnings[0]
    assert "but the rolling check does not confirm it" in " ".join(repr(result).split())
