"""A portfolio is the same on both engines."""

import pandas as pd
import pytest

from backdate import Study, load_run
from backdate.outputs.views import create_views
from tests.pipeline.portfolios import portfolio


def test_a_portfolio_beyond_its_sample_is_the_same_on_spark(spark, monkeypatch, tmp_path):
    monkeypatch.setattr("backdate.engines.spark_panel._CELLS_PER_BUCKET", 12_000)
    monkeypatch.setattr("backdate.engines.spark._CELLS_PER_TASK", (12_000, 12_000))
    monkeypatch.setattr("backdate.fitting.tuning.MOST_SAMPLED", 500)
    panel, table, _ = portfolio(units=900)
    panel = panel.assign(store=panel["unit"].str[-2:]).sample(frac=0.9, random_state=0)
    study = Study(launches=table.assign(spend=2.0), estimator="auto", cluster_by="store")
    expected = study.fit(panel)
    given = study.replace(launches=spark.createDataFrame(table.assign(spend=2.0)))
    given.fit(spark.createDataFrame(panel), output=tmp_path)

    found = load_run(tmp_path)
    assert found.total_interval.low == pytest.approx(expected.total_interval.low)
    assert found.warnings == expected.warnings
    for name in ("launches", "unit_effects", "trajectory"):
        frames = (getattr(each, name).drop(columns="run_id") for each in (found, expected))
        pd.testing.assert_frame_equal(*frames, rtol=1e-6)
    create_views(tmp_path, spark)
    (total,) = spark.sql("SELECT sum(total_effect) FROM latest_launches").first()
    assert total == pytest.approx(spark.table("latest_runs").first().total_effect)


def test_flights_of_a_treated_column_are_the_same_on_spark(spark):
    panel = portfolio(units=16)[0].query("time < 16")
    panel = panel.assign(on=(panel["unit"] < "u0004") & panel["time"].isin([8, 9, 13, 14]))
    study = Study(treated_column="on", estimator="auto")
    found = study.fit(spark.createDataFrame(panel))
    assert found.launches["periods"].tolist() == [16]
    assert found.total_effect == pytest.approx(study.fit(panel).total_effect)
