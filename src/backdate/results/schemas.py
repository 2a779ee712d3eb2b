"""The Delta tables, declared once. Dashboards depend on them, so columns and tables are only ever added."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd
import pyarrow as pa

from backdate.inference.intervals.combined import ERROR_PARTS
from backdate.settings import Settings

FORMAT_VERSION = 3

_TEXT, _REAL, _WHOLE, _FLAG = pa.string(), pa.float64(), pa.int64(), pa.bool_()
_KINDS = {str: _TEXT, float: _REAL, int: _WHOLE, bool: _FLAG}
_BOUNDS = dict.fromkeys(("total_low", "total_high", "lift_low", "lift_high"), _REAL)


def _table(**columns: pa.DataType) -> pa.Schema:
    return pa.schema({"run_id": _TEXT, "attempt_id": _TEXT, **columns})


SCHEMAS = {
    "placebo_gaps": _table(
        unit=_TEXT,
        shift=_WHOLE,
        gap_sum=_REAL,
        outcome_sum=_REAL,
        periods=_WHOLE,
        stratum=_WHOLE,
        pre_rmse=_REAL,
    ),
    "unit_effects": _table(
        unit=_TEXT,
        onset=_TEXT,
        onset_index=_WHOLE,
        status=_TEXT,
        reason=_TEXT,
        gap_sum=_REAL,
        outcome_sum=_REAL,
        abs_outcome_sum=_REAL,
        periods=_WHOLE,
        stratum=_WHOLE,
        pre_periods=_WHOLE,
        pre_level=_REAL,
        pre_median=_REAL,
        pre_sd=_REAL,
        pre_rmse=_REAL,
        outside_donors=_FLAG,
        intercept=_REAL,
        ridge_penalty=_REAL,
        attributes=_TEXT,
        members=_WHOLE,
        spend=_REAL,
        dose=_REAL,
    ),
    "weights": _table(unit=_TEXT, donor=_TEXT, weight=_REAL),
    "trajectory": _table(
        segment=_TEXT,
        period=_TEXT,
        period_index=_WHOLE,
        date=pa.date32(),
        units=_WHOLE,
        treated_units=_WHOLE,
        observed=_REAL,
        counterfactual=_REAL,
        gap=_REAL,
        cumulative_gap=_REAL,
        denominator=_REAL,
    ),
    "event_study": _table(
        segment=_TEXT,
        event_time=_WHOLE,
        units=_WHOLE,
        observed=_REAL,
        counterfactual=_REAL,
        gap=_REAL,
        gap_low=_REAL,
        gap_high=_REAL,
        cumulative_gap=_REAL,
        cumulative_low=_REAL,
        cumulative_high=_REAL,
        denominator=_REAL,
    ),
    "windows": _table(
        segment=_TEXT,
        shift=_WHOLE,
        scope=_TEXT,
        step=_WHOLE,
        units=_REAL,
        gap=_REAL,
        size=_REAL,
        gap_gap=_REAL,
        gap_size=_REAL,
        size_size=_REAL,
        donor_error=_REAL,
    ),
    "intervals": _table(
        segment=_TEXT,
        method=_TEXT,
        headline=_FLAG,
        metric=_TEXT,
        n_treated=_WHOLE,
        total_effect=_REAL,
        lift=_REAL,
        estimate=_REAL,
        low=_REAL,
        high=_REAL,
        p_value=_REAL,
        adjusted_p_value=_REAL,
        critical_value=_REAL,
        reason=_TEXT,
        rough=_FLAG,
        **_BOUNDS,
        verdict=_TEXT,
    ),
    "runs": _table(
        study=_TEXT,
        finished_at=pa.timestamp("us", "UTC"),
        format_version=_WHOLE,
        package_version=_TEXT,
        engine=_TEXT,
        source=_TEXT,
        input_version=_TEXT,
        last_period=_TEXT,
        estimator=_TEXT,
        method=_TEXT,
        metric=_TEXT,
        alpha=_REAL,
        n_treated=_WHOLE,
        n_donors=_WHOLE,
        n_left_out=_WHOLE,
        total_effect=_REAL,
        mean_effect=_REAL,
        relative_effect=_REAL,
        lift=_REAL,
        answer=_TEXT,
        warnings=pa.list_(_TEXT),
        settings=_TEXT,
        diagnostics=_TEXT,
        placebo_draws=pa.list_(_REAL),
        mlflow_run_id=_TEXT,
        **_BOUNDS,
        spend=_REAL,
        break_even=_REAL,
        clears_break_even=_FLAG,
        return_on_spend=_REAL,
        return_on_spend_low=_REAL,
        return_on_spend_high=_REAL,
        cost_per_outcome=_REAL,
        cost_per_outcome_low=_REAL,
        cost_per_outcome_high=_REAL,
        trust=_TEXT,
        sensitivity_breakdown=_REAL,
        sensitivity_history=_REAL,
        decide_at=_TEXT,
        interim=_FLAG,
        total_boundary=_REAL,
        lift_boundary=_REAL,
        guardrail=_TEXT,
    ),
}

KEYS = {
    "placebo_gaps": ["unit", "shift"],
    "unit_effects": ["unit"],
    "weights": ["unit", "donor"],
    "trajectory": ["segment", "period_index"],
    "event_study": ["segment", "event_time"],
    "windows": ["segment", "scope", "shift", "step"],
    "intervals": ["segment", "method"],
}
"""The tables that are written before `runs`, and what identifies a row within one run."""


@dataclass(frozen=True)
class OptionalTable:
    """A table that only some studies fill. It is made by the first that does, and until then reads as empty."""

    schema: pa.Schema
    keys: list[str]
    wanted: Callable[[Settings], object]
    """Whether a study may fill it. If not, a table of the user's under that name is not in the study's way."""
    public: bool = True
    """Whether it is a member of the result, with a key in `to_dict()`, a CSV file and a view `latest_<name>`."""
    fixed: bool = False
    """Whether no setting of the intervals changes it, so that `rebootstrap` keeps its rows."""


OPTIONAL = {
    "findings": OptionalTable(
        _table(position=_WHOLE, code=_TEXT, severity=_TEXT, message=_TEXT), ["position"], lambda study: True
    ),
    "phases": OptionalTable(
        _table(
            segment=_TEXT,
            phase=_TEXT,
            period=_TEXT,
            period_index=_WHOLE,
            date=pa.date32(),
            units=_WHOLE,
            observed=_REAL,
            counterfactual=_REAL,
            gap=_REAL,
            denominator=_REAL,
        ),
        ["segment", "period_index", "phase"],
        lambda study: study.end is not None or study.end_column or study.anticipation or study.cooldown,
        fixed=True,
    ),
    "contrasts": OptionalTable(
        _table(
            segment_by=_TEXT,
            segment=_TEXT,
            other=_TEXT,
            difference=_REAL,
            low=_REAL,
            high=_REAL,
            p_value=_REAL,
            adjusted_p_value=_REAL,
            winner=_TEXT,
            reason=_TEXT,
        ),
        ["segment_by", "segment", "other"],
        lambda study: study.segment_by,
    ),
    "dose_response": OptionalTable(
        _table(
            dose=_REAL,
            least_dose=_REAL,
            most_dose=_REAL,
            n_treated=_WHOLE,
            lift=_REAL,
            lift_low=_REAL,
            lift_high=_REAL,
            reason=_TEXT,
            slope=_REAL,
            slope_low=_REAL,
            slope_high=_REAL,
            trend_p_value=_REAL,
            trend=_TEXT,
            trend_reason=_TEXT,
        ),
        ["dose"],
        lambda study: study.dose,
    ),
    "ranks": OptionalTable(
        _table(
            unit=_TEXT,
            treated=_FLAG,
            pre_rmspe=_REAL,
            post_rmspe=_REAL,
            ratio=_REAL,
            rank=_WHOLE,
            p_value=_REAL,
        ),
        ["rank", "unit"],
        lambda study: "ranks" in study.checks,
        fixed=True,
    ),
    "leave_one_out": OptionalTable(
        _table(donor=_TEXT, weight=_REAL, total_effect=_REAL, lift=_REAL),
        ["donor"],
        lambda study: "leave_one_out" in study.checks,
        fixed=True,
    ),
    "outcomes": OptionalTable(
        _table(
            outcome=_TEXT,
            position=_WHOLE,
            n_treated=_WHOLE,
            total_effect=_REAL,
            lift=_REAL,
            **_BOUNDS,
            p_value=_REAL,
            adjusted_p_value=_REAL,
            verdict=_TEXT,
            trust=_TEXT,
            guardrail=_TEXT,
            guardrail_limit=_REAL,
            guardrail_low=_REAL,
            guardrail_high=_REAL,
            reason=_TEXT,
            warnings=_TEXT,
        ),
        ["position"],
        lambda study: study.other_outcomes or study.guardrails,
    ),
    "outcome_fits": OptionalTable(
        _table(outcome=_TEXT, name=_TEXT, part=_WHOLE, content=pa.binary()),
        ["outcome", "name", "part"],
        lambda study: study.outcomes[1:],
        public=False,
    ),
    "launches": OptionalTable(
        _table(
            launch=_TEXT,
            position=_WHOLE,
            n_treated=_WHOLE,
            total_effect=_REAL,
            lift=_REAL,
            **_BOUNDS,
            verdict=_TEXT,
            reason=_TEXT,
            part_of=_TEXT,
            onset=_TEXT,
            end=_TEXT,
            p_value=_REAL,
            adjusted_p_value=_REAL,
            spend=_REAL,
            clears_break_even=_FLAG,
            **{
                f"{name}{end}": _REAL
                for name in ("return_on_spend", "cost_per_outcome")
                for end in ("", "_low", "_high")
            },
            counted_share=_REAL,
            periods=_WHOLE,
            outcome_sum=_REAL,
            abs_outcome_sum=_REAL,
            standard_error=_REAL,
            freedom=_REAL,
        ),
        ["position"],
        lambda study: study.launches is not None,
    ),
    "launch_periods": OptionalTable(
        _table(launch=_TEXT, period=_TEXT, period_index=_WHOLE, date=pa.date32(), units=_WHOLE),
        ["launch", "period_index"],
        lambda study: study.launches is not None,
        public=False,
    ),
    "launch_overlap": OptionalTable(
        _table(launch=_TEXT, other=_TEXT, units=_WHOLE, share=_REAL),
        ["launch", "other"],
        lambda study: study.launches is not None,
        public=False,
    ),
    "check_gaps": OptionalTable(
        _table(check=_TEXT, unit=_TEXT, period=_TEXT, period_index=_WHOLE, gap=_REAL),
        ["check", "unit", "period_index"],
        lambda study: study.checks,
        public=False,
        fixed=True,
    ),
    "error_parts": OptionalTable(
        _table(**{name: _KINDS[kind] for name, kind in ERROR_PARTS.items()}),
        [name for name, kind in ERROR_PARTS.items() if kind is not float],
        lambda study: study.traits.supports("combined"),
        public=False,
    ),
}
SCHEMAS |= {name: table.schema for name, table in OPTIONAL.items()}
KEYS |= {name: table.keys for name, table in OPTIONAL.items()}
PUBLIC = [name for name, table in OPTIONAL.items() if table.public]


def stamp(name: str, rows: pa.Table | pd.DataFrame, run_id: str, attempt_id: str) -> pa.Table:
    """Put `rows` in the schema of table `name`: add the ids, and nulls for the columns they lack."""
    ids = {"run_id": run_id, "attempt_id": attempt_id}
    present = set(rows.column_names if isinstance(rows, pa.Table) else rows.columns)

    def column(spec: pa.Field) -> pa.Array:
        if spec.name in ids:
            return pa.repeat(ids[spec.name], len(rows))
        if spec.name not in present:
            return pa.nulls(len(rows), spec.type)
        values = rows[spec.name]
        return (values if isinstance(rows, pa.Table) else pa.array(values, from_pandas=True)).cast(spec.type)

    return pa.table([column(spec) for spec in SCHEMAS[name]], schema=SCHEMAS[name])


def as_frame(name: str, rows: pa.Table | pd.DataFrame, run_id: str) -> pd.DataFrame:
    """Table `name` as a result shows it: in the order of its keys, the whole cohort first."""
    frame = stamp(name, rows, run_id, "").drop_columns("attempt_id").to_pandas()
    frame = frame.sort_values(KEYS[name], ignore_index=True)
    if "segment" in frame:
        frame = frame.sort_values(
            "segment", key=lambda names: names != "all", kind="stable", ignore_index=True
        )
    return frame
