"""A first deploy, with local Spark's catalog in the place of Unity Catalog."""

import re
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib import metadata

import mlflow
import pandas as pd
import pyarrow as pa
import pytest

import backdate
from backdate.core.locations import local_path
from backdate.results.schemas import SCHEMAS
from backdate.storage.views import create_views
from tests.databricks import bundle
from tests.helpers import command, run_python

SCHEMA = "spark_catalog.backdate_dev_someone"
TABLE = "spark_catalog.default.weekly_sales"
PANEL = backdate.example_campaign(treated=8, donors=20, weeks=50)
JOB = bundle.load("dev", catalog="spark_catalog")["resources"]["jobs"]["measure"]
TASK = JOB["tasks"][0]["python_wheel_task"]
(ENTRY,) = metadata.distribution(TASK["package_name"]).entry_points.select(name=TASK["entry_point"])


def tracking(folder):
    return f"sqlite:///{folder / 'mlflow.db'}"


@pytest.fixture(scope="module")
def deployed(spark, tmp_path_factory):
    """The driver's folder, after the bundle's entry point has run there with the bundle's parameters."""
    folder = tmp_path_factory.mktemp("driver")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setenv("MLFLOW_TRACKING_URI", tracking(folder))
        patch.setattr(sys, "argv", [TASK["package_name"], *bundle.arguments(JOB)])
        ENTRY.load()()
    yield folder
    spark.sql(f"DROP SCHEMA {SCHEMA} CASCADE")
    spark.sql(f"DROP TABLE IF EXISTS {TABLE}")


def latest(spark, study):
    (run,) = spark.table(f"{SCHEMA}.latest_runs").where(f"study = '{study}'").collect()
    return run


def test_a_first_deploy_measures_the_example(spark, deployed):
    run = latest(spark, "example")
    assert (run.run_id, run.verdict, run.n_treated) == ("example-run-2026-01-05", "Rise", 60)
    assert run.lift_low < 0.06 < run.lift_high
    tables = {each.tableName for each in spark.sql(f"SHOW TABLES IN {SCHEMA}").collect()}
    assert not [name for name in tables if "scratch" in name]
    assert tables >= SCHEMAS.keys()  # so none can come to belong to another writer

    client = mlflow.MlflowClient(tracking(deployed))
    logged = client.get_run(run.mlflow_run_id).info
    assert logged.status == "FINISHED"
    assert client.get_experiment(logged.experiment_id).name == "/Users/someone@example.com/backdate-dev"


def test_a_catalog_table_is_measured_as_of_a_date_though_another_is_missing(spark, connect, deployed):
    """Over Spark Connect, which is all that serverless compute offers."""
    dated = PANEL.assign(week=PANEL["week"].dt.date, launched=PANEL["launched"].dt.date)
    rows = spark.createDataFrame(pa.Table.from_pandas(dated)).coalesce(1)
    rows.write.format("delta").saveAsTable(TABLE)
    (studies := deployed / "studies").mkdir()
    for name, table in {"absent": f"{TABLE}_2", "shops": TABLE}.items():
        (studies / f"{name}.yml").write_text(
            f"data: {table}\nunit: store\ntime: week\noutcome: sales\nonset_column: launched\n"
        )
    code, _, errors = run_python(
        "-c",
        f"from {ENTRY.module} import {ENTRY.attr} as task; task()",
        *bundle.arguments(JOB, study=str(studies), as_of="2024-11-06"),
        env=connect | {"MLFLOW_TRACKING_URI": tracking(deployed)},
        cwd=deployed,
    )
    assert code == 1
    assert re.search(r"Stored 1 run, with 1 failure:\n.*absent.yml: Cannot read", errors), errors

    run = latest(spark, "shops")
    assert (run.run_id, run.source, run.last_period) == ("shops-as-of-2024-11-06", TABLE, "2024-11-04")
    on_a_laptop = backdate.Study.from_yaml(studies / "shops.yml").fit(PANEL[PANEL["week"] <= "2024-11-06"])
    assert run.total_effect == pytest.approx(on_a_laptop.total_effect)


def test_a_catalog_is_pruned_and_a_table_of_the_users_stays(spark, deployed, capsys):
    spark.sql(f"CREATE TABLE {SCHEMA}.backdate_scratch_mine (x INT) USING parquet")
    spark.sql(
        f"CREATE TABLE {SCHEMA}.backdate_scratch_{'0' * 16}_{10**15:014x}_000000_fits (x INT) USING parquet"
    )
    (example,) = spark.table(f"{SCHEMA}.runs").where("study = 'example'").collect()
    before = pd.Timestamp(example.finished_at.astimezone()) + pd.Timedelta(1, "ms")
    flags = ["--before", before.isoformat(), "--tracking-uri", tracking(deployed), "--apply"]
    assert command(capsys, "prune", "--output", SCHEMA, *flags)[::2] == (0, "")
    for name in ("weights", "runs"):
        assert not spark.table(f"{SCHEMA}.{name}").where("run_id LIKE 'example%'").count()
    warehouse = local_path(spark.conf.get("spark.sql.warehouse.dir"))
    assert list(warehouse.rglob("_delta_log"))
    assert not list(warehouse.rglob(f"*{example.attempt_id}*"))
    left = spark.sql(f"SHOW TABLES IN {SCHEMA} LIKE '*scratch*'").collect()
    assert [table.tableName for table in left] == ["backdate_scratch_mine"]
    assert not list((deployed / "mlartifacts").glob(example.mlflow_run_id))


def test_jobs_at_once_restore_a_missing_view_and_update_an_old_one(spark, deployed):
    spark.sql(f"DROP VIEW {SCHEMA}.latest_trajectory")
    spark.sql(f"ALTER VIEW {SCHEMA}.finished_runs AS SELECT 1 AS old")
    spark.sql(f"ALTER VIEW {SCHEMA}.finished_runs SET TBLPROPERTIES ('backdate.definition' = 'old')")
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda _: create_views(SCHEMA, spark), range(2))
    assert first == second
    assert "counterfactual" in spark.table(f"{SCHEMA}.latest_trajectory").columns
    assert "is_latest" in spark.table(f"{SCHEMA}.finished_runs").columns


def test_a_view_of_the_users_is_not_overwritten(spark, deployed):
    view = f"{SCHEMA}.finished_runs"
    spark.sql(f"CREATE OR REPLACE VIEW {view} AS SELECT 1 AS mine")
    try:
        with pytest.raises(backdate.InputError, match="backdate did not make it"):
            create_views(SCHEMA, spark)
        assert spark.table(view).columns == ["mine"]
    finally:
        spark.sql(f"DROP VIEW {view}")
        create_views(SCHEMA, spark)
