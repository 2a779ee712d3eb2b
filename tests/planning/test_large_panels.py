import pandas as pd

from backdate import Study
from backdate.planning.history import MAX_COHORT

STUDY = Study(estimator="demeaned", intervals="rolling", max_shift=1)


def test_spark_samples_on_the_cluster_says_so_and_agrees_with_the_local_engine(spark, make_frame):
    frame = make_frame(60, 24, onsets={0: 20, 1: 20})
    rows = spark.createDataFrame(frame)
    rows.write.saveAsTable("default.planning_panel")
    launched, options = STUDY.replace(onset_column="onset"), {"max_donors": 12, "progress": False}
    for method, data, own, read in (
        (launched.backtest, rows, {"draws": 10, "estimators": "auto"}, 14),
        (launched.power, "default.planning_panel", {"draws": 10, "durations": 4, "cohort_sizes": 2}, 14),
        (STUDY.choose_markets, rows, {"size": 2, "durations": 3, "sets": 1}, 12),
    ):
        local, remote = (method(each, **own, **options) for each in (frame, data))
        pd.testing.assert_frame_equal(remote.table, local.table)
        note = f"The units were sampled on the cluster: {read} of 60 were brought to the driver."
        assert set(remote.notes) - set(local.notes) == {note}


def test_with_auto_the_pretend_cohorts_are_as_large_as_the_real_one(make_frame):
    size = 8 * MAX_COHORT
    frame = make_frame(2 * size, 14, onsets=dict.fromkeys(range(size), 12))
    study, options = Study(onset_column="onset", estimator="auto"), {"draws": 10, "progress": False}
    assert study.backtest(frame, estimators="auto", **options).cohort_size == size
    assert study.power(frame, durations=2, cohort_sizes=size, **options).cohort_size == size
