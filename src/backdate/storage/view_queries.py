"""The SQL of the views, which show finished runs only.

Each view reads the tables directly and no other view, so they can be made in any order by any number of jobs.
No column changes scale between rows: `total_*` is always in the outcome's units and `lift*` always a ratio.
"""

from __future__ import annotations

from collections.abc import Callable

from backdate.fitting.totals import ALL
from backdate.results.schemas import PUBLIC, SCHEMAS

_MONEY = (
    "spend, return_on_spend, return_on_spend_low, return_on_spend_high, break_even, clears_break_even, "
    "cost_per_outcome, cost_per_outcome_low, cost_per_outcome_high"
)
_RUN = (
    "study, run_id, attempt_id, finished_at, last_period, as_of, look, looks, is_latest, outcome, estimator, "
    "method, alpha, n_donors, n_left_out, answer, warnings, source, mlflow_run_id, guardrail, "
    "decide_at, interim, total_boundary, lift_boundary, sensitivity_breakdown, sensitivity_history"
)
_EFFECT = "verdict, metric, n_treated, lift, lift_low, lift_high, total_effect, total_low, total_high, p_value, reason"
_LATEST = {
    "trajectory": (
        "segment, period, period_index, date, units, treated_units, observed, counterfactual, gap, cumulative_gap"
    ),
    "event_study": (
        "segment, event_time, units, observed, counterfactual, gap, gap_low, gap_high, cumulative_gap, "
        "cumulative_low, cumulative_high"
    ),
    "unit_effects": (
        "unit, onset, status, reason, gap_sum, outcome_sum, periods, pre_rmse, outside_donors, attributes, "
        "members, spend, dose"
    ),
} | {name: ", ".join(f"`{column}`" for column in SCHEMAS[name].names[2:]) for name in PUBLIC}

# A run id has two rows for a moment while a repeat replaces it. The greater attempt id is the run.
# Dated periods sort as text, numbered ones by their number. A run that `as_of` holds back behind another
# run's data is a backfill: it joins the history and is not the latest.
_FINISHED = """
SELECT *,
  row_number() OVER (PARTITION BY study
    ORDER BY as_of IS NOT NULL AND look < looks, finished_at DESC, attempt_id DESC) = 1 AS is_latest
FROM (
  SELECT *, max(look) OVER (PARTITION BY study) AS looks
  FROM (
    SELECT *, get_json_object(settings, '$.as_of') AS as_of,
      get_json_object(settings, '$.outcome') AS outcome,
      dense_rank() OVER (PARTITION BY study ORDER BY try_cast(last_period AS DOUBLE), last_period) AS look
    FROM (SELECT *, max(attempt_id) OVER (PARTITION BY run_id) AS last_attempt FROM {runs})
    WHERE attempt_id = last_attempt))"""

_STORED_HEADLINES = """
SELECT run_id, attempt_id, segment, {effect}, adjusted_p_value, rough
FROM {intervals} WHERE headline AND verdict IS NOT NULL"""

# Format 1 stored neither verdict nor bounds. This is the rule of its release, and never changes.
# A later run comes here only through a view made before its columns were, and gets no verdict.
_FORMAT_1_HEADLINES = """
SELECT run_id, attempt_id, segment,
  CASE WHEN format_version > 1 THEN NULL
    WHEN total_low IS NULL THEN 'Cannot be judged'
    WHEN total_low <= 0 AND total_high >= 0 THEN 'No clear effect'
    WHEN doubted OR adjusted_p_value > alpha THEN IF(total_low > 0, 'Possible rise', 'Possible fall')
    ELSE IF(total_low > 0, 'Rise', 'Fall') END AS verdict,
  metric, n_treated,
  CASE WHEN is_ratio THEN total_effect / (observed - total_effect) END AS lift,
  CASE WHEN is_ratio AND total_high < observed THEN total_low / (observed - total_low) END AS lift_low,
  CASE WHEN is_ratio AND total_high < observed THEN total_high / (observed - total_high) END AS lift_high,
  total_effect, total_low, total_high, p_value, reason, adjusted_p_value, false AS rough
FROM (
  SELECT run_id, attempt_id, segment, r.alpha, r.format_version, t.metric, t.n_treated, t.total_effect, t.p_value,
    t.adjusted_p_value, t.reason, o.observed,
    t.metric = 'relative' AND o.observed > greatest(t.total_effect, 0) AS is_ratio,
    IF(t.metric = 'relative', least(t.low * o.observed, t.high * o.observed), t.low) AS total_low,
    IF(t.metric = 'relative', greatest(t.low * o.observed, t.high * o.observed), t.high) AS total_high,
    NOT coalesce(t.passes_rolling, t.bias_aware OR t.passes_bias_aware, false) AS doubted
  FROM (
    SELECT *,
      min(CASE WHEN method = 'rolling' THEN low > 0 OR high < 0 END) OVER methods AS passes_rolling,
      min(CASE WHEN bias_aware THEN low > 0 OR high < 0 END) OVER methods AS passes_bias_aware
    FROM (SELECT *, method IN ('placebo', 'studentized', 'rolling') AS bias_aware FROM {intervals})
    WINDOW methods AS (PARTITION BY run_id, attempt_id, segment)
  ) t
  JOIN (SELECT run_id, attempt_id, alpha, format_version FROM {runs}) r USING (run_id, attempt_id)
  LEFT JOIN (
    SELECT run_id, attempt_id, segment, sum(observed) AS observed
    FROM {event_study} WHERE event_time >= 0 GROUP BY run_id, attempt_id, segment
  ) o USING (run_id, attempt_id, segment)
  WHERE t.headline AND t.verdict IS NULL)"""

_ROUTINE = "coalesce(from_json(get_json_object(diagnostics, '$.routine_warnings'), 'array<string>'), array())"

# Formats 1 and 2 stored no grade. This is the readout's rule for them, and never changes.
_TRUST = """
SELECT run_id, attempt_id, coalesce(trust, CASE
    WHEN headline_finds IS NULL OR (excludes_zero AND NOT coalesce(check_finds, NOT rough AND confirmed))
      THEN 'unproven'
    WHEN size(array_except(warnings, routine)) > 0 OR check_finds IS NULL OR check_finds <> headline_finds
      OR (excludes_zero AND rough) OR NOT sees_bias OR check_width > 2 * width
      OR (headline_finds AND later_gap * total_effect < 0
        AND abs(later_gap) > (total_high - total_low) / 2 * sqrt(later_cells * mean_effect / total_effect))
      THEN 'with_care'
    ELSE 'yes' END) AS grade
FROM (SELECT *, {routine} AS routine FROM {runs})
JOIN (
  SELECT run_id, attempt_id,
    max(IF(headline, finds, NULL)) AS headline_finds, max(headline AND excludes_zero) AS excludes_zero,
    max(headline AND rough) AS rough, max(headline AND sees_bias) AS sees_bias,
    max(IF(headline, critical_value, NULL)) AS width,
    max(headline AND sees_bias) OR coalesce(min(IF(sees_bias AND answers, finds, NULL)), false) AS confirmed,
    max_by(finds, IF(is_check, headline, NULL)) AS check_finds,
    max_by(critical_value, IF(is_check, headline, NULL)) AS check_width
  FROM (
    SELECT *, excludes_zero AND NOT rough AS finds, NOT (excludes_zero AND rough) AS answers,
      method IN ('combined', 'rolling') AND low IS NOT NULL AND (headline OR NOT (excludes_zero AND rough)) AS is_check
    FROM (
      SELECT run_id, attempt_id, method, headline, low, critical_value, coalesce(rough, false) AS rough,
        low > 0 OR high < 0 AS excludes_zero, method IN ('placebo', 'studentized', 'rolling', 'combined') AS sees_bias
      FROM {intervals} WHERE segment = 'all'))
  GROUP BY run_id, attempt_id) USING (run_id, attempt_id)
LEFT JOIN (
  SELECT run_id, attempt_id, sum(gap) AS later_gap, sum(units) AS later_cells
  FROM {phases} WHERE segment = 'all' AND phase = 'after' GROUP BY run_id, attempt_id) USING (run_id, attempt_id)"""

# The warnings of a run without rows in `findings` have no code.
_FINDINGS = """
SELECT study, run_id, attempt_id, position, coalesce(code, 'uncoded') AS code,
  coalesce(severity, IF(array_contains(routine, warning), 'note', 'warning')) AS severity, warning AS message
FROM (
  SELECT study, run_id, attempt_id, {routine} AS routine, posexplode(warnings) AS (position, warning)
  FROM {runs} WHERE is_latest)
LEFT JOIN {findings} USING (run_id, attempt_id, position)"""


def definitions(table: Callable[[str], str]) -> dict[str, str]:
    """Each view's query. `table` gives a table, with all of today's columns, as it may follow FROM."""
    tables = {name: table(name) for name in ("runs", "intervals", *_LATEST)}
    runs = f"({_FINISHED.format(**tables)})"
    grades = f"LEFT JOIN ({_TRUST.format(routine=_ROUTINE, **tables)}) USING (run_id, attempt_id)"
    finished = f"SELECT {_RUN}, {_MONEY}, grade AS trust FROM {runs} {grades}"
    headlines = f"{_STORED_HEADLINES} UNION ALL {_FORMAT_1_HEADLINES}".format(effect=_EFFECT, **tables)
    effects = f"({finished}) r JOIN ({headlines}) t USING (run_id, attempt_id)"
    history = f"SELECT {_RUN}, {_EFFECT}, rough, {_MONEY}, trust FROM {effects} WHERE segment = '{ALL}'"
    latest = f"(SELECT study, run_id, attempt_id FROM {runs} WHERE is_latest) r"
    return {
        "finished_runs": finished,
        "run_history": history,
        "latest_runs": f"{history} AND is_latest",
        "latest_segments": (
            f"SELECT study, run_id, attempt_id, segment, {_EFFECT}, adjusted_p_value, rough, trust "
            f"FROM {effects} WHERE segment <> '{ALL}' AND is_latest"
        ),
        **{
            f"latest_{name}": (
                f"SELECT study, run_id, attempt_id, {columns} FROM {latest} "
                f"JOIN {tables[name]} t USING (run_id, attempt_id)"
            )
            for name, columns in _LATEST.items()
        },
        "latest_findings": _FINDINGS.format(runs=runs, findings=tables["findings"], routine=_ROUTINE),
    }
