"""A pandas frame as canonical rows: one coded or numeric column for each role."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from backdate.core import limits
from backdate.core.arrays import Floats
from backdate.core.errors import InputError
from backdate.panel.schema.columns import Layout, find_layout, holds_amounts
from backdate.parsing.amounts import NUMBER, WORD, amounts, shapes_of
from backdate.parsing.text import Coded, as_text, encode
from backdate.parsing.time_text import JOINT
from backdate.settings import Settings

PLAIN_SPARK_TYPES = ("string", "tinyint", "smallint", "int", "bigint")
"""What `plain_columns` picks, as Spark names it."""


@dataclass(frozen=True)
class Rows:
    labels: dict[str, Coded]
    """The unit, time, flag, onset, pool and segment columns, by role."""
    amounts: dict[str, Floats | Coded]
    """The outcome and stratify columns, coded while they are text."""

    @staticmethod
    def of(columns: dict[str, pd.Series]) -> Rows:
        return Rows(
            {role: encode(column) for role, column in columns.items() if not holds_amounts(role)},
            {role: amounts(column) for role, column in columns.items() if holds_amounts(role)},
        )


def from_arrow(table: pa.Table) -> pd.DataFrame:
    """Convert without a Python object for each row, and without rounding long ids that have nulls."""

    def kept(kind: pa.DataType) -> pd.ArrowDtype | None:
        exact = pa.types.is_integer(kind) or pa.types.is_decimal(kind) or pa.types.is_boolean(kind)
        return pd.ArrowDtype(kind) if exact or kind in (pa.string(), pa.large_string()) else None

    return table.to_pandas(ignore_metadata=True, date_as_object=False, types_mapper=kept)


def plain_columns(schema: pa.Schema) -> set[int]:
    """The columns of text or whole numbers, which are safe to load although the study does not name them."""
    kinds = (kind.value_type if pa.types.is_dictionary(kind) else kind for kind in schema.types)
    return {
        at
        for at, kind in enumerate(kinds)
        if pa.types.is_integer(kind) or kind in (pa.string(), pa.large_string())
    }


def flatten(frame: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Turn named index levels into columns, and return the frame with its headers as text."""
    if levels := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(levels)
    # A pivot leaves headers such as ("sales", 2019) and ("store", "").
    parts = (name if isinstance(name, tuple) else (name,) for name in frame.columns)
    return frame, [next(filter(None, map(as_text, reversed(part))), "") for part in parts]


def lay_out(frame: pd.DataFrame, settings: Settings) -> tuple[pd.DataFrame, Layout]:
    frame, names = flatten(frame)
    layout = find_layout(names, settings)
    if not len(frame):
        raise no_rows()
    limits.check_local_rows(len(frame) * layout.cells_per_row, "The panel")
    if units := tuple(at for at in layout.units if not _is_remarks(frame.iloc[:, at])):
        layout = replace(layout, units=units)
    if layout.spread:
        blank = (at for at in range(layout.spread[0], len(names)) if not names[at])
        layout = replace(
            layout, headless=tuple(at for at in blank if len(encode(frame.iloc[:, at]).values) > 1)
        )
    return frame, layout


def _is_remarks(column: pd.Series) -> bool:
    """Whether a column has words, and no number at all."""
    values = amounts(column)
    return isinstance(values, Coded) and WORD in shapes_of(values.values) and not values.like(NUMBER).any()


def no_rows() -> InputError:
    return InputError("The panel has columns but no rows. Check the source and any filter on it.")


def canonical_rows(frame: pd.DataFrame, layout: Layout) -> Rows:
    """Code the columns of a study. A wide table becomes long, column after column."""
    columns = {role: frame.iloc[:, at] for role, at in layout.positions.items()}
    rows = Rows.of(columns | {"time": time_column(frame, layout)} if layout.time_parts else columns)
    if not layout.spread:
        return rows

    def repeat(column: Coded) -> Coded:
        return Coded(np.tile(column.codes, len(layout.spread)), column.values)

    headers = encode(pd.Series([layout.names[at] for at in layout.spread]))
    labels = {role: repeat(column) for role, column in rows.labels.items()}
    labels[layout.across] = Coded(np.repeat(headers.codes, len(frame)), headers.values)
    numbers = {
        role: repeat(column) if isinstance(column, Coded) else np.tile(column, len(layout.spread))
        for role, column in rows.amounts.items()
    }
    return Rows(labels, numbers | {"outcome": amounts(stack(frame, layout.spread))})


def time_column(frame: pd.DataFrame, layout: Layout) -> pd.Series:
    """Return the time of each row, with `JOINT` between its parts if it has several columns."""
    if not layout.time_parts:
        return frame.iloc[:, layout.positions["time"]]
    parts = [encode(frame.iloc[:, at]) for at in layout.time_parts]
    shape = [len(part.values) for part in parts]
    codes, distinct = pd.factorize(np.ravel_multi_index([part.codes for part in parts], shape))
    texts = [part.texts[at] for part, at in zip(parts, np.unravel_index(distinct, shape), strict=True)]
    return pd.Series(np.array(list(map(JOINT.join, zip(*texts, strict=True))), object)[codes], dtype=object)


def stack(frame: pd.DataFrame, positions: tuple[int, ...]) -> pd.Series:
    """Put columns end to end."""
    return pd.concat([frame.iloc[:, at] for at in positions], ignore_index=True)
