"""Open the tables at an output."""

from __future__ import annotations

from typing import TYPE_CHECKING

from backdate.core.locations import as_output, is_catalog_name
from backdate.settings import Settings
from backdate.storage.store import Store

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


def open_store(location: str, engine: str | None = None, spark: SparkSession | None = None) -> Store:
    """The tables at `location`, through Spark if that is the engine or a catalog needs it."""
    on_spark = Settings(engine=engine).engine == "spark"
    location = as_output(location, on_spark)
    if not on_spark and not is_catalog_name(location):
        from backdate.storage.local_store import LocalStore

        return LocalStore(location)
    from backdate.runtime.spark_session import get_spark

    spark = spark or get_spark()
    from backdate.storage.spark_store import SparkStore

    return SparkStore(spark, location)
