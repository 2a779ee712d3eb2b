"""Covariates as rows to match, against SciPy's solution of the stacked problem."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.solver.references import NAMES, dense_weights, factor_panel, fit, reference_gaps, sparse_counts

CLOSE = {"atol": 1e-8, "rtol": 0}


def scaled_offsets(name, donors, cut, of_donors, of_unit):
    training = donors[:, :cut] - (name != "sc") * donors[:, :cut].mean(axis=1, keepdims=True)
    return (of_donors - of_unit) * 2 * np.sqrt(training.var(axis=0).sum())


def traits(donors, treated, count=3):
    drawn = np.random.default_rng(1).normal(size=(len(donors) + len(treated), count))
    drawn[:, 0] = np.sign(drawn[:, 0])  # a category
    return drawn[: len(donors)], drawn[len(donors) :]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("count", [30, 260])
def test_every_fit_matches_the_stacked_problem(name, count):
    donors, treated = factor_panel(count, 60, 4)
    treated[1, [0, 7, 41, 56]] = np.nan
    of_donors, of_treated = traits(donors, treated)
    cuts = np.array([[50, 49, 48, 30, 0], [45, 50, 45, 44, 38], [0, 52, 40, 41, 40], [50, 0, 0, 51, 49]])
    omit = np.array([-1, -1, 3, 0])
    paths = fit(name, donors, treated, cuts, omit=omit, covariates=(of_donors, of_treated))
    for i, s in np.argwhere(cuts):
        kept = np.arange(count) != omit[i]
        offsets = scaled_offsets(name, donors, cuts[i, s], of_donors, of_treated[i])[kept]
        expected = reference_gaps(name, donors[kept], treated[i], cuts[i, s], offsets=offsets)
        assert_allclose(paths.gaps[i, s], expected, **CLOSE)


@pytest.mark.parametrize("name", ["sc", "demeaned"])
@pytest.mark.parametrize("cut", [3, 12])
def test_tied_fits_reach_the_least_loss_of_the_stacked_problem(name, cut):
    donors, treated = sparse_counts(300, 20, 12)
    of_donors, of_treated = traits(donors, treated, 2)
    paths = fit(name, donors, treated, [cut, 2], covariates=(of_donors, of_treated))
    for i, weights in enumerate(dense_weights(paths, donors)):
        rows = (donors - treated[i])[:, :cut]
        rows -= (name == "demeaned") * rows.mean(axis=1, keepdims=True)
        assert_allclose(paths.gaps[i, 0, :cut], -weights @ rows, **CLOSE)
        rows = np.hstack([rows, scaled_offsets(name, donors, cut, of_donors, of_treated[i])])
        residual = weights @ rows
        assert (rows @ residual).min() >= residual @ residual - 1e-9


@pytest.mark.parametrize("name", NAMES)
def test_the_unit_of_the_outcome_changes_nothing(name):
    donors, treated = factor_panel(40, 30, 3)
    covariates = traits(donors, treated)
    plain = fit(name, donors, treated, [25, 4], covariates=covariates)
    cents = fit(name, 7300 * donors + 5, 7300 * treated + 5, [25, 4], covariates=covariates)
    assert_allclose(cents.gaps / 7300, plain.gaps, **CLOSE)


@pytest.mark.parametrize("name", ["sc", "demeaned"])
def test_covariates_choose_among_donors_with_one_history(name):
    donors = np.array([[0, 0, 0, 1.0], [0, 0, 0, 5], [0, 0, 0, 7]])
    paths = fit(name, donors, np.zeros(4), [3], covariates=([[-1.0], [1], [1]], [[1.0]]))
    assert_allclose(dense_weights(paths, donors), [[0, 0.5, 0.5]])


@pytest.mark.parametrize("name", NAMES)
def test_a_trait_that_drives_selection_and_the_later_outcome_loses_its_bias(name):
    donors, treated = factor_panel(400, 40, 60)
    rng = np.random.default_rng(2)
    of_donors, of_treated = rng.normal(size=(400, 1)), rng.normal(1, 0.5, (60, 1))
    donors[:, 30:] += 2 * of_donors
    treated[:, 30:] += 2 * of_treated
    blind = fit(name, donors, treated, [30]).gaps[:, 0, 30:].mean()
    matched = fit(name, donors, treated, [30], covariates=(of_donors, of_treated)).gaps[:, 0, 30:].mean()
    assert blind > 1.5
    assert abs(matched) < 0.1 * blind


@pytest.mark.parametrize(
    ("name", "left"),
    [("sc", [0.18, 0.03]), ("demeaned", [0.18, 0.03]), ("augmented", [0, 0]), ("sdid", [0.26, 0.07])],
)
def test_only_augmented_removes_the_bias_of_a_trait_at_the_edge_of_the_donors(name, left):
    """The shares that the manual quotes, for 40 and 400 donors."""
    bias = np.zeros((2, 2))
    for (size, count), seed in product(enumerate([40, 400]), range(20)):
        (donors, treated), rng = factor_panel(count, 40, 20, seed), np.random.default_rng(100 + seed)
        trait = rng.normal(size=(count, 1)), rng.normal(2, 0.5, (20, 1))
        donors[:, 30:] += 2 * trait[0]
        treated[:, 30:] += 2 * trait[1]
        for matched, covariates in enumerate([(None, None), trait]):
            bias[matched, size] += (
                fit(name, donors, treated, [30], covariates=covariates).gaps[:, 0, 30:].mean()
            )
    assert_allclose(bias[1] / bias[0], left, atol=0.01)


def test_sdid_does_not_judge_the_periods_of_anticipation():
    donors, treated = factor_panel(30, 40, 1)
    paths = fit("sdid", donors, treated, [30, 25], lead=3)
    for gaps, cut in zip(paths.gaps[0], [30, 25], strict=True):
        assert_allclose(gaps, reference_gaps("sdid", donors, treated[0], cut, lead=3), **CLOSE)


def test_covariates_must_be_given_for_both_sides():
    donors, treated = factor_panel(5, 10, 1)
    with pytest.raises(ValueError, match="covariates must be 1 x 3"):
        fit("sc", donors, treated, [8], covariates=(traits(donors, treated)[0], None))
