"""A task fits a large pool from its parcels, with the numbers of the local engine and no further copy."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from backdate.engines import spark_tasks
from backdate.engines.parcels import Packer
from backdate.fitting.jobs import pool_jobs
from backdate.fitting.locally import run_jobs
from backdate.fitting.plan import make_plan
from backdate.panel.model import NEVER, Units
from backdate.settings import Settings

PACKER = Packer(b"one run's key")


def study(count, periods, **settings):
    """Four treated units with two onsets, a pool that a tenth of the donors leave in between, and its parcels."""
    rng = np.random.default_rng(0)
    names = pd.DataFrame({"unit": [f"u{row:06d}" for row in range(count + 4)], "pool": ""})
    onsets = np.r_[[periods - 12] * 2, [periods - 4] * 2, rng.choice([periods - 6] + [NEVER] * 9, count)]
    outcomes = rng.lognormal(size=(count + 4, periods))
    outcomes[:4] *= 3
    outcomes[onsets == periods - 6, -2:] = np.nan
    units = Units(names, outcomes, onsets)
    treated, donors = units.take(np.arange(4)), units.take(np.arange(4, count + 4))
    parcels = [PACKER.pack("treated", "", "t", 4, treated)] + [
        PACKER.pack("donors", "", str(at), len(rows), donors.take(rows))
        for at, rows in enumerate(np.array_split(rng.permutation(count), 40))
    ]
    given = Settings(unit="u", time="t", outcome="y", onset_column="o", horizon=4, max_shift=3, **settings)
    return treated, donors, parcels, make_plan(given, periods, treated.onsets)


@pytest.mark.parametrize("estimator", ["sc", "augmented", "sdid"])
def test_a_pool_left_in_its_parcels_gives_the_local_numbers(estimator, monkeypatch):
    monkeypatch.setattr(spark_tasks, "_CELLS_TO_JOIN", 0)
    treated, donors, parcels, plan = study(230, 40, estimator=estimator, intervals=["rolling", "in_space"])
    local = run_jobs(pool_jobs(treated, donors, plan))
    sums, _, *weights = map(PACKER.open, spark_tasks.fit_task(0, parcels, (0, 1), plan, PACKER))
    assert len(sums.units[0]) == 4
    np.testing.assert_equal(sums.units[0].gap_sum, np.concatenate([part.gap_sum for part in local.units]))
    np.testing.assert_equal(sums.donor_medians, local.donor_medians)
    np.testing.assert_equal(sums.refits.placebos[0].gap_sum, local.refits.placebos[0].gap_sum)
    assert weights == local.weights


def test_a_task_holds_only_the_solvers_form_of_one_pool():
    _, donors, parcels, plan = study(12_000, 192, estimator="augmented", intervals=["placebo"])
    for _ in range(2):  # the first loads the kernels
        tracemalloc.start()
        list(spark_tasks.fit_task(0, parcels, (0, 1), plan, PACKER))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 2.4 * donors.outcomes.nbytes  # 1.5 for doubles and singles; a copy would make it 2.5
