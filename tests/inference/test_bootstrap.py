"""The resampling, seen through inputs whose sums give the draws away."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import ks_2samp

from backdate.core.hashing import stable_hash
from backdate.inference.intervals.bootstrap import bootstrap
from backdate.inference.intervals.strata import hash_buckets


def draw(gaps, outcomes=None, strata=None, present=None, **options):
    units = len(gaps)
    return bootstrap(
        gaps,
        np.ones_like(gaps) if outcomes is None else outcomes,
        np.ones(gaps.shape, bool) if present is None else present,
        np.zeros(units, np.int64) if strata is None else np.asarray(strata),
        stable_hash([f"u{row}" for row in range(units)]),
        **{"relative": False, "replicates": 200, "cap": 4, "seed": 0} | options,
    )


@given(
    strata=st.lists(st.integers(0, 2), min_size=1, max_size=12),
    cap=st.integers(1, 5),
    seed=st.integers(0, 99),
)
def test_no_unit_passes_the_cap_and_each_stratum_draws_its_size(strata, cap, seed):
    strata, places = np.array(strata), 16.0 ** np.arange(len(strata))
    totals = draw(np.repeat(places[:, None], 3, axis=1), strata=strata, cap=cap, seed=seed).effects
    counts = totals[:, None] // places % 16  # each unit's draws are one hexadecimal digit of the total
    assert counts.max() <= cap
    for stratum in range(3):
        assert (counts[:, strata == stratum].sum(axis=1) == (strata == stratum).sum()).all()


def test_the_draws_follow_a_plain_numpy_bootstrap():
    random = np.random.default_rng(0)
    gaps, outcomes = (
        random.normal(1, 1, (30, 1)) + random.normal(size=(30, 5)),
        random.uniform(5, 15, (30, 5)),
    )
    present = random.random((30, 5)) < 0.8
    ours = draw(gaps, outcomes, present=present, relative=True, replicates=20_000, cap=30)
    picks = random.integers(present.sum(), size=(20_000, 30))
    gap, outcome = gaps[present][picks], outcomes[present][picks]
    assert ks_2samp(ours.effects, gap.sum(axis=1) / outcome.sum(axis=1)).pvalue > 0.001
    assert ks_2samp(ours.standard_errors, (gap / outcome).std(axis=1, ddof=1) / np.sqrt(30)).pvalue > 0.001


def test_buckets_and_the_default_cap_cost_only_a_few_percent_of_the_variance():
    gaps = np.random.default_rng(0).normal(size=(3000, 1))
    ratio = draw(gaps, replicates=20_000).effects.var() / (3000 * gaps.var())
    assert 0.93 < ratio < 1.01  # about 0.97, with a Monte Carlo error of 0.01


def test_threads_do_not_change_the_draws_and_the_seed_does():
    gaps = np.random.default_rng(0).normal(size=(9000, 4))
    one, three, reseeded = (
        draw(gaps, replicates=3000, **options).effects
        for options in ({"threads": 1}, {"threads": 3}, {"seed": 1})
    )
    np.testing.assert_array_equal(one, three)
    assert abs(np.corrcoef(one, reseeded)[0, 1]) < 0.1


@pytest.mark.parametrize("size", [3, 511, 512, 20_000])
def test_buckets_stay_large_and_inside_their_stratum(size):
    strata = np.repeat([0, 1], size)
    buckets = hash_buckets(strata, stable_hash(np.arange(2 * size).astype(str)))
    assert np.bincount(buckets).min() >= min(size, 50)
    assert np.bincount(buckets).max() < 600
    assert set(buckets[:size]).isdisjoint(buckets[size:])
