import numpy as np
import pytest

from backdate.inference.rivals.conformal import BlockTest
from backdate.inference.rivals.series import aggregate
from tests.inference.rival_cases import answer, fitted
from tests.solver.references import factor_panel, reference_gaps

FAMILIES = ["conformal_constant", "conformal_linear", "conformal_quadratic"]


def reference_p_value(y, donors, effects, estimator="sc"):
    adjusted = y - np.concatenate([np.zeros(len(y) - len(effects)), effects])
    residuals = reference_gaps(estimator, donors, adjusted, len(y))
    sizes = np.array([np.linalg.norm(np.roll(residuals, turn)[-len(effects) :]) for turn in range(len(y))])
    return (sizes >= sizes[0]).mean()


def test_one_donor_and_one_period_solved_by_hand():
    # The residuals are the gaps. The last one, 50 - θ, passes at 0.1 while two of the other 19 are as large:
    # that is up to 18. At θ = 0 it is the largest of the 20.
    gaps = np.append(np.arange(1.0, 20), 50)
    found = answer(
        "conformal_constant", 100 + gaps, np.full((1, 20), 100.0), 19, metric="absolute", alpha=0.1
    )
    assert (found.low, found.high) == pytest.approx((32, 68), abs=0.2)  # the bisection's tolerance
    assert found.p_value == 1 / 20


@pytest.mark.parametrize("estimator", ["sc", "demeaned", "augmented"])
def test_p_values_match_refits_by_scipy(estimator):
    donors, treated = factor_panel(8, 40, 4)
    sample = fitted(FAMILIES[0], treated, donors, 33, estimator=estimator)
    effects = np.random.default_rng(1).normal(scale=0.15, size=(12, 7))
    found = BlockTest(aggregate(sample), sample.settings, 0).path_p_values(effects)
    assert found.tolist() == [
        reference_p_value(treated.mean(axis=0), donors, path, estimator) for path in effects
    ]


@pytest.mark.parametrize("degree", [0, 1, 2])
def test_endpoints_match_a_search_of_every_mean(degree):
    donors, treated = factor_panel(6, 60, 4)
    treated[:, 55:] += 1
    sample = fitted(FAMILIES[degree], treated, donors, 55)
    test, y = BlockTest(aggregate(sample), sample.settings, degree), treated.mean(axis=0)
    assert len(test.bends) == [1, 11, 55][degree]
    means = np.linspace(-1.6, 1.6, 41)
    kept = [m for m in means if any(reference_p_value(y, donors, m + bend) > 0.05 for bend in test.bends)]
    found = answer(FAMILIES[degree], treated, donors, 55, metric="absolute")
    assert (found.low / 20, found.high / 20) == pytest.approx(
        (kept[0], kept[-1]), abs=0.08
    )  # the search's step


def test_a_family_without_the_true_shape_is_empty_and_one_with_it_covers():
    donors, treated = factor_panel(8, 80, 4)
    treated[:, 76:] += [-30, -10, 10, 30]
    donors = donors.mean(axis=0, keepdims=True)  # a single donor, so that no refit can spread the misfit
    constant, linear = (answer(name, treated, donors, 76, alpha=0.1) for name in FAMILIES[:2])
    assert constant.low is None
    assert "empty" in constant.reason
    assert linear.low < linear.estimate < linear.high


def test_a_pulse_is_declined_and_not_reported_as_no_effect():
    # Zero passes the test: the post period's ends are quiet, so the blocks next to it hold the whole pulse.
    donors = np.full((1, 80), 100.0)
    treated = donors + np.random.default_rng(1).normal(size=80) * np.where(np.arange(80) < 60, 1, 0.1)
    treated[:, 65:75] += 50
    sample = fitted(FAMILIES[0], treated, donors, 60)
    assert BlockTest(aggregate(sample), sample.settings, 0).p_value(0.0) > 0.05
    assert "empty at the estimate" in answer(FAMILIES[0], treated, donors, 60).reason


def test_a_negative_outcome_total_keeps_the_ends_in_order():
    donors, treated = factor_panel(8, 40, 4)
    plain, mirrored = (answer(FAMILIES[0], sign * treated, sign * donors, 35) for sign in (1, -1))
    assert (mirrored.low, mirrored.high) == pytest.approx((plain.low, plain.high))


def test_perfect_fits_are_ties_and_not_ranks_of_rounding_errors():
    donors, _ = factor_panel(200, 24, 1)
    found = answer(FAMILIES[0], donors[:50].mean(axis=0), donors, 20)
    assert found.p_value == 1
    assert found.low < 0 < found.high


def test_a_period_that_some_units_lack_is_left_out_of_the_history():
    donors, treated = factor_panel(8, 40, 4)
    expected = answer(FAMILIES[1], np.delete(treated, 5, axis=1), np.delete(donors, 5, axis=1), 34)
    treated[0, 5] = np.nan
    found = answer(FAMILIES[1], treated, donors, 35)
    assert (found.low, found.high, found.p_value) == pytest.approx(
        (expected.low, expected.high, expected.p_value)
    )
    treated[0, 37] = np.nan
    assert "Set `missing`" in answer(FAMILIES[1], treated, donors, 35).reason


def test_declines_staggered_onsets_and_short_panels():
    donors, treated = factor_panel(8, 40, 2)
    assert "one common onset" in answer(FAMILIES[0], treated, donors, np.array([30, 32])).reason
    assert "at least 20 periods" in answer(FAMILIES[0], treated, donors, 15, horizon=4).reason
