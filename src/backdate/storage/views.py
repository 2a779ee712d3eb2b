"""SQL views over the Delta tables that show finished runs only.

Each view reads the tables directly and no other view, so they can be made in any order by any number of jobs.
No column changes scale between rows: `total_*` is always in the outcome's units and `lift*` always a ratio.
"""

from __future__ import annotations

import hashlib
import os
import random
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from backdate.core.errors import InputError
from backdate.core.locations import is_catalog_name, local_path, on_databricks, quote, quoted_name
from backdate.fitting.totals import ALL
from backdate.settings.methods import INTERVALS

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

__all__ = ["create_views"]

_DIGEST = "backdate.definition"
_TRIES = 4

# A run id has two rows for a moment while a repeat replaces it. The greater attempt id is the run.
# Dated periods sort as text, numbered ones by their number. A run that `as_of` holds back behind another
# run's data is a backfill: it joins the history and is not the latest.
_FINISHED = """
SELECT study, run_id, attempt_id, finished_at, last_period, as_of, look, looks,
  row_number() OVER (PARTITION BY study
    ORDER BY as_of IS NOT NULL AND look < looks, finished_at DESC, attempt_id DESC) = 1 AS is_latest,
  outcome, estimator, method, alpha, n_donors, n_left_out, answer, warnings, source, mlflow_run_id
FROM (
  SELECT *, max(look) OVER (PARTITION BY study) AS looks
  FROM (
    SELECT *, get_json_object(settings, '$.as_of') AS as_of,
      get_json_object(settings, '$.outcome') AS outcome,
      dense_rank() OVER (PARTITION BY study ORDER BY try_cast(last_period AS DOUBLE), last_period) AS look
    FROM (SELECT *, max(attempt_id) OVER (PARTITION BY run_id) AS last_attempt FROM {runs})
    WHERE attempt_id = last_attempt))"""

_SAME_ATTEMPT = "r.run_id = t.run_id AND r.attempt_id = t.attempt_id"

# A row per run and segment, with the headline interval carried to totals and lifts as the readout does.
_EFFECTS = """
SELECT *,
  CASE WHEN is_ratio THEN total_effect / (observed - total_effect) END AS lift,
  CASE WHEN is_ratio AND total_high < observed THEN total_low / (observed - total_low) END AS lift_low,
  CASE WHEN is_ratio AND total_high < observed THEN total_high / (observed - total_high) END AS lift_high,
  CASE WHEN total_low IS NULL THEN 'Cannot be judged'
    WHEN total_low <= 0 AND total_high >= 0 THEN 'No clear effect'
    WHEN doubted OR adjusted_p_value > alpha THEN IF(total_low > 0, 'Possible rise', 'Possible fall')
    ELSE IF(total_low > 0, 'Rise', 'Fall') END AS verdict
FROM (
  SELECT r.*, t.segment, t.metric, t.n_treated, t.total_effect, t.p_value, t.adjusted_p_value, t.reason,
    o.observed, t.metric = 'relative' AND o.observed > greatest(t.total_effect, 0) AS is_ratio,
    IF(t.metric = 'relative', least(t.low * o.observed, t.high * o.observed), t.low) AS total_low,
    IF(t.metric = 'relative', greatest(t.low * o.observed, t.high * o.observed), t.high) AS total_high,
    NOT coalesce(t.passes_rolling, t.method IN {bias_aware} OR t.passes_bias_aware, false) AS doubted
  FROM ({finished}) r
  JOIN (
    SELECT *,
      min(CASE WHEN method = 'rolling' THEN low > 0 OR high < 0 END) OVER methods AS passes_rolling,
      min(CASE WHEN method IN {bias_aware} THEN low > 0 OR high < 0 END) OVER methods AS passes_bias_aware
    FROM {intervals} WINDOW methods AS (PARTITION BY run_id, attempt_id, segment)
  ) t ON {same_attempt} AND t.headline
  LEFT JOIN (
    SELECT run_id, attempt_id, segment, sum(observed) AS observed
    FROM {event_study} WHERE event_time >= 0 GROUP BY run_id, attempt_id, segment
  ) o ON r.run_id = o.run_id AND r.attempt_id = o.attempt_id AND t.segment = o.segment)"""

_EFFECT_COLUMNS = (
    "verdict, metric, n_treated, lift, lift_low, lift_high, total_effect, total_low, total_high, "
    "p_value, reason"
)
_RUN_COLUMNS = (
    "study, run_id, attempt_id, finished_at, last_period, as_of, look, looks, is_latest, outcome, estimator, "
    f"method, alpha, n_donors, n_left_out, answer, warnings, source, mlflow_run_id, {_EFFECT_COLUMNS}"
)


def create_views(output: str | os.PathLike[str], spark: SparkSession | None = None) -> list[str]:
    """Create or update the views over the tables at `output`, and return their names.

    In a catalog schema they are permanent. Over a path they are temporary views of the Spark session.
    """
    from backdate.runtime.spark_session import get_spark
    from backdate.storage.opening import open_store

    location, spark = os.fspath(output), spark or get_spark()
    if "attempt_id" not in (open_store(location, "spark", spark).columns("runs") or []):
        raise InputError(f"There is no finished run in {location!r}. Run a study with that `output` first.")
    if is_catalog_name(location):
        schema = quoted_name(location)
        views = _definitions(lambda table: f"{schema}.{quote(table)}")
        for name, query in views.items():
            _keep_trying(spark, f"{schema}.{quote(name)}", query)
    else:
        root = str(location if on_databricks() else local_path(location) or location).rstrip("/")
        views = _definitions(lambda table: "delta." + quote(f"{root}/{table}"))
        for name, query in views.items():
            spark.sql(f"CREATE OR REPLACE TEMPORARY VIEW {quote(name)} AS {query}")
    return list(views)


def _definitions(table: Callable[[str], str]) -> dict[str, str]:
    """Each view's query. `table` gives the quoted name of a table."""
    finished = _FINISHED.format(runs=table("runs"))
    effects = _EFFECTS.format(
        finished=finished,
        intervals=table("intervals"),
        event_study=table("event_study"),
        bias_aware=tuple(name for name, traits in INTERVALS.items() if traits.sees_bias),
        same_attempt=_SAME_ATTEMPT,
    )

    def latest(name: str, columns: str) -> str:
        return (
            f"SELECT r.study, r.run_id, r.attempt_id, {columns} FROM ({finished}) r "
            f"JOIN {table(name)} t ON {_SAME_ATTEMPT} WHERE r.is_latest"
        )

    history = f"SELECT {_RUN_COLUMNS} FROM ({effects}) WHERE segment = '{ALL}'"
    return {
        "finished_runs": finished,
        "run_history": history,
        "latest_runs": f"{history} AND is_latest",
        "latest_segments": (
            f"SELECT study, run_id, attempt_id, segment, {_EFFECT_COLUMNS}, adjusted_p_value "
            f"FROM ({effects}) WHERE segment <> '{ALL}' AND is_latest"
        ),
        "latest_trajectory": latest(
            "trajectory",
            "segment, period, period_index, date, units, treated_units, observed, counterfactual, gap, "
            "cumulative_gap",
        ),
        "latest_event_study": latest(
            "event_study",
            "segment, event_time, units, observed, counterfactual, gap, gap_low, gap_high, cumulative_gap, "
            "cumulative_low, cumulative_high",
        ),
        "latest_unit_effects": latest(
            "unit_effects",
            "unit, onset, status, reason, gap_sum, outcome_sum, periods, pre_rmse, outside_donors, "
            "attributes",
        ),
    }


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
