"""Create the SQL views over an output's tables."""

from __future__ import annotations

import hashlib
import os
import random
import time
from functools import partial
from typing import TYPE_CHECKING, cast

from backdate.core.errors import InputError
from backdate.core.locations import as_output, is_catalog_name, quote
from backdate.results.schemas import SCHEMAS
from backdate.storage.opening import open_store
from backdate.storage.view_queries import definitions

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from backdate.storage.spark_store import SparkStore

__all__ = ["create_views"]

_DIGEST = "backdate.definition"
_TRIES = 4


def create_views(output: str | os.PathLike[str], spark: SparkSession | None = None) -> list[str]:
    """Create or update the dashboard's views over the tables of an output.

    Call it again once a run has added a table or a column; the job does so by itself.

    Args:
        output: A catalog schema, where the views are permanent, or a path, for temporary ones.
        spark: The session; by default the active one, or a new one.

    Returns:
        The names of the views.
    """
    from backdate.runtime.spark_session import get_spark

    location, spark = as_output(os.fspath(output), on_spark=True), spark or get_spark()
    store = cast("SparkStore", open_store(location, "spark", spark))
    if not store.has("runs") or not store.has("intervals"):
        raise InputError(
            f"There is no finished run in {store.location!r}. Run a study with that `output` first."
        )
    views = definitions(partial(_in_todays_form, store))
    for name, query in views.items():
        if is_catalog_name(location):
            _keep_trying(spark, store.sql_name(name), query)
        else:
            spark.sql(f"CREATE OR REPLACE TEMPORARY VIEW {quote(name)} AS {query}")
    return list(views)


def _in_todays_form(store: SparkStore, name: str) -> str:
    """A table with nulls for the columns that it lacks, and without rows if it is absent."""
    from pyspark.sql.pandas.types import from_arrow_type

    stored = (store.columns(name) or []) if store.has(name) else []
    columns = ", ".join(
        quote(each.name)
        if each.name in stored
        else f"CAST(NULL AS {from_arrow_type(each.type).simpleString()}) AS {quote(each.name)}"
        for each in SCHEMAS[name]
    )
    return f"(SELECT {columns} {f'FROM {store.sql_name(name)}' if stored else 'WHERE false'})"


def _keep_trying(spark: SparkSession, view: str, query: str) -> None:
    """A job that loses a race finds, on its next try, that the winner has done the work."""
    from pyspark.errors import PySparkException

    for tried in range(1, _TRIES + 1):
        try:
            return _ensure(spark, view, query)
        except PySparkException:
            if tried == _TRIES:
                raise
            time.sleep(random.uniform(0, 0.3 * tried))


def _ensure(spark: SparkSession, view: str, query: str) -> None:
    """Never drops a view, as CREATE OR REPLACE would: its readers and its grants are not disturbed."""
    digest = hashlib.sha256(query.encode()).hexdigest()[:16]
    stamp = f"TBLPROPERTIES ('{_DIGEST}' = '{digest}')"
    if not spark.catalog.tableExists(view):
        spark.sql(f"CREATE VIEW {view} {stamp} AS {query}")
        return
    stored = {row["key"]: row["value"] for row in spark.sql(f"SHOW TBLPROPERTIES {view}").collect()}
    if _DIGEST not in stored:
        raise InputError(f"{view} exists and backdate did not make it. Rename it or choose another `output`.")
    if stored[_DIGEST] != digest:
        spark.sql(f"ALTER VIEW {view} AS {query}")
        spark.sql(f"ALTER VIEW {view} SET {stamp}")
