"""What runs on Spark's executors: open parcels, call the code that the local engine calls, pack the answer."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from backdate.core.arrays import Floats, Ints
from backdate.core.blocked import Blocked
from backdate.engines.packed_rows import unpack_rows
from backdate.engines.parcels import Packer, Parcel
from backdate.fitting.blocks import Work
from backdate.fitting.fits import FitOutput, UnitFits
from backdate.fitting.jobs import pool_jobs, without_series
from backdate.fitting.locally import add_jobs, run_jobs, treated_jobs
from backdate.fitting.plan import Plan
from backdate.panel.assembly.assemble import assemble_rows, early_donors
from backdate.panel.census import Census
from backdate.panel.model import POOL, Units
from backdate.panel.schema.rows import Rows
from backdate.panel.schema.rules import Rules

TREATED, NEW, DONORS, EARLY = "treated", "new", "donors", "early"
"""The kinds of parcel that hold units. The new ones are `Assembled.newcomers`, and the early ones `early_donors`."""

_UNITS_PER_BLOCK = 128
_COLUMNS_AT_ONCE = 4
_CELLS_TO_JOIN = 1_000_000  # a larger pool is read from its parcels, straight into the solver


@dataclass(frozen=True)
class Block:
    """A parcel of units, as the driver needs to know it."""

    kind: str
    pool: str
    onset: int
    address: str
    units: int


@dataclass(frozen=True)
class Notes:
    """What one bucket tells the driver."""

    census: Census
    blocks: list[Block]


def prepare_bucket(packed: pd.DataFrame, questions: Sequence[Rules], packer: Packer) -> Iterator[Parcel]:
    """Read one hash bucket's rows, and put each question to them. An address starts with its question's number."""
    rows, bucket = Rows.of(dict(unpack_rows(packed).items())), packed["bucket"].iloc[0]
    for number, rules in enumerate(questions):
        yield from _answer(rows, rules, f"{number}/{bucket}", packer)


def _answer(rows: Rows, rules: Rules, origin: str, packer: Packer) -> Iterator[Parcel]:
    """Blocks of treated units, each pool's donors, and notes."""
    batch = assemble_rows(rows, rules)
    settings, groups = (
        rules.settings,
        [(TREATED, batch.treated), (DONORS, batch.donors), (NEW, batch.newcomers)],
    )
    # Who serves and who is fitted is known only once every bucket has reported, so some units stand by.
    if settings.donors == "not_yet_treated" or (
        settings.donors == "auto" and not settings.traits.takes_sequential_donors and not len(batch.donors)
    ):
        groups.append((EARLY, early_donors(batch.treated, settings)))
    blocks = []
    for kind, units in groups:
        for block, parcel in pack_units(kind, units, origin, packer):
            blocks.append(block)
            yield parcel
    yield packer.pack("notes", "", origin, 0, Notes(batch.census, blocks))


def pack_units(kind: str, units: Units, origin: str, packer: Packer) -> Iterator[tuple[Block, Parcel]]:
    """A parcel for each pool's donors, or several for its treated units, each of neighbouring onsets."""
    size = _UNITS_PER_BLOCK if kind == TREATED else len(units)
    for pool, members in units.attributes.groupby(POOL).indices.items():
        members = members[np.argsort(units.onsets[members], kind="stable")]
        for start in range(0, len(members), size):
            part = units.take(members[start : start + size])
            parcel = packer.pack(kind, pool, f"{origin}:{kind}:{members[start]}", len(part), part)
            yield Block(kind, parcel.pool, int(part.onsets[0]), parcel.address, len(part)), parcel


def sum_task(
    task: int, parcels: Sequence[Parcel], work: Work[Any], jobs_of: Callable[..., Any], packer: Packer
) -> Iterator[Parcel]:
    """Add up `work` over the task's units, pool by pool."""
    for pool, units, state in _by_pool(parcels, packer):
        jobs = jobs_of(work, units, state)
        yield packer.pack("sums", pool, str(task), len(units), add_jobs(jobs, threads=1))


def combine_task(task: int, parcels: Sequence[Parcel], packer: Packer) -> Iterator[Parcel]:
    """Add up the sums of several tasks."""
    for pool, units, sums in added(parcels, packer):
        yield packer.pack("sums", pool, str(task), units, sums)


def added(parcels: Sequence[Parcel], packer: Packer) -> Iterator[tuple[str, int, Any]]:
    """Each pool, its number of units, and its sums added in the parcels' order."""
    for pool, group in groupby(parcels, key=lambda parcel: parcel.pool):
        parts = list(group)
        yield pool, sum(part.units for part in parts), reduce(operator.add, map(packer.open, parts))


def score_task(
    task: int, parcels: Sequence[Parcel], work: Work[FitOutput], packer: Packer
) -> Iterator[Parcel]:
    """Fit the task's treated units from their pools' state."""
    jobs = (job for _, units, state in _by_pool(parcels, packer) for job in treated_jobs(work, units, state))
    treated = sum(parcel.units for parcel in parcels)
    yield packer.pack("sums", "", str(task), treated, _compact(run_jobs(jobs, threads=1)))


def fit_task(
    task: int, parcels: Sequence[Parcel], share: tuple[int, int], plan: Plan, packer: Packer
) -> Iterator[Parcel]:
    """Fit one task's treated blocks on their pool. The weights travel apart, as the driver may not want them.

    `share` is the task's number among those of its pool, and how many they are.
    """
    of_treated = [parcel for parcel in parcels if parcel.kind == TREATED]
    of_donors = [parcel for parcel in parcels if parcel.kind != TREATED]
    if not of_treated or not of_donors:
        return
    treated = joined(of_treated, packer)
    small = sum(parcel.units for parcel in of_donors) * plan.n_periods <= _CELLS_TO_JOIN
    if small or (plan.keep_donors and share[0] == 0):
        donors, outcomes = joined(of_donors, packer), None
    else:
        donors, outcomes = left_packed(of_donors, packer)
    fits = run_jobs(pool_jobs(treated, donors, plan, *share, outcomes), threads=1)
    yield packer.pack("sums", "", str(task), len(treated), _compact(replace(fits, weights=[])))
    yield packer.pack("pool", parcels[0].pool, str(task), len(donors), None)
    for rows in fits.weights:
        yield packer.pack("weights", "", str(task), 0, rows)


def joined(parcels: Sequence[Parcel], packer: Packer) -> Units:
    """The parcels' units in order of id. Their series are written once, into arrays of the final size."""
    size, start = sum(parcel.units for parcel in parcels), 0
    attributes, onsets, grids = [], [], {}
    for parcel in parcels:
        part = packer.open(parcel)
        attributes.append(part.attributes)
        onsets.append(part.onsets)
        for name in ("outcomes", "denominators", "recorded"):
            if (values := getattr(part, name)) is not None:
                if name not in grids:
                    grids[name] = np.empty((size, values.shape[1]))
                grids[name][start : start + len(part)] = values
        start += len(part)
    table = pd.concat(attributes, ignore_index=True)
    order = table["unit"].argsort().to_numpy()
    for grid in grids.values():
        for first in range(0, grid.shape[1], _COLUMNS_AT_ONCE):
            columns = slice(first, first + _COLUMNS_AT_ONCE)
            grid[:, columns] = grid[order, columns]
    return Units(table.iloc[order].reset_index(drop=True), onsets=np.concatenate(onsets)[order], **grids)


def left_packed(parcels: Sequence[Parcel], packer: Packer) -> tuple[Units, Blocked]:
    """The parcels' units in order of id, without series, and their outcomes, unpacked anew at each reading."""
    units = Units.concat([without_series(packer.open(parcel)) for parcel in parcels])
    order = units.attributes["unit"].argsort().to_numpy()
    places = np.split(np.argsort(order), np.cumsum([parcel.units for parcel in parcels])[:-1])

    def read() -> Iterator[tuple[Ints, Floats]]:
        for rows, parcel in zip(places, parcels, strict=True):
            for some, block in Blocked.of(packer.open(parcel).outcomes).read():
                yield rows[some], block

    return units.take(order), Blocked((len(units), packer.open(parcels[0]).outcomes.shape[1]), read)


def _by_pool(parcels: Sequence[Parcel], packer: Packer) -> Iterator[tuple[str, Units, Any]]:
    """Each pool with its units and its state."""
    for pool, group in groupby(parcels, key=lambda parcel: parcel.pool):
        state, *blocks = sorted(group, key=lambda parcel: parcel.kind != "state")
        if blocks:
            yield pool, joined(blocks, packer), packer.open(state)


def _compact(fits: FitOutput) -> FitOutput:
    return replace(fits, units=[UnitFits.concat(fits.units)] if fits.units else [])
