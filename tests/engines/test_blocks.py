"""The Spark engine's passes reach every unit once, with its pool's state, and notice when they do not."""

from contextlib import closing, contextmanager

import numpy as np
import pytest

from backdate import InputError
from backdate.fitting.plan import make_plan
from backdate.panel.question import Question
from backdate.runtime.progress import Progress
from backdate.settings import Settings
from tests.helpers import factor_outcomes, long_frame

OUTCOMES = factor_outcomes(300, 12)
POOLS = np.array([*np.resize(["a", "b", "c"], 290), *["no treated"] * 10])
IS_TREATED = np.arange(300) < 20
FRAME = long_frame(OUTCOMES, [9] * 20, zone=POOLS)
STUDY = Settings(onset_column="onset", donors_by="zone")
PLAN = make_plan(STUDY, 12, np.array([9]), np.array([20]))


@contextmanager
def open_engine(spark):
    from backdate.engines.spark import Workspace
    from backdate.engines.spark_panel import SparkPanel

    with closing(SparkPanel(Workspace(spark, None, Progress(False)), FRAME, STUDY)) as panel:
        yield panel, *panel.ask(Question(STUDY))


def test_passes_add_up_each_pool_in_a_tree(spark, monkeypatch):
    from backdate.engines import spark as module

    monkeypatch.setattr("backdate.engines.spark_panel._CELLS_PER_BUCKET", 1300)
    monkeypatch.setattr(module, "_CELLS_PER_TASK", (600, 600))
    monkeypatch.setattr(module, "_SUMS_AT_ONCE", 2)
    collect, collected = module.collect, []
    monkeypatch.setattr(module, "collect", lambda frame: collected.append(collect(frame)) or collected[-1])

    def work(units, factor):
        return factor * units.outcomes.sum(axis=0)

    state = {"a": 2.0, "c": -1.0, "no treated": 3.0}
    with open_engine(spark) as (panel, engine):
        assert engine.pools == ["a", "b", "c"]
        assert sum(block.pool == "a" for block in engine._donors) == 3
        sums = engine.over_donors(work, state)
        assert list(sums) == list(state)
        for pool, factor in state.items():
            np.testing.assert_allclose(
                sums[pool], factor * OUTCOMES[(pool == POOLS) & ~IS_TREATED].sum(axis=0)
            )
        assert len({parcel.address for parcel in collected[0]}) <= 2

        (treated,) = engine.over_treated(lambda units, _: [units], {"b": None})["b"]
        np.testing.assert_array_equal(treated.outcomes, OUTCOMES[(POOLS == "b") & IS_TREATED])
        other = engine.with_treated(treated.take(np.arange(2)))
        assert (other.pools, engine.pools) == (["b"], ["a", "b", "c"])
        assert other.fit_pools(PLAN).cohort().attributes["unit"].tolist() == ["u001", "u004"]
        (cached,) = panel._cached
        assert cached.storageLevel.useDisk
    assert not cached.storageLevel.useDisk


def test_lost_and_repeated_parcels_stop_the_run(spark, monkeypatch):
    monkeypatch.setattr("backdate.engines.spark_panel._CELLS_PER_BUCKET", 2000)
    with open_engine(spark) as (_, engine):
        whole = engine._parcels
        donors, treated = (
            next(b for b in each if b.pool == "a") for each in (engine._donors, engine._treated)
        )
        engine._parcels = whole.where(whole.address != donors.address)
        with pytest.raises(InputError, match=f"got {90 - donors.units} donors where the panel had 90"):
            engine.fit_pools(PLAN)
        with pytest.raises(InputError, match=f"got {90 - donors.units} donors where the panel had 90"):
            engine.over_donors(lambda units, _: len(units), {"a": None})
        engine._parcels = whole.union(whole.where(whole.address == treated.address))
        with pytest.raises(InputError, match=f"got {7 + treated.units} treated units where the panel had 7"):
            engine.over_treated(lambda units, _: len(units), {"a": None})


def test_serverless_has_a_lower_ceiling_and_no_cache(spark, monkeypatch):
    from backdate.runtime.spark_session import is_serverless

    monkeypatch.setattr("backdate.core.limits.MAX_SERVERLESS_POOL_CELLS", 1000)
    monkeypatch.setenv("DATABRICKS_RUNTIME_VERSION", "17.3")
    assert not is_serverless(spark)
    monkeypatch.setenv("DATABRICKS_RUNTIME_VERSION", "client.4.1")
    with open_engine(spark) as (panel, engine):
        assert not panel._cached
        with pytest.raises(InputError, match=r"90 donors × 12 periods.*serverless.*auto.*`donors_by`"):
            engine.fit_pools(PLAN)
        assert engine.over_donors(lambda units, _: len(units), {"a": None}) == {"a": 90}
