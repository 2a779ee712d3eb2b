"""Run the fits on Spark, with nothing but what Spark Connect offers.

A question's units rest in parcels, and each pass over them is one `applyInPandas` stage:
a join gives every task some parcels and their pool's state or, for a simplex estimator, their whole pool.
Neither treated units nor donors pass through the driver, and no closure holds data.
"""

from __future__ import annotations

import math
import secrets
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from typing import TYPE_CHECKING, Any

import pandas as pd
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from backdate.core import limits
from backdate.core.errors import InputError
from backdate.engines.parcels import Packer, Parcel
from backdate.engines.spark_groups import Task, collect, routed, run_tasks, task_share, uploaded
from backdate.engines.spark_tables import StoredFits, expanded_tables
from backdate.engines.spark_tasks import (
    DONORS,
    EARLY,
    NEW,
    TREATED,
    Block,
    added,
    combine_task,
    fit_task,
    pack_units,
    score_task,
    sum_task,
)
from backdate.fitting.blocks import Sums, Work
from backdate.fitting.fits import FitOutput
from backdate.fitting.locally import donor_jobs, treated_jobs
from backdate.fitting.plan import Plan
from backdate.panel.model import Units
from backdate.panel.overview import Overview
from backdate.results.stages import Stages
from backdate.runtime.progress import Progress
from backdate.runtime.spark_session import following_tasks, is_serverless
from backdate.settings import Settings
from backdate.settings.methods import Need, needs_of

if TYPE_CHECKING:
    from backdate.results.data import ResultTables

_UNITS_PER_FIT = (64, 2_500)  # the fewest worth a task, and the most that suit a UDF's memory
_UNITS_PER_SCORE = (2_000, 10_000)
_CELLS_PER_TASK = (250_000, 4_000_000)
_SUMS_AT_ONCE = 16
_BYTES_PER_COLLECT = 256 * 2**20  # a quarter of Spark's default limit on what one job sends to the driver

Tasks = Sequence[Sequence[Block]]


@dataclass(frozen=True)
class Workspace:
    """What the questions of one panel share. Without `stages` nothing is written."""

    spark: SparkSession
    stages: Stages | None
    progress: Progress
    packer: Packer = field(default_factory=lambda: Packer(secrets.token_bytes(32)))
    fittings: Iterator[int] = field(default_factory=count)
    """Numbers the scratch tables of fits."""


class SparkEngine:
    """One question's `Blocks` on Spark. `blocks` describes the parcels whose units take part."""

    name = "spark"

    def __init__(
        self,
        work: Workspace,
        parcels: DataFrame,
        blocks: Sequence[Block],
        overview: Overview,
        settings: Settings,
    ) -> None:
        self._spark, self._stages, self._progress = work.spark, work.stages, work.progress
        self._packer, self._fittings, self._serverless = work.packer, work.fittings, is_serverless(work.spark)
        self._stored: list[StoredFits] = []
        self._returns_pool = Need.SERIES in needs_of(settings.intervals)
        self.overview, self._parcels = overview, parcels
        self._treated = [block for block in blocks if block.kind in (TREATED, NEW)]
        everyone = overview.sequential and overview.not_yet_treated
        self._donors = [block for block in blocks if everyone or block.kind in (DONORS, EARLY)]

    @property
    def pools(self) -> list[str]:
        return sorted({block.pool for block in self._treated})

    def over_donors(self, work: Work[Sums], state: Mapping[str, Any]) -> dict[str, Sums]:
        return self._add_up(work, state, self._donors, donor_jobs, "donors")

    def over_treated(self, work: Work[Sums], state: Mapping[str, Any]) -> dict[str, Sums]:
        return self._add_up(work, state, self._treated, treated_jobs, "treated units")

    def score(self, work: Work[FitOutput], state: Mapping[str, Any], plan: Plan) -> FitOutput:
        blocks = [block for block in self._treated if block.pool in state]
        size = min(task_share(self._spark, _count(blocks), *_UNITS_PER_SCORE), self._most_units)
        tasks, run = self._with_state(
            blocks, state, size, partial(score_task, work=work, packer=self._packer)
        )
        return self._fit(tasks, run, plan, own_weights=False) if tasks else FitOutput()

    def fit_pools(self, plan: Plan) -> FitOutput:
        self.check_pools()
        size = task_share(self._spark, _count(self._treated), *_UNITS_PER_FIT)
        tasks = _into_tasks(self._treated, size, dict.fromkeys(self.pools, size))
        pools, packer = [task[0].pool for task in tasks], self._packer
        parts = Counter(pools)
        shares = [(task - pools.index(pool), parts[pool]) for task, pool in enumerate(pools)]
        kinds = (DONORS, EARLY) if self.overview.not_yet_treated else (DONORS,)
        key = F.when(F.col("kind") == TREATED, F.col("address")).otherwise(F.concat_ws(":", "kind", "pool"))
        large = max(self.overview.donors[pool] for pool in parts) > self._most_units

        def run(wanted: range) -> DataFrame:
            routes = [(block.address, task) for task in wanted for block in tasks[task]]
            routes += [(f"{kind}:{pools[task]}", task) for task in wanted for kind in kinds]
            return run_tasks(
                routed(self._parcels, key, routes),
                len(wanted),
                lambda task, parcels: fit_task(task, parcels, shares[task], plan, packer),
                large,
            )

        return self._fit(tasks, run, plan, own_weights=True)

    def check_pools(self) -> None:
        """Refuse a pool that a task could not hold whole."""
        for pool in self.pools:
            donors, periods = self.overview.donors[pool], len(self.overview.periods)
            limits.check_pool(donors, periods, pool, self._serverless, self._returns_pool)

    def with_treated(self, treated: Units) -> SparkEngine:
        packed, other = list(pack_units(TREATED, treated, secrets.token_hex(4), self._packer)), copy(self)
        other._treated = [block for block, _ in packed]
        other._parcels = self._with(parcel for _, parcel in packed)
        return other

    def large_tables(self, conclusion: ResultTables, attempt_id: str) -> dict[str, Callable[[], Any]]:
        for stored in reversed(self._stored):
            if stored.gaps and stored.are(conclusion.units):
                labels = self.overview.onset_labels
                return expanded_tables(stored, conclusion, attempt_id, labels, self._packer)
        return {}

    @property
    def _most_units(self) -> int:
        return max(_CELLS_PER_TASK[1] // len(self.overview.periods), 1)

    def _with(self, parcels: Iterable[Parcel]) -> DataFrame:
        return self._parcels.union(uploaded(self._spark, parcels))

    def _with_state(
        self, blocks: Sequence[Block], state: Mapping[str, Any], size: int, function: Task
    ) -> tuple[Tasks, Callable[[range], DataFrame]]:
        """Tasks of about `size` units, and a way to run some of them on their blocks and their pools' state."""
        states = {
            pool: self._packer.pack("state", pool, f"state:{pool}", 0, each) for pool, each in state.items()
        }
        sizes = {pool: parcel.size for pool, parcel in states.items()}
        limits.check_states(sizes.values(), self._serverless)
        large = any(len(parcel.payload) > 1 for parcel in states.values())
        unit_bytes = 8 * len(self.overview.periods)
        tasks = _into_tasks(blocks, size, {pool: sizes[pool] // unit_bytes for pool in state})

        def run(wanted: range) -> DataFrame:
            routes = [(block.address, task) for task in wanted for block in tasks[task]]
            needed = sorted({(block.pool, task) for task in wanted for block in tasks[task]})
            routes += [(states[pool].address, task) for pool, task in needed]
            parcels = self._with(states[pool] for pool in dict(needed))
            return run_tasks(routed(parcels, F.col("address"), routes), len(wanted), function, large)

        return tasks, run

    def _add_up(
        self,
        work: Work[Sums],
        state: Mapping[str, Any],
        blocks: Sequence[Block],
        jobs_of: Callable[..., Any],
        noun: str,
    ) -> dict[str, Sums]:
        """Add the tasks' sums in a fixed tree, so that neither a task nor the driver gets many of them."""
        blocks, periods = [block for block in blocks if block.pool in state], len(self.overview.periods)
        if not blocks:
            return {}
        size = math.ceil(task_share(self._spark, _count(blocks) * periods, *_CELLS_PER_TASK) / periods)
        tasks, run = self._with_state(
            blocks, state, size, partial(sum_task, work=work, jobs_of=jobs_of, packer=self._packer)
        )
        sums, parts = run(range(len(tasks))), len(tasks)
        while parts > _SUMS_AT_ONCE:
            parts = math.ceil(parts / _SUMS_AT_ONCE)
            sums = sums.withColumn("task", F.floor(F.col("address").cast("int") / _SUMS_AT_ONCE).cast("int"))
            sums = run_tasks(sums, parts, partial(combine_task, packer=self._packer))
        with following_tasks(self._spark, self._progress):
            totals = list(added(collect(sums), self._packer))
        _check_count(sum(units for _, units, _ in totals), _count(blocks), noun)
        return {pool: total for pool, _, total in totals}

    def _fit(
        self, tasks: Tasks, run: Callable[[range], DataFrame], plan: Plan, own_weights: bool
    ) -> FitOutput:
        """Fit every unit once and bring the sums to the driver, a bounded share at a time.

        With `own_weights` each unit has weights on the whole pool, and they stay in the scratch table.
        """
        # Without a table to leave them in, the weights come too: at most one for each period, most often.
        unit_bytes = 300 + 28 * len(plan.shifts) + 50 * plan.n_periods * (own_weights and not self._stages)
        task_bytes = max(map(_count, tasks)) * unit_bytes
        task_bytes += 100 * (len(plan.window_shifts) + 1) * plan.longest_window
        task_bytes += 30 * max(self.overview.donors.values()) * own_weights
        step = max(_BYTES_PER_COLLECT // task_bytes, 1)
        shares = [range(first, min(first + step, len(tasks))) for first in range(0, len(tasks), step)]
        gaps: dict[str, pd.Series] = {}
        arrived: list[int] = []

        def received(frame: DataFrame) -> Iterator[FitOutput]:
            for parcel in collect(frame):
                content = self._packer.open(parcel)
                if parcel.kind == "pool":
                    _check_count(parcel.units, self.overview.donors[parcel.pool], "donors")
                elif parcel.kind == "weights":
                    yield FitOutput(weights=[content])
                else:
                    arrived.append(parcel.units)
                    for units in content.units:
                        gaps[parcel.address] = pd.Series(units.gap_sum, units.attributes["unit"])
                    yield content

        with following_tasks(self._spark, self._progress):
            frames: Iterable[DataFrame] = map(run, shares)
            if self._stages:
                held = self._stages.hold(run(range(len(tasks))), f"fits{next(self._fittings) or ''}")
                self._stored.append(StoredFits(held, own_weights, gaps))
                sums, task = held.where("kind != 'weights'"), F.col("address").cast("int")
                frames = (sums.where(task.between(share[0], share[-1])) for share in shares)
            fits = FitOutput.merge(part for frame in frames for part in received(frame))
        _check_count(sum(arrived), sum(map(_count, tasks)), "treated units")
        return fits


def _into_tasks(blocks: Sequence[Block], size: int, overhead: Mapping[str, int]) -> Tasks:
    """Group blocks of neighbouring pools and onsets. Each pool in a task takes the room of `overhead` units."""
    tasks: list[list[Block]] = []
    room = 0
    for block in sorted(blocks, key=lambda block: (block.pool, block.onset, block.address)):
        if tasks and tasks[-1][-1].pool != block.pool:
            room -= overhead[block.pool]
        if room <= 0:
            tasks.append([])
            room = size
        tasks[-1].append(block)
        room -= block.units
    return tasks


def _count(blocks: Iterable[Block]) -> int:
    return sum(block.units for block in blocks)


def _check_count(found: int, expected: int, noun: str) -> None:
    if found != expected:
        raise InputError(
            f"The fits got {found:,} {noun} where the panel had {expected:,}, so the data or the run's scratch "
            "table changed while it was being read. Run again; if the data is a DataFrame, first save it as a table."
        )
