import numpy as np
import pytest

from backdate import Study
from backdate.panel.model import NEVER
from backdate.pipeline.run import load_panel
from backdate.planning.cohorts import Design
from backdate.planning.history import untreated_history
from backdate.planning.planting import with_lifts
from backdate.planning.roster import Roster
from backdate.planning.trials import fit, judge


def design_of(frame, size=None, planned=(), **settings):
    study = Study(**settings)
    history = untreated_history(Roster.of(load_panel(study, frame), study), study, planned, None, size or 0)
    return Design.outline(history, size).dated()


def launches(design, draws=20):
    return [design.draw(number) for number in range(draws)]


def rows_of(units):
    return units.attributes["unit"].str[1:].astype(int).to_numpy()


def test_launches_keep_the_size_the_window_and_the_onset_pattern_at_varied_dates(make_frame):
    frame = make_frame(periods=60, onsets={0: 48, 1: 48, 2: 50, 3: 54})
    drawn = launches(design_of(frame, onset_column="onset"))
    for launch in drawn:
        assert sorted(launch.treated.outcomes.shape[1] - launch.treated.onsets) == [6, 10, 12, 12]
        assert not np.isnan(launch.treated.outcomes).any()
        assert set(rows_of(launch.donors)) == set(range(4, 40)) - set(rows_of(launch.treated))
    # From half the history of the median onset, 49, to the last window of 11 that ends before it.
    assert {launch.onset for launch in drawn} == set(range(25, 39))


def test_a_cohort_of_large_units_is_imitated_by_large_units(make_frame):
    frame = make_frame(100, onsets=dict.fromkeys(range(90, 100), 32), levels=100 + 10 * np.arange(100))
    rows = np.concatenate(
        [rows_of(each.treated) for each in launches(design_of(frame, onset_column="onset"))]
    )
    assert rows.mean() > 80  # a random pick gives 50


def test_a_growing_cohort_is_imitated_by_growing_units(make_frame):
    frame = make_frame(100, levels=100 + 10 * (37 * np.arange(100) % 100))
    growth = frame["unit"].str[1:].astype(int) / 100
    frame["outcome"] *= 1 + growth * frame["time"] / 100
    design = design_of(frame, planned=[f"u{row:04d}" for row in range(90, 100)])
    assert np.concatenate([rows_of(launch.treated) for launch in launches(design)]).mean() > 80


def test_a_cohort_stays_in_its_donor_pools(make_frame):
    frame = make_frame(onsets={0: 32, 2: 32, 4: 32, 1: 32})
    for launch in launches(design_of(frame, onset_column="onset", donors_by="group")):
        assert sorted(launch.treated.attributes["pool"]) == ["even", "even", "even", "odd"]


def test_a_cohort_larger_than_its_pool_is_filled_from_its_own_past(make_frame):
    frame = make_frame(onsets=dict.fromkeys(range(30), 34))
    for launch in launches(design_of(frame, onset_column="onset")):
        assert len(launch.treated) == 30
        assert len(launch.donors) >= 5
        assert launch.treated.outcomes.shape[1] <= 34


def test_not_yet_treated_donors_serve_only_until_an_onset(make_frame):
    frame = make_frame(onsets={row: 24 + row // 3 for row in range(40)})
    for launch in launches(design_of(frame, onset_column="onset", horizon=3)):
        donors, periods = launch.donors, np.arange(launch.donors.outcomes.shape[1])
        assert not np.isnan(donors.outcomes[periods < donors.onsets[:, None]]).any()
        assert (donors.onsets[np.isin(rows_of(donors), rows_of(launch.treated))] < NEVER).all()
        window = periods < launch.treated.onsets[:, None] + 3
        assert not np.isnan(launch.treated.outcomes[window]).any()


@pytest.mark.parametrize("estimator", ["sc", "demeaned", "augmented", "sdid"])
@pytest.mark.parametrize(("level", "metric"), [(100, "relative"), (1, "absolute")])
def test_planting_in_the_sums_equals_lifting_the_data_and_fitting_again(make_frame, estimator, level, metric):
    frame = make_frame(24, 30, {row: 22 + row % 3 for row in range(6)}, levels=level)
    launch = design_of(frame, onset_column="onset").draw(0)
    methods = ("placebo", "studentized", "gaussian", "gaussian_ratio", "rolling", "jackknife", "subsampling")
    study = Study(estimator=estimator, intervals=methods, metric=metric, replicates=200)
    sample, lifts = fit(launch, study), np.array([0.3, 0.0, 0.1, -1.5, 0.02, 2.0])
    quick = list(judge(with_lifts(launch, sample, lifts), 1))

    outcomes = launch.treated.outcomes
    for row, name in enumerate(launch.treated.attributes["unit"]):
        after = outcomes[row, launch.treated.onsets[row] :]
        after += lifts[list(sample.units.attributes["unit"]).index(name)] * np.abs(after)
    for planted, refitted in zip(quick, judge(fit(launch, study), 1), strict=True):
        assert refitted["half_width"] > 0
        for figure in ("estimate", "half_width", "sign"):
            assert planted[figure] == pytest.approx(refitted[figure], rel=1e-9)


@pytest.mark.parametrize(
    "settings",
    [
        {"estimator": "regression", "intervals": "combined,rolling,placebo"},
        {"estimator": "regression", "cluster_by": "store"},
        {"estimator": "regression", "logged": True},
        {"estimator": "auto"},
        {"estimator": "auto", "together": True},
        {"estimator": "demeaned", "logged": True},
        {"estimator": "demeaned", "denominator": "visits"},
    ],
    ids=str,
)
def test_so_it_does_with_a_regression_clusters_logs_and_rates(make_frame, settings):
    frame = make_frame(36, 30, dict.fromkeys(range(12), 24))
    frame = frame.assign(store=frame.index // 90, visits=50 + frame.index // 30)
    study = Study(onset_column="onset", replicates=200, **settings)
    launch = design_of(frame, onset_column="onset", **settings).draw(0)
    sample = fit(launch, study)
    lifts = np.linspace(0.02, 0.3, len(sample.units)) * (100 if study.logged else 1)
    quick = list(judge(with_lifts(launch, sample, lifts), 1))

    after = launch.treated.outcomes[:, launch.onset :]
    after += lifts[:, None] * (1 if study.logged else after)
    # The blend keeps only the spread of its own gaps, and not that of `augmented` alone.
    tolerance = 0.03 if study.estimator == "auto" else 1e-9
    for planted, refitted in zip(quick, judge(fit(launch, study), 1), strict=True):
        assert planted["estimate"] == pytest.approx(refitted["estimate"], rel=1e-9)
        assert planted["half_width"] == pytest.approx(refitted["half_width"], rel=tolerance)


def test_a_method_that_needs_the_series_gets_a_planted_lift_by_a_refit(make_frame):
    launch = design_of(make_frame(onsets={0: 34, 1: 34}), onset_column="onset").draw(0)
    sample = fit(launch, Study(intervals="conformal_constant"))
    (before,), (after,) = (
        judge(each, sample.units.size.sum()) for each in (sample, with_lifts(launch, sample, np.full(2, 0.5)))
    )
    assert after["estimate"] - before["estimate"] == pytest.approx(0.5)
    assert (before["sign"], after["sign"]) == (0, 1)
