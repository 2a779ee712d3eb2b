import math

import numpy as np
import pytest

from backdate.inference.rivals.subsampling import _subsample_sums
from tests.inference.rival_cases import with_gaps


@pytest.mark.parametrize(
    ("metric", "estimate", "least", "most"),
    [("relative", 16 / 80, 6 / 50, 14 / 60), ("absolute", 16, 6 * 4 / 3, 15 * 4 / 3)],
)
def test_four_units_solved_by_hand(metric, estimate, least, most):
    # There are four subsamples of three, so the outer quantiles are the smallest and largest of them.
    found = with_gaps("subsampling", [1, 2, 3, 10], [10, 20, 20, 30], metric=metric)
    shrink = math.sqrt(3 / 4)
    assert found.low == pytest.approx(estimate - shrink * (most - estimate))
    assert found.high == pytest.approx(estimate - shrink * (least - estimate))


@pytest.mark.parametrize("units", [100, 3000])
def test_subsamples_have_the_variance_of_draws_without_replacement(units):
    values, size = np.arange(units, dtype=float)[:, None], units // 2
    sums = _subsample_sums(values, size, 2000, np.random.default_rng(0))
    expected = size * values.var() * (units - size) / (units - 1)
    assert sums.var() == pytest.approx(
        expected, rel=0.1
    )  # three standard errors; replacement would double it


def test_p_value_agrees_with_the_interval():
    noise = np.random.default_rng(0).normal(size=12)
    found = [with_gaps("subsampling", noise + lift, np.full(12, 20)) for lift in np.linspace(-1, 1, 21)]
    assert [each.p_value <= 0.05 for each in found] == [each.significant for each in found]
    assert {each.significant for each in found} == {True, False}


def test_declines_when_a_subsample_would_be_the_whole_cohort():
    assert "at least 4" in with_gaps("subsampling", [1, 2, 3], [9, 9, 9]).reason


def test_declines_with_too_few_replicates():
    assert "40 replicates" in with_gaps("subsampling", [1, 2, 3, 4], [9] * 4, replicates=20).reason
