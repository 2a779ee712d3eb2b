"""The Spark engine gives the local engine's numbers and tables."""

import numpy as np
import pandas as pd
import pytest

from backdate import InputError, Study, load_run
from tests.helpers import assert_same_result, factor_outcomes, long_frame

STUDY = Study(
    onset_column="onset", replicates=200, segment_by=["region", "cohort"], donors_by="region", horizon=5
)


@pytest.fixture(scope="module")
def frame():
    """Enough rows and units for several buckets and tasks, with gaps and a unit that is left out."""
    outcomes = factor_outcomes(900, 30)
    outcomes[5, 3] = outcomes[850, 7] = np.nan
    return long_frame(outcomes, [1, *np.resize([18, 22, 27], 799)], region=np.resize(["east", "west"], 900))


@pytest.fixture(scope="module")
def expected(frame):
    return STUDY.fit(frame)


def test_a_spark_frame_gives_the_local_result_whatever_its_partitions(spark, frame, expected):
    assert expected.n_left_out == 1
    rows = spark.createDataFrame(frame.sample(frac=1, random_state=0))
    assert_same_result(STUDY.fit(rows.repartition(7)), expected)


def test_sums_can_come_to_the_driver_in_shares(spark, frame, expected, monkeypatch, tmp_path):
    from backdate.engines.spark import collect

    def counted(parcels):
        found = collect(parcels)
        shares.append(sum(parcel.units for parcel in found if parcel.kind == "sums"))
        return found

    monkeypatch.setattr("backdate.engines.spark.collect", counted)
    monkeypatch.setattr("backdate.engines.spark._BYTES_PER_COLLECT", 600_000)
    monkeypatch.setattr("backdate.engines.spark._CELLS_PER_TASK", (100, 100))  # so the pools count as large
    monkeypatch.setattr("backdate.core.limits.BYTES_PER_ROW", 5000)  # so most parcels take several rows
    monkeypatch.setattr("backdate.storage.spark_store._ROWS_PER_READ", 4000)
    for output in (None, tmp_path):
        shares = []
        assert_same_result(STUDY.fit(frame, engine="spark", output=output), expected)
        assert max(shares) < sum(shares) == expected.n_treated


def test_not_yet_treated_donors_and_the_other_estimators_agree(spark):
    frame = long_frame(factor_outcomes(40, 30), np.resize([15, 18, 22, 28], 40))
    for estimator in ("augmented", "sdid"):
        study = Study(onset_column="onset", horizon=4, estimator=estimator, replicates=200)
        assert_same_result(study.fit(frame, engine="spark"), study.fit(frame))


def test_spark_reads_what_the_local_engine_writes(spark, frame, expected, tmp_path):
    STUDY.fit(frame, output=tmp_path)
    assert_same_result(load_run(tmp_path, engine="spark"), expected)


def test_catalog_tables_in_and_out_with_each_fit_computed_once(spark, frame, expected, tmp_path, monkeypatch):
    from backdate.engines import spark_tasks

    spark.createDataFrame(frame).write.format("delta").saveAsTable("default.engine_panel")
    log, fit = tmp_path / "tasks", spark_tasks.fit_task

    def fit_and_once_die(task, *arguments):
        from pyspark import TaskContext

        rows, context = list(fit(task, *arguments)), TaskContext.get()
        with log.open("a") as file:
            file.write(f"{task} {context.partitionId()} {context.attemptNumber()}\n")
        if task == 0 and context.attemptNumber() == 0:
            raise RuntimeError("a lost worker")
        return rows

    monkeypatch.setattr("backdate.engines.spark.fit_task", fit_and_once_die)
    study = STUDY.replace(
        output="spark_catalog.engine_results", tracking_uri=f"sqlite:///{tmp_path}/mlflow.db"
    )
    result = study.fit("default.engine_panel")
    assert_same_result(result, expected)
    assert_same_result(load_run(study.output), expected)

    tries = pd.read_csv(log, sep=" ", names=["task", "partition", "attempt"])
    assert tries["partition"].nunique() > 2
    assert tries["attempt"].max() == 1
    assert not tries.duplicated().any()
    assert spark.table("engine_results.runs").first()["input_version"] == "0"
    assert not [table for table in spark.catalog.listTables("engine_results") if "scratch" in table.name]


def test_a_missing_table_is_bad_input(spark):
    with pytest.raises(InputError, match=r"Cannot read 'default\.absent'"):
        STUDY.fit("default.absent")


def test_the_local_engine_honours_deletion_vectors_and_mapped_columns(spark, tmp_path):
    frame = long_frame(factor_outcomes(10, 20), [15] * 3).rename(columns={"outcome": "net sales"})
    options = {"delta.enableDeletionVectors": "true", "delta.columnMapping.mode": "name"}
    for part in (frame[:100], frame[100:]):  # only the second file gets a deletion vector
        writer = spark.createDataFrame(part).coalesce(1).write.format("delta").mode("append")
        writer.options(**options).save(str(tmp_path))
    spark.sql(f"DELETE FROM delta.`{tmp_path}` WHERE unit = 'u009'")
    study = Study(onset_column="onset", outcome="net sales", replicates=100)
    assert_same_result(study.fit(tmp_path), study.fit(frame.query("unit != 'u009'")))


def test_ids_in_the_folder_names_of_parquet_stay_text(spark, tmp_path):
    frame = long_frame(factor_outcomes(5, 12), [9] * 2)
    frame.assign(unit=frame["unit"].str[1:]).to_parquet(tmp_path / "my panel", partition_cols=["unit"])
    result = Study(onset_column="onset").fit(tmp_path / "my panel", engine="spark")
    assert result.unit_effects["unit"].tolist() == ["000", "001"]
