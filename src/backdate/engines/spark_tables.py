"""Expand the stored fits into the tables with rows for each unit, on the executors."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema

from backdate.core.arrays import Floats, Ints
from backdate.engines.parcels import Packer, from_batches
from backdate.fitting.fits import UnitFits
from backdate.results import tables
from backdate.results.schemas import SCHEMAS, stamp

if TYPE_CHECKING:
    from backdate.results.data import ResultTables


@dataclass(frozen=True)
class StoredFits:
    """One fitting's parcels in a scratch table."""

    parcels: DataFrame
    has_weights: bool
    gaps: dict[str, pd.Series]
    """By task: the `gap_sum` of its units, indexed by their ids."""

    def are(self, units: UnitFits) -> bool:
        """Whether the study's answer rests on these fits. An estimator may fit twice, or blend on the driver."""
        own: Floats = pd.concat(self.gaps.values()).reindex(units.attributes["unit"]).to_numpy()
        return sum(map(len, self.gaps.values())) == len(units) and np.array_equal(own, units.gap_sum)


def expanded_tables(
    stored: StoredFits, conclusion: ResultTables, attempt_id: str, labels: Sequence[str], packer: Packer
) -> dict[str, Callable[[], Any]]:
    """`placebo_gaps`, `unit_effects` and, where they were left on the executors, `weights`."""
    position = pd.Index(conclusion.units.attributes["unit"])
    compact = conclusion.strata.astype(np.min_scalar_type(conclusion.strata.max()))
    strata = {task: compact[position.get_indexer(gaps.index)] for task, gaps in stored.gaps.items()}
    ids = conclusion.result.run_id, attempt_id

    def rows(name: str, kind: str) -> DataFrame:
        # The pieces of a parcel may lie in different parts of the table.
        parcels = stored.parcels.where(F.col("kind") == kind).repartition("address")
        unpacked = parcels.mapInArrow(
            lambda batches: _unpack(iter(batches), name, strata, labels, packer),
            from_arrow_schema(_own_columns(name)),
        )
        return unpacked.select(F.lit(ids[0]).alias("run_id"), F.lit(ids[1]).alias("attempt_id"), "*")

    def unit_effects() -> DataFrame:
        fitted = rows("unit_effects", "sums")
        if conclusion.left_out.empty:
            return fitted
        left_out = stamp("unit_effects", conclusion.left_out, *ids)
        return fitted.union(fitted.sparkSession.createDataFrame(left_out))

    weights = {"weights": lambda: rows("weights", "weights")} if stored.has_weights else {}
    return {"placebo_gaps": lambda: rows("placebo_gaps", "sums"), "unit_effects": unit_effects, **weights}


def _unpack(
    batches: Iterator[pa.RecordBatch],
    name: str,
    strata: Mapping[str, Ints],
    labels: Sequence[str],
    packer: Packer,
) -> Iterator[pa.RecordBatch]:
    """Turn parcels into the rows of a table, less the ids."""

    def parts(task: str, content: Any) -> Iterator[pa.Table | pd.DataFrame]:
        if name == "weights":
            yield content
            return
        for units in content.units:
            if name == "placebo_gaps":
                yield from tables.placebo_gaps(units, strata[task])
            else:
                yield tables.unit_effects(units, np.array(labels, dtype=object)[units.onset], strata[task])

    for parcel in from_batches(batches):
        for rows in parts(parcel.address, packer.open(parcel)):
            yield from stamp(name, rows, "", "").select(_own_columns(name).names).to_batches()


def _own_columns(name: str) -> pa.Schema:
    """A table's schema without `run_id` and `attempt_id`."""
    return pa.schema(list(SCHEMAS[name])[2:])
