"""What runs on Spark's executors: unpack a group, call the code that the local engine calls, pack the answer."""

from __future__ import annotations

import hmac
import pickle
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from backdate.core import limits
from backdate.core.arrays import Ints
from backdate.core.errors import InputError
from backdate.engines.packed_rows import unpack_rows
from backdate.fitting.fits import UnitFits
from backdate.fitting.jobs import pool_jobs
from backdate.fitting.locally import run_jobs
from backdate.fitting.plan import Plan
from backdate.panel.assemble import assemble_rows, early_donors
from backdate.panel.census import Census
from backdate.panel.model import POOL, Units
from backdate.panel.rows import Rows
from backdate.panel.rules import Rules
from backdate.results import tables
from backdate.results.schemas import SCHEMAS, stamp

PARCEL = "kind string, address string, payload binary"
"""The rows that both stages return. Arrays cross Spark whole, at a fraction of the cost of a row per cell."""

_UNITS_PER_BLOCK = 128


@dataclass(frozen=True)
class Block:
    """A parcel of treated units, as the driver needs to know it."""

    pool: str
    onset: int
    address: str
    units: int


@dataclass(frozen=True)
class Notes:
    """What one bucket tells the driver."""

    census: Census
    blocks: list[Block]


@dataclass(frozen=True)
class Packer:
    """Pickles parcels and signs them, because they rest in a table that others may be able to write."""

    key: bytes

    def parcels(self, contents: Iterable[tuple[str, str, Any]]) -> pd.DataFrame:
        rows = []
        for kind, address, content in contents:
            body = pickle.dumps(content, protocol=5)
            rows.append((kind, address, hmac.digest(self.key, body, "sha256") + body))
        return pd.DataFrame(rows, columns=["kind", "address", "payload"], dtype=object)

    def open(self, payload: Any) -> Any:
        signature, body = memoryview(payload)[:32], memoryview(payload)[32:]
        if not hmac.compare_digest(bytes(signature), hmac.digest(self.key, body, "sha256")):
            raise RuntimeError("The run's scratch table was changed while the run was using it.")
        return pickle.loads(body)


def pool_address(kind: str, pool: str) -> str:
    return f"{kind}:{pool}"


def prepare_bucket(packed: pd.DataFrame, rules: Rules, buckets: int, packer: Packer) -> pd.DataFrame:
    """Turn one hash bucket's rows into arrays: blocks of treated units, each pool's donors, and notes."""
    rows = unpack_rows(packed)
    bucket, coded = int(packed["bucket"].iloc[0]), Rows.of({role: rows[role] for role in rules.columns})
    try:
        n_units = len(coded.labels["unit"].values) - 1
        limits.check_spark_cells(n_units * buckets, len(rules.timeline.slots), len(rows) * buckets)
    except InputError as refusal:  # raised here, it would reach the user as a failed task
        return packer.parcels([("notes", str(bucket), refusal)])
    batch = assemble_rows(coded, rules)
    contents: list[tuple[str, str, Any]] = []
    blocks: list[Block] = []
    for pool, members in batch.treated.attributes.groupby(POOL).indices.items():
        members = members[np.argsort(batch.treated.onsets[members], kind="stable")]
        for start in range(0, len(members), _UNITS_PER_BLOCK):
            units = batch.treated.take(members[start : start + _UNITS_PER_BLOCK])
            blocks.append(Block(pool, int(units.onsets[0]), f"treated:{bucket}:{len(blocks)}", len(units)))
            contents.append(("treated", blocks[-1].address, units))
    # Whether not-yet-treated units serve is known only once every bucket has reported, so they stand by.
    may_serve = rules.settings.donors == "not_yet_treated" or (
        rules.settings.donors == "auto" and not len(batch.donors)
    )
    for kind, units in [
        ("donors", batch.donors),
        *([("early", early_donors(batch.treated))] if may_serve else []),
    ]:
        for pool, members in units.attributes.groupby(POOL).indices.items():
            contents.append(("donors", pool_address(kind, pool), units.take(members)))
    return packer.parcels([("notes", str(bucket), Notes(batch.census, blocks)), *contents])


def fit_task(parcels: pd.DataFrame, plan: Plan, packer: Packer) -> pd.DataFrame:
    """Fit one task's treated blocks on their pool. The weights travel apart, as the driver may not want them."""
    task, part, parts = (int(parcels[name].iloc[0]) for name in ("task", "part", "parts"))
    treated, donors = (
        _units(parcels["payload"][parcels["kind"] == kind], packer) for kind in ("treated", "donors")
    )
    fits = run_jobs(pool_jobs(treated, donors, plan, part, parts), threads=1)
    sums = replace(fits, units=[UnitFits.concat(fits.units)] if fits.units else [], weights=[])
    return packer.parcels(
        [("sums", str(task), sums), *(("weights", str(task), rows) for rows in fits.weights)]
    )


def unpack_table(
    batches: Iterator[pa.RecordBatch],
    name: str,
    strata: Mapping[str, Ints],
    labels: Sequence[str],
    packer: Packer,
) -> Iterator[pa.RecordBatch]:
    """Turn parcels into the rows of `weights`, `placebo_gaps` or `unit_effects`, less the ids."""

    def parts(task: str, content: Any) -> Iterator[pa.Table | pd.DataFrame]:
        if name == "weights":
            yield content
            return
        for units in content.units:
            if name == "placebo_gaps":
                yield from tables.placebo_gaps(units, strata[task])
            else:
                yield tables.unit_effects(units, np.array(labels, dtype=object)[units.onset], strata[task])

    for batch in batches:
        for task, payload in zip(batch["address"].to_pylist(), batch["payload"], strict=True):
            for rows in parts(task, packer.open(payload.as_buffer())):
                yield from stamp(name, rows, "", "").select(own_columns(name).names).to_batches()


def own_columns(name: str) -> pa.Schema:
    """A table's schema without `run_id` and `attempt_id`."""
    return pa.schema(list(SCHEMAS[name])[2:])


def _units(payloads: Iterable[bytes], packer: Packer) -> Units:
    """Join parcels in order of unit id, so that a task's answer does not depend on how they arrived."""
    units = Units.concat([packer.open(payload) for payload in payloads])
    return units.take(units.attributes["unit"].argsort().to_numpy())
