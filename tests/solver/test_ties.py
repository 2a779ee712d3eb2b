"""Where many weights fit equally well, the tie rule picks, and the future has no say."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from tests.solver.references import NAMES, dense_weights, factor_panel, fit, reference_gaps, sparse_counts


def with_duplicates(count, periods, units):
    donors, treated = factor_panel(count, periods, units)
    donors[count // 2 :, : periods - 4] = donors[: count // 2, : periods - 4]
    return donors, treated


def with_constants(count, periods, units):
    donors, treated = factor_panel(count, periods, units)
    donors[::2, : periods - 4] = np.arange(count // 2)[:, None] / 10
    return donors, 10 + (treated - 10) / 20


def coin_flips(count, periods, units):
    outcomes = np.random.default_rng(0).integers(0, 2, (count + units, periods)).astype(float)
    return outcomes[:count], outcomes[count:]


TIED = pytest.mark.parametrize(
    "make", [factor_panel, sparse_counts, with_duplicates, with_constants, coin_flips]
)
POOLS = pytest.mark.parametrize("count", [60, 400])
CUTS = [12, 9, 6, 5, 4, 3, 2]


@TIED
@POOLS
@pytest.mark.parametrize("name", NAMES)
def test_each_fit_equals_a_fresh_one_alone_with_donors_reordered_and_rescaled(make, count, name):
    donors, treated = make(count, 16, 4)
    together = fit(name, donors, treated, CUTS)
    for s, cut in enumerate(CUTS):
        alone = fit(name, 0.1 * np.random.default_rng(s).permutation(donors), 0.1 * treated[s % 4], [cut])
        assert_allclose(10 * alone.gaps[0, 0], together.gaps[s % 4, s], atol=1e-8)


@TIED
@POOLS
@pytest.mark.parametrize("name", ["sc", "demeaned", "augmented", "sdid"])
def test_weights_ignore_everything_from_the_cut_on(make, count, name):
    donors, treated = make(count, 16, 4)
    for cut in (12, 4):
        other, rng = [donors.copy(), treated.copy()], np.random.default_rng(cut)
        for part in other:
            part[:, cut:] = rng.normal(size=part[:, cut:].shape) * 1e4
        before, after = fit(name, donors, treated, [cut, 14]), fit(name, *other, [cut, 14])
        assert_allclose(dense_weights(after, donors), dense_weights(before, donors), atol=1e-9)


@TIED
@POOLS
@pytest.mark.parametrize("name", ["sc", "demeaned"])
def test_the_choice_solves_the_rules_linear_programme(make, count, name):
    donors, treated = make(count, 16, 4)
    for cut in (9, 4):
        for y, weights in zip(treated, dense_weights(fit(name, donors, treated, [cut]), donors), strict=True):
            offsets = (donors - y)[:, :cut]
            offsets -= offsets.mean(axis=1, keepdims=True) * (name == "demeaned")
            best, distance = weights @ offsets, (offsets**2).sum(axis=1)
            assert (offsets @ best).min() >= best @ best - 1e-11  # optimal; nnls can stop short on such pools
            least = linprog(
                distance, A_eq=np.vstack([offsets.T, np.ones(count)]), b_eq=np.append(best, 1)
            ).fun
            assert weights @ distance == pytest.approx(least, rel=2e-5, abs=1e-9)  # the rule's own nudge


def test_a_perfect_fit_does_not_collapse_the_placebo_gaps():
    donors, treated = factor_panel(400, 12, 1)
    treated[0] = donors.mean(axis=0)  # a perfect fit at every onset, the latest included
    gaps = fit("sc", donors, treated, [10, 5]).gaps[0]
    assert np.abs(gaps[0, :10]).max() < 1e-10
    assert np.abs(gaps[1, :5]).max() < 1e-10
    assert np.abs(gaps[1, 5:10]).mean() > 0.01


def test_the_nearest_bracket_wins():
    donors = np.array([[-9, -9, 100], [-1, -1, 10], [3, 3, 2], [8, 8, 100]], float)
    paths = fit("sc", donors, np.zeros(3), [2])
    assert_allclose(dense_weights(paths, donors), [[0, 0.75, 0.25, 0]])
    assert_allclose(paths.gaps[0, 0], [0, 0, -8], atol=1e-12)


@pytest.mark.parametrize("name", ["sc", "demeaned", "augmented"])
def test_an_all_zero_unit_gets_the_average_of_the_all_zero_donors(name):
    donors = np.random.default_rng(0).poisson(1.0, (600, 30)).astype(float)
    donors[:500, :24] = 0
    paths = fit(name, donors, np.zeros(30), [24, 20])
    assert paths.weight_donor.tolist() == list(range(500))
    assert_allclose(paths.weight, 1 / 500)
    assert_allclose(paths.gaps[0], np.tile(-donors[:500].mean(axis=0), (2, 1)), atol=1e-12)


@pytest.mark.parametrize("count", [30, 260])
def test_copies_share_their_weight_unless_omitted(count):
    donors, treated = factor_panel(count, 50, 1)
    copies = donors + (np.arange(50) >= 45)
    single = fit("sc", donors, treated, [45, 40])
    doubled = fit("sc", np.vstack([donors, copies]), treated, [45, 40])
    assert_allclose(doubled.weight, np.tile(single.weight / 2, 2))
    assert_allclose(doubled.gaps, single.gaps - 0.5 * (np.arange(50) >= 45), atol=1e-10)
    heaviest = single.weight_donor[[single.weight.argmax()]]
    without = fit("sc", np.vstack([donors, copies]), treated, [45], omit=heaviest)
    assert dense_weights(without, range(2 * count))[0, count + heaviest] == pytest.approx(single.weight.max())


@pytest.mark.parametrize("name", ["demeaned", "augmented", "sdid"])
def test_donors_that_move_alike_weigh_the_same(name):
    rng = np.random.default_rng(0)
    donors = rng.normal(size=12) + np.array([[0.1], [2.7], [31.0]])
    donors[:, 9:] += rng.normal(size=(3, 3))
    y = rng.normal(size=12)
    paths, difference = fit(name, donors, y, [9]), y - donors.mean(axis=0)
    assert_allclose(paths.weight, [1 / 3] * 3)
    assert_allclose(paths.gaps[0, 0], difference - difference[:9].mean(), atol=1e-10)


@pytest.mark.parametrize("seed", range(4))
def test_sdid_weighs_identical_periods_the_same(seed):
    """The donors step up after period 5 and again after 11, so periods 6 to 11 look most like the future."""
    rng = np.random.default_rng(seed)
    donors = 9.99 + np.outer(rng.permutation([1, 2, 3, 4]), np.repeat([0, 1, 2.5], [6, 6, 3]))
    y = 12 + rng.normal(size=15)
    paths = fit("sdid", donors, y, [12])
    difference = y - dense_weights(paths, donors)[0] @ donors
    assert_allclose(paths.gaps[0, 0], difference - difference[6:12].mean(), atol=1e-9)


def test_sdid_with_few_donors_takes_the_most_even_of_the_perfect_time_weights():
    rng = np.random.default_rng(0)
    donors, y = rng.normal(size=(6, 90)), rng.normal(size=90)
    gaps = fit("sdid", donors, y, [70]).gaps[0, 0]
    assert_allclose(gaps, reference_gaps("sdid", donors, y, 70), atol=1e-7)  # nnls at a condition of 1e6
