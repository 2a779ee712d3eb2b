"""Read a Delta table without Spark."""

from __future__ import annotations

import pyarrow as pa
from deltalake import DeltaTable, QueryBuilder


def query(table: DeltaTable, columns: list[str] | None, predicate: str = "true") -> pa.Table:
    """Read a Delta table at the version it was opened at, deletion vectors and renamed columns honoured."""
    names = ", ".join('"' + name.replace('"', '""') + '"' for name in columns) if columns else "*"
    rows = pa.table(
        QueryBuilder()
        .register("source", table)
        .execute(f"SELECT {names} FROM source WHERE {predicate}")
        .read_all()
    )
    return rows.cast(pa.schema(field.with_type(_without_views(field.type)) for field in rows.schema))


def _without_views(kind: pa.DataType) -> pa.DataType:
    """The query engine returns text as views, which much of pyarrow cannot handle."""
    if pa.types.is_list(kind):
        return pa.list_(_without_views(kind.value_type))
    return pa.large_string() if kind == pa.string_view() else kind
