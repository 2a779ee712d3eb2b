"""The settings of a study: their names, defaults and help texts."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

from backdate.core.masking import without_password
from backdate.settings.checks import (
    Check,
    amount_or_column,
    any_of,
    between,
    columns,
    flag,
    lift_limits,
    one_of,
    period,
    periods,
    table,
    text,
    texts,
    whole,
)
from backdate.settings.combinations import check_combination
from backdate.settings.methods import DEFAULT_ESTIMATOR, ESTIMATORS, INTERVALS, EstimatorTraits

INTERVAL_SETTINGS = (
    "intervals",
    "metric",
    "alpha",
    "replicates",
    "strata",
    "stratify_by",
    "max_draws_per_unit",
    "seed",
    "break_even",
)
"""The settings that can change after the fits are done."""

MAX_REPLICATES = 1_000_000


class _Unnamed(tuple[str, ...]):
    """The intervals of a study that names none. They follow the estimator when that is replaced."""


def _intervals(name: str, value: Any) -> tuple[str, ...]:
    return value if isinstance(value, _Unnamed) else any_of(*INTERVALS)(name, value)


def _setting(default: Any, check: Check, group: str, help: str) -> Any:
    return field(default=default, metadata={"check": check, "group": group, "help": help})


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Every setting of a study, checked and normalised. `Study` adds the verbs."""

    data: str | None = _setting(None, text, "data", "a file, a Delta path or catalog.schema.table")
    unit: str = _setting("unit", text, "data", "column that names the unit")
    time: str = _setting("time", columns, "data", "column that names the period, or two such as year,week")
    outcome: str = _setting("outcome", text, "data", "column to measure")
    denominator: str | None = _setting(
        None, text, "data", "column by which the outcome becomes a rate, such as visits"
    )
    logged: bool | None = _setting(None, flag, "data", "whether the outcome is a natural log")
    other_outcomes: tuple[str, ...] = _setting((), texts, "data", "more columns, each studied like `outcome`")
    guardrails: Mapping[str, float] | None = _setting(
        None,
        lift_limits,
        "data",
        "columns and their worst acceptable lifts, such as margin=-0.02,refunds=0.05",
    )

    treated_column: str | None = _setting(None, text, "treatment", "0/1 column that turns on at the onset")
    onset_column: str | None = _setting(
        None, text, "treatment", "column with each unit's first treated period, blank if never"
    )
    treated: tuple[str, ...] = _setting((), texts, "treatment", "treated units, which share `onset`")
    onset: Any = _setting(None, period, "treatment", "first treated period of the `treated` units")
    assignments: Any = _setting(None, table, "treatment", "a second file or table of unit and onset")
    launches: Any = _setting(
        None, table, "treatment", "a second file or table of unit, launch and onset, and maybe end and spend"
    )
    exclude: tuple[str, ...] = _setting((), texts, "treatment", "units that are neither treated nor donors")
    design: str = _setting(
        "observational",
        one_of("observational", "randomized", "targeted", "self_selected"),
        "treatment",
        "how the treated were chosen: randomized, targeted (by a rule on the data), self_selected or observational",
    )
    cluster_by: str | None = _setting(
        None, text, "treatment", "column of the groups, such as stores, in which units were treated"
    )

    dose: str | None = _setting(
        None, text, "treatment", "numeric column of the panel or of `assignments`, fixed when a unit starts"
    )

    end: Any = _setting(None, period, "campaign", "the campaign's last period")
    end_column: str | None = _setting(
        None, text, "campaign", "column of the panel or of `assignments` with each unit's last period"
    )
    cooldown: int = _setting(0, whole(0, 10**6), "campaign", "periods after the end that still count")
    anticipation: int = _setting(
        0,
        whole(0, 10**6),
        "campaign",
        "periods before each onset that count neither in the fit nor in the effect",
    )
    skip_periods: tuple[str, ...] = _setting(
        (), periods, "campaign", "periods to leave out, or ranges such as 2024-12-23..2024-12-30"
    )
    spend: float | str | None = _setting(
        None, amount_or_column, "campaign", "the campaign's cost, negative for a cut: a number or a column"
    )
    break_even: float = _setting(
        1.0, between(0, math.inf), "campaign", "the return on spend at which the campaign pays for itself"
    )

    estimator: str = _setting(
        DEFAULT_ESTIMATOR,
        one_of(*ESTIMATORS),
        "model",
        "one of " + ", ".join(ESTIMATORS) + "; start with auto",
    )
    ridge: float | None = _setting(
        None, between(0, math.inf), "model", "penalty of `augmented`, as a share of the donors' variation"
    )
    horizon: int | None = _setting(None, whole(1), "model", "periods after each onset that count")
    donors: str = _setting(
        "auto",
        one_of("auto", "never_treated", "not_yet_treated", "sequential"),
        "model",
        "never_treated, not_yet_treated, sequential, or auto, which picks by the estimator and the onsets",
    )
    donors_by: str | None = _setting(None, text, "model", "column; units take donors from their own group")
    segment_by: tuple[str, ...] = _setting(
        (), texts, "model", "columns whose values each get an effect; `cohort` means the onset"
    )
    together: bool = _setting(
        False, flag, "model", "fit the mean of each onset's treated units as one series"
    )
    covariates: tuple[str, ...] = _setting((), texts, "model", "unit-level columns to balance on")
    checks: tuple[str, ...] = _setting(
        (), any_of("ranks", "leave_one_out"), "model", "further checks: ranks, leave_one_out"
    )

    intervals: tuple[str, ...] = _setting(
        _Unnamed(ESTIMATORS[DEFAULT_ESTIMATOR].intervals),
        _intervals,
        "intervals",
        "methods, the headline first: " + ", ".join(INTERVALS),
    )
    metric: str = _setting(
        "auto", one_of("auto", "relative", "absolute"), "intervals", "relative, absolute or auto"
    )
    alpha: float = _setting(0.05, between(0, 1), "intervals", "error rate; 0.05 gives 95% intervals")
    decide_at: Any = _setting(
        None, period, "intervals", "period at which the decision is due; runs before it are interim looks"
    )
    max_shift: int = _setting(30, whole(1), "intervals", "most periods by which an onset is backdated")
    replicates: int = _setting(2000, whole(1, MAX_REPLICATES), "intervals", "bootstrap replicates")
    strata: int = _setting(3, whole(1), "intervals", "quantile groups that the bootstrap keeps in balance")
    stratify_by: tuple[str, ...] = _setting(
        (), texts, "intervals", "columns for the strata, instead of the pre-period level"
    )
    max_draws_per_unit: int = _setting(4, whole(1), "intervals", "cap on a unit's draws in one replicate")
    seed: int = _setting(0, whole(0), "intervals", "seed of every random draw")

    missing: str = _setting(
        "skip",
        one_of("skip", "zero", "interpolate", "error"),
        "cleaning",
        "missing outcomes: skip, zero, interpolate or error",
    )
    duplicates: str = _setting(
        "error", one_of("error", "sum", "mean"), "cleaning", "repeated unit and period: error, sum or mean"
    )
    frequency: str | None = _setting(
        None,
        one_of("day", "week", "month", "quarter", "year"),
        "cleaning",
        "sum dated rows to a day, week, month, quarter or year",
    )
    as_of: Any = _setting(None, period, "cleaning", "ignore rows after this date or period")
    time_format: str | None = _setting(None, text, "cleaning", "format of ambiguous dates, such as %d/%m/%Y")
    decimal: str | None = _setting(None, one_of(".", ","), "cleaning", "decimal mark of ambiguous numbers")
    encoding: str | None = _setting(None, text, "cleaning", "text encoding of the file, such as cp1252")
    sheet: str | None = _setting(None, text, "cleaning", "sheet of an Excel workbook")

    name: str = _setting("study", text, "running", "name under which dashboards group the runs")
    engine: str | None = _setting(
        None, one_of("local", "spark"), "running", "local or spark; files run locally, tables on Spark"
    )
    output: str | None = _setting(None, text, "running", "directory or catalog.schema for the Delta tables")
    tracking_uri: str | None = _setting(None, text, "running", "MLflow server; else OUTPUT/mlflow.db")
    experiment: str | None = _setting(None, text, "running", "MLflow experiment; else backdate")

    def __post_init__(self) -> None:
        for spec in fields(self):
            value = getattr(self, spec.name)
            checked = spec.default if value is None else spec.metadata["check"](spec.name, value)
            object.__setattr__(self, spec.name, checked)
        if isinstance(self.intervals, _Unnamed):
            object.__setattr__(self, "intervals", _Unnamed(self.traits.intervals))
        check_combination(self)

    def replace(self, **changes: Any) -> Self:
        """A copy with some settings changed. None restores a setting's default."""
        return dataclasses.replace(self, **changes)

    def to_dict(self) -> dict[str, Any]:
        """The settings as JSON values, without passwords."""

        def plain(value: Any) -> Any:
            if hasattr(value, "columns"):
                return "(a DataFrame)"
            if isinstance(value, tuple):
                return list(value)
            if isinstance(value, Mapping):
                return dict(value)
            return value if value is None or isinstance(value, int | float) else without_password(str(value))

        return {spec.name: plain(getattr(self, spec.name)) for spec in fields(self)}

    @property
    def traits(self) -> EstimatorTraits:
        """Those of the study's estimator."""
        return ESTIMATORS[self.estimator]

    def sequential(self, staggered: bool) -> bool:
        """Whether the donors are sequential, in a study whose onsets differ or do not."""
        if self.donors != "auto" or not self.traits.takes_sequential_donors:
            return self.donors == "sequential"
        return bool(staggered) or self.design in ("targeted", "self_selected")

    @property
    def outcomes(self) -> tuple[str, ...]:
        """Every column that is studied, `outcome` first."""
        return tuple(dict.fromkeys([self.outcome, *self.other_outcomes, *(self.guardrails or ())]))

    @property
    def treatment_ways(self) -> list[str]:
        """The treatment settings in use. Planning a launch needs none; a fit needs exactly one."""
        ways = [
            way
            for way in ("treated_column", "onset_column", "assignments", "launches")
            if getattr(self, way) is not None
        ]
        return ways + (["treated"] if self.treated else [])
