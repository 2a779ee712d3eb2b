"""`cluster_by` reaches everything that has an interval."""

import numpy as np
import pytest
from scipy import stats

from backdate import Study
from tests.helpers import long_frame

STUDY = Study(onset_column="onset", estimator="auto", metric="absolute", max_shift=2, cluster_by="region")
OTHERS = ("rolling", "gaussian", "jackknife", "subsampling", "placebo", "studentized")


def regions(seed, count, size, treated, periods, onset, shock=2.0, **columns):
    """From the onset on, each region has a shock of its own that no history foretells."""
    rng, region = np.random.default_rng(seed), np.arange(count * size) // size
    outcomes = 100 + 3 * rng.normal(size=(len(region), 1)) + rng.normal(size=(len(region), periods))
    outcomes[:, onset:] += rng.normal(0, shock, (count, 1))[region]
    columns = {name: make(region) for name, make in columns.items()}
    return long_frame(outcomes, [onset] * (treated * size), region=region, **columns)


def by_region(result, size):
    return result.unit_effects["gap_sum"].to_numpy().reshape(-1, size).sum(axis=1)


def test_auto_on_a_small_pool_keeps_the_clusters_in_its_interval_bands_and_segments():
    frame = regions(0, 18, 3, 6, 56, 50, half=lambda region: np.arange(len(region)) % 3 == 0)
    result = STUDY.replace(segment_by=["half"]).fit(frame)
    assert result.diagnostics["used"]["augmented"] > 0.2
    error = 2 * np.sqrt(1 / 6 + 1 / 12)  # per unit and period: that of a difference between means of regions
    events, segments = result.event_study.query("segment == 'all' and event_time >= 0"), result.segments
    assert result.intervals["combined"].critical_value > 1.5 * error * 18 * 6
    assert events.eval("(gap_high - gap) / units").mean() > 1.5 * error
    assert segments.eval("(total_high - total_effect) / n_treated").min() > 1.5 * error * 6


@pytest.fixture(scope="module")
def many():
    study = STUDY.replace(intervals=("combined", *OTHERS))
    return study.fit(regions(1, 30, 10, 12, 30, 24))


def test_the_other_intervals_take_clusters_as_their_units(many):
    error = by_region(many, 10).std(ddof=1) * np.sqrt(12)
    widths = {name: interval.critical_value for name, interval in many.intervals.items()}
    assert widths["gaussian"] == pytest.approx(stats.norm.ppf(0.975) * error)
    assert widths["jackknife"] == pytest.approx(widths["gaussian"])
    assert widths["rolling"] == pytest.approx(stats.t.ppf(0.975, 11) * error, rel=0.1)
    assert min(widths[name] for name in OTHERS) > 1.2 * error  # across units it would be about 0.6


def test_rebootstrap_keeps_its_clusters(many):
    again = many.rebootstrap()
    for name, interval in many.intervals.items():
        assert again.intervals[name].critical_value == pytest.approx(interval.critical_value), name


def test_an_interval_that_has_too_few_clusters_says_so():
    result = STUDY.replace(intervals=("combined", "rolling", "gaussian")).fit(regions(2, 20, 10, 1, 30, 24))
    assert result.intervals["combined"].low is not None
    assert all("`cluster_by`" in result.intervals[name].reason for name in ("rolling", "gaussian"))


def test_arms_given_to_whole_regions_are_compared_by_welchs_test_across_regions():
    frame = regions(3, 20, 15, 8, 30, 24, arm=lambda region: region % 2)
    result = STUDY.replace(segment_by=["arm"]).fit(frame)
    gaps = by_region(result, 15)
    assert result.contrasts["p_value"][0] == pytest.approx(
        stats.ttest_ind(gaps[::2], gaps[1::2], equal_var=False).pvalue, abs=0.02
    )


def test_a_shock_to_a_region_cancels_between_arms_that_share_it():
    frame = regions(4, 20, 16, 8, 30, 24, arm=lambda region: np.arange(len(region)) % 2)
    frame["outcome"] += 1.0 * frame.eval("arm == 1 and time >= onset")
    assert STUDY.replace(segment_by=["arm"]).fit(frame).contrasts["winner"][0] == "arm=1"


def test_single_clusters_are_not_compared():
    contrasts = STUDY.replace(segment_by=["region"]).fit(regions(5, 12, 10, 2, 30, 24)).contrasts
    assert contrasts["winner"].isna().all()
    assert "single cluster" in contrasts["reason"][0]
