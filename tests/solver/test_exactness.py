"""Every gap against an independent refit, on pools that are priced whole (30) and screened (260)."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from backdate.core.errors import InputError
from backdate.fitting.estimators import make_estimator
from backdate.fitting.shared import ArrayCache
from tests.solver.references import NAMES, dense_weights, factor_panel, fit, reference_gaps, sparse_counts

# The references solve well-conditioned problems to about 1e-12 on outcomes near 10.
CLOSE = {"atol": 1e-8, "rtol": 0}


def assert_matches_reference(name, donors, treated, cuts, stops, omit=None, **options):
    paths = fit(name, donors, treated, cuts, stops, omit, **options)
    for i, s in np.argwhere(cuts):
        pool = donors if omit is None else donors[np.arange(len(donors)) != omit[i]]
        expected = reference_gaps(name, pool, treated[i], cuts[i, s], stops[i, s], **options)
        assert_allclose(paths.gaps[i, s, : stops[i, s]], expected, **CLOSE)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("count", [30, 260])
def test_staggered_unordered_repeated_and_skipped_cuts(name, count):
    donors, treated = factor_panel(count, 70, 4)
    treated[1, [0, 7, 8, 41, 66]] = np.nan
    treated[2, :6] = np.nan
    cuts = np.array([[60, 59, 58, 40, 0], [45, 50, 45, 44, 38], [0, 62, 40, 41, 40], [60, 0, 0, 61, 59]])
    stops = np.array([[70, 70, 60, 45, 0], [70, 55, 50, 70, 43], [0, 70, 70, 70, 44], [70, 9, 0, 62, 70]])
    assert_matches_reference(name, donors, treated, cuts, stops)


@pytest.mark.parametrize("name", ["sc", "demeaned"])
def test_every_placebo_gap_with_more_units_than_one_screening_block(name):
    donors, treated = factor_panel(210, 56, 70, seed=1)
    cuts = np.random.default_rng(0).integers(42, 54, (70, 1)) - np.arange(8)
    assert_matches_reference(name, donors, treated, cuts, np.full_like(cuts, 56))


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("count", [30, 260])
def test_an_omitted_donor_is_as_good_as_absent(name, count):
    donors, treated = factor_panel(count, 50, 4, seed=2)
    donors[0] *= 1e7  # it would swamp the ridge, the noise level and the time weights
    cuts, stops = np.tile([44, 40], (4, 1)), np.full((4, 2), 50)
    assert_matches_reference(name, donors, treated, cuts, stops, np.zeros(4, int))
    donors = donors[1:]
    heaviest = dense_weights(fit(name, donors, treated, cuts), donors).argmax(axis=1)
    assert_matches_reference(name, donors, treated, cuts, stops, np.append(heaviest[:3], -1))


@pytest.mark.parametrize(("units", "ridge"), [(1, 0.001), (13, 0.001), (1, 1e-7)])
def test_augmented_on_a_long_panel_iterates_or_factorises_to_the_same_answer(units, ridge):
    donors, treated = factor_panel(150, 420, units, seed=3)
    donors = 10 + (donors - 10) * np.geomspace(0.01, 3, 150)[:, None]
    cuts = np.tile([400, 390], (units, 1))
    assert_matches_reference("augmented", donors, treated, cuts, cuts + 20, ridge=ridge)


@pytest.mark.parametrize("name", NAMES)
def test_the_counterfactual_can_be_rebuilt_from_weights_intercept_and_penalty(name):
    donors, treated = factor_panel(25, 40, 3, seed=4)
    treated[1, [0, 5]] = np.nan
    paths = fit(name, donors, treated, [30, 20])
    assert np.isnan(paths.penalty).all() == (name != "augmented")
    for i, weights in enumerate(dense_weights(paths, donors)):
        counterfactual = paths.intercept[i] + weights @ donors
        if name == "augmented":
            pre = np.flatnonzero(~np.isnan(treated[i, :30]))
            c = donors - donors.mean(axis=0)
            c -= c[:, pre].mean(axis=1, keepdims=True)
            system = c[:, pre].T @ c[:, pre] + paths.penalty[i] * np.eye(len(pre))
            counterfactual += (treated[i] - counterfactual)[pre] @ np.linalg.solve(system, c[:, pre].T @ c)
        assert_allclose(treated[i] - counterfactual, paths.gaps[i, 0], **CLOSE)


@st.composite
def panels(draw):
    make = draw(st.sampled_from([factor_panel, sparse_counts]))
    count, periods = draw(st.sampled_from([1, 2, 7, 40, 230])), draw(st.integers(4, 35))
    return *make(count, periods, 2, draw(st.integers(0, 10**6))), draw(st.integers(2, periods - 1))


@given(panels(), st.sampled_from(["sc", "demeaned"]))
def test_weights_are_on_the_simplex_and_optimal(panel, name):
    donors, treated, cut = panel
    paths = fit(name, donors, treated, [cut, 2])
    assert (paths.weight > 0).all()
    for y, weights in zip(treated, dense_weights(paths, donors), strict=True):
        offsets = (donors - y)[:, :cut]
        offsets -= offsets.mean(axis=1, keepdims=True) * (name == "demeaned")
        residual = weights @ offsets
        assert weights.sum() == pytest.approx(1, abs=1e-12)
        assert (offsets @ residual).min() >= residual @ residual - 1e-9  # no donor is a descent direction


@given(panels(), st.sampled_from(NAMES), st.sampled_from([1e-150, 0.1, 7.3, -1, 1e150]))
def test_rescaling_and_donor_order_change_nothing(panel, name, factor):
    donors, treated, cut = panel
    order = np.random.default_rng(0).permutation(len(donors))
    plain, moved = (
        fit(name, donors, treated, [cut, 2]),
        fit(name, factor * donors[order], factor * treated, [cut, 2]),
    )
    assert_allclose(moved.gaps / factor, plain.gaps, **CLOSE)
    assert_allclose(dense_weights(moved, donors), dense_weights(plain, donors)[:, order], **CLOSE)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("count", [30, 260])
def test_a_level_of_a_billion_costs_no_accuracy(name, count):
    donors, treated = (np.round(part * 1024) / 1024 for part in factor_panel(count, 40, 3))  # exact at 1e9
    high = fit(name, donors + 1e9, treated + 1e9, [35, 30, 4])
    assert_allclose(high.gaps, fit(name, donors, treated, [35, 30, 4]).gaps, **CLOSE)


@pytest.mark.parametrize("count", [30, 260])
def test_donors_a_million_times_apart_in_size(count):
    donors, treated = factor_panel(count, 60, 3, seed=5)
    donors[::2] *= 1e6
    treated[0] *= 1e6
    paths = fit("sc", donors, treated, [55, 50])
    for y, gaps in zip(treated, paths.gaps[:, 1], strict=True):
        assert_allclose(gaps, reference_gaps("sc", donors, y, 50), atol=1e-7 * y.mean())


@pytest.mark.parametrize("name", ["demeaned", "augmented", "sdid"])
@pytest.mark.parametrize("count", [30, 260])
def test_a_late_starter_ignores_what_the_donors_did_before_it(name, count):
    donors, treated = factor_panel(count, 40, 3, seed=6)
    treated[:, 0], donors[:, 0] = np.nan, 1e4 * donors[:, 0]
    cuts = [35, 34, 20, 6, 5]  # the last two fit perfectly
    late, cropped = (
        fit(name, donors, treated, cuts),
        fit(name, donors[:, 1:], treated[:, 1:], np.subtract(cuts, 1)),
    )
    assert_allclose(late.gaps[:, :, 1:], cropped.gaps, atol=1e-7)  # outcomes of 1e5 round at 1e-11


def test_a_unit_far_outside_the_donors_takes_the_nearest():
    donors, treated = factor_panel(260, 30, 1)
    paths = fit("sc", donors, treated + 1e9, [25])
    assert paths.weight_donor.tolist() == [donors[:, :25].sum(axis=1).argmax()]


def test_real_panels_with_their_holes(public_data):
    files = sorted((public_data / "panels").glob("*.csv.gz"))
    assert files
    for path in files:
        wide = pd.read_csv(path).pivot(index="unit", columns="time", values="outcome").iloc[:, -120:]
        wide = wide[wide.count(axis=1) > 70].sample(frac=1, random_state=0)
        treated = wide.loc[wide.count(axis=1).sort_values(kind="stable").index[:3]]
        donors, treated = wide.drop(treated.index).dropna().to_numpy(float), treated.to_numpy(float)
        cuts = wide.shape[1] - np.arange(5, 30)
        for name in ("sc", "demeaned"):
            paths = fit(name, donors, treated, cuts)
            for i, s in np.ndindex(3, 5):
                expected = reference_gaps(name, donors, treated[i], cuts[6 * s])
                assert_allclose(
                    paths.gaps[i, 6 * s], expected, atol=1e-7 * np.nanmax(treated[i]), err_msg=path.name
                )


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("count", [30, 260])
def test_a_fit_that_cannot_be_certified_is_reported_and_spares_the_others(name, count):
    donors, treated = factor_panel(count, 30, 3)
    treated[1] *= 1e200  # its squares overflow
    cuts = np.tile([25, 20], (3, 1))
    paths = make_estimator(name, donors).fit(treated, cuts, np.full_like(cuts, 30))
    assert paths.certified.tolist() == [[True, True], [False, False], [True, True]]
    assert np.isnan(paths.gaps[1]).all()
    assert set(paths.weight_unit) == {0, 2}
    assert_allclose(paths.gaps[2, 0], reference_gaps(name, donors, treated[2], 25), **CLOSE)


@pytest.mark.parametrize("name", NAMES)
def test_nothing_to_fit(name):
    donors, treated = factor_panel(1, 10, 1)
    estimator, cuts = make_estimator(name, donors), np.array([[8]])
    assert not estimator.fit(treated, cuts, cuts + 2, np.array([0])).certified.any()
    assert not estimator.fit(treated, 0 * cuts, cuts).certified.any()
    assert estimator.fit(treated[:0], cuts[:0], cuts[:0]).gaps.shape == (0, 1, 10)


@pytest.mark.parametrize("name", NAMES)
def test_threads_share_one_estimator(name):
    donors, treated = factor_panel(260, 40, 24)
    estimator, cuts = make_estimator(name, donors), np.tile([35, 30, 4], (3, 1))
    with ThreadPoolExecutor(4) as threads:
        parts = threads.map(
            lambda part: estimator.fit(part, cuts, np.full_like(cuts, 40)), np.split(treated, 8)
        )
    whole = fit(name, donors, treated, cuts[0])
    assert_allclose(np.concatenate([part.gaps for part in parts]), whole.gaps, **CLOSE)


@pytest.mark.parametrize("name", NAMES)
def test_memory_grows_with_the_donors_and_not_with_their_square(name):
    donors, treated = factor_panel(50_000, 30, 2)
    fit(name, donors[:300], treated, [25, 4])  # compiling is not what is measured
    tracemalloc.start()
    try:
        fit(name, donors, treated, [25, 4])
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert donors.nbytes < peak < 4 * donors.nbytes


def test_bad_arguments_never_reach_a_kernel():
    donors, treated = factor_panel(5, 10, 1)
    with pytest.raises(InputError, match="Did you mean 'sdid'"):
        make_estimator("sdd", donors)
    with pytest.raises(InputError, match="positive"):
        make_estimator("augmented", donors, ridge=0)
    with pytest.raises(ValueError, match="finite"):
        make_estimator("sc", donors * np.nan)
    with pytest.raises(ValueError, match="cut <= stop"):
        fit("sc", donors, treated, [11])
    with pytest.raises(ValueError, match="omit"):
        fit("sc", donors, treated, [8], omit=np.array([5]))


def test_the_cache_forgets_the_least_recently_used():
    cache, computed = ArrayCache(limit=2_000_000), []
    for key in "abacab":
        cache.get(key, lambda key=key: computed.append(key) or np.zeros(100_000))
    assert "".join(computed) == "abcb"
