"""Studies that use many settings at once give the same result on both engines."""

import json

import numpy as np
import pytest

from backdate import Study, load_run
from tests.fitting.test_sequential import busy, shoppers
from tests.helpers import assert_same_result, factor_outcomes, long_frame, run_python


@pytest.fixture
def several_tasks(monkeypatch):
    monkeypatch.setattr("backdate.engines.spark_panel._CELLS_PER_BUCKET", 5_000)
    monkeypatch.setattr("backdate.engines.spark._CELLS_PER_TASK", (4_000, 4_000))


def campaign(units, treated):
    """Staggered campaigns that end, with visits, spend and traits."""
    random = np.random.default_rng(1)
    frame = long_frame(
        factor_outcomes(units, 32),
        np.resize([22, 25], treated),
        last=np.r_[np.resize([26, 28], treated), np.full(units - treated, np.nan)],
        kind=random.choice(["mall", "street", "airport"], units),
        area=random.lognormal(size=units),
    )
    visits, running = (
        random.integers(80, 120, len(frame)),
        frame["time"].between(frame["onset"], frame["last"]),
    )
    orders = frame["outcome"] / 100 * visits * (1 + 0.05 * running)
    return frame.assign(
        outcome=orders,
        visits=visits,
        cost=running * 1.5,
        on=(frame["time"] >= frame["onset"]).astype(int),
        staff=random.poisson(9, len(frame)),
    )


CAMPAIGN = Study(
    end_column="last",
    cooldown=1,
    anticipation=1,
    skip_periods=["10"],
    spend="cost",
    denominator="visits",
    covariates=["kind", "area", "staff"],
    replicates=200,
)


def test_regression_on_incomplete_not_yet_treated_donors_beyond_its_sample(
    spark, several_tasks, monkeypatch, tmp_path
):
    monkeypatch.setattr("backdate.fitting.tuning.MOST_SAMPLED", 100)
    frame = long_frame(
        factor_outcomes(1300, 24),
        np.resize([14, 17, 21], 300),
        region=np.where(np.arange(1300) % 10, "large", "small"),
        store=np.arange(1300) % 40,
    ).sample(frac=0.85, random_state=0)
    study = Study(
        onset_column="onset",
        estimator="auto",
        donors="not_yet_treated",
        horizon=3,
        donors_by="region",
        cluster_by="store",
        segment_by=["region", "cohort"],
    )
    expected = study.fit(frame)
    assert expected.n_donors == 1300
    assert len(expected.contrasts) > 1
    assert expected.interval.low < expected.interval.high
    assert_same_result(study.fit(spark.createDataFrame(frame), output=tmp_path), expected)
    assert_same_result(load_run(tmp_path), expected)


def test_sequential_donors_with_odds_and_newcomers_beyond_the_sample(spark, several_tasks, monkeypatch):
    monkeypatch.setattr("backdate.fitting.tuning.MOST_SAMPLED", 100)
    outcomes, onsets = shoppers(busy)
    onsets[:20] = 20  # they start as they arrive, beside donors as new
    outcomes[:60, :20], onsets[20:60] = np.nan, 30
    frame = long_frame(outcomes, np.where(onsets < 30, onsets, np.nan)).dropna(subset="outcome")
    study = Study(onset_column="onset", estimator="auto", max_shift=1, horizon=4)
    expected = study.fit(frame)
    assert expected._load("error_parts")["by_odds"].all()
    assert (expected.unit_effects["pre_periods"] == 0).sum() == 20
    assert_same_result(study.fit(spark.createDataFrame(frame)), expected)


def test_a_campaign_of_a_few_markets_with_every_check(spark):
    frame = campaign(40, 4).query("onset != 25")
    plan = frame.dropna()[["unit", "onset", "last"]].drop_duplicates()
    study = CAMPAIGN.replace(
        assignments=plan, estimator="demeaned", together=True, checks=["ranks", "leave_one_out"]
    )
    frame = frame.drop(columns=["onset", "last"])
    expected = study.fit(frame)
    assert (expected.spend, len(expected.unit_effects)) == (15, 1)
    assert min(len(expected.ranks), len(expected.leave_one_out), len(expected.phases)) > 0
    assert_same_result(study.fit(frame, engine="spark"), expected)


def test_auto_on_a_campaign_over_spark_connect(connect, tmp_path):
    frame = campaign(60, 8).drop(columns="onset")
    frame.to_parquet(tmp_path / "panel.parquet")
    study = CAMPAIGN.replace(treated_column="on", estimator="auto", segment_by="cohort", design="randomized")
    (tmp_path / "study.yml").write_text(
        json.dumps(study.to_dict() | {"data": "panel.parquet", "output": "out"})
    )
    code, _, err = run_python(
        "-m", "backdate", "run", tmp_path / "study.yml", "--engine", "spark", env=connect
    )
    assert code == 0, err
    assert_same_result(load_run(tmp_path / "out"), study.fit(frame))


def test_auto_blends_the_same_on_a_small_pool_of_logs(spark):
    frame = long_frame(np.log(factor_outcomes(12, 60)), [52, 52])
    study = Study(onset_column="onset", estimator="auto", logged=True, together=True, end=56, checks="ranks")
    expected = study.fit(frame)
    assert len(expected.diagnostics["used"]) == 2
    assert min(len(expected.ranks), len(expected.phases)) > 0
    assert_same_result(study.fit(frame, engine="spark"), expected)
