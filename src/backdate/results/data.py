"""What a study found, as data. `Result` adds the verbs."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import pandas as pd
import pyarrow as pa

from backdate.core.arrays import Floats, Ints
from backdate.core.findings import Finding
from backdate.fitting.fits import UnitFits
from backdate.inference import scales
from backdate.inference.interval import Interval
from backdate.inference.sensitivity import Sensitivity, breakdown
from backdate.inference.spend import UNMATCHED
from backdate.results.schemas import KEYS
from backdate.settings import Settings


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class ResultData:
    """What a study found.

    The frames have the columns of the Delta tables of the same names, and are built when first used.
    """

    run_id: str
    """The run's name in the tables and in MLflow."""
    study: Settings
    """The study that was fitted."""
    metric: str
    """"relative" or "absolute": whether the intervals are for `relative_effect` or for `total_effect`."""
    relative_effect: float | None
    """R = Σ gap / Σ observed outcome, as in the paper. None where a total of zero or less would flip its sign."""
    lift: float | None
    """Σ gap / Σ counterfactual, or with `logged` exp(mean gap) − 1. None where the counterfactual is negative
    or nearly cancels."""
    total_effect: float
    """G = Σ gap, in the outcome's units."""
    mean_effect: float
    """G per treated unit and period."""
    n_treated: int
    """Treated units in the estimate."""
    n_donors: int
    """Units in the donor pool."""
    n_left_out: int
    """Treated units that are not in the estimate; `unit_effects` gives each one's reason."""
    intervals: Mapping[str, Interval]
    """Each method's answer, by name, on the scale of `metric`."""
    _findings: tuple[Finding, ...]
    diagnostics: Mapping[str, Any]
    """The figures behind the warnings, as JSON values."""
    placebo_draws: Floats
    """The bootstrap's placebo effects, on the metric's scale. Empty if no method needed them."""
    spend: float | None = None
    """What the campaign cost, with the setting `spend`. It is negative for a cut."""
    _load: Callable[[str], pd.DataFrame] = field(repr=False)
    """Builds a table anew, so that edits to a frame that was handed out change nothing else."""

    @property
    def warnings(self) -> list[str]:
        """Reasons for care, in plain sentences."""
        return [each.message for each in self._findings]

    @property
    def findings(self) -> pd.DataFrame:
        """A row for each of `warnings`, with its `code`, `severity` and `message`."""
        return pd.DataFrame(map(vars, self._findings), columns=["code", "severity", "message"])

    @property
    def sensitivity(self) -> Sensitivity:
        """The hidden lift that would erase the finding (`breakdown`), and the drift that the past shows (`history`)."""
        return Sensitivity(breakdown(self.lift_interval), self.diagnostics.get("lasting_drift"))

    @property
    def interval(self) -> Interval:
        """The headline: the first of the study's `intervals`."""
        return self.intervals[self.study.intervals[0]]

    @property
    def lift_interval(self) -> Interval:
        """The headline on the scale of `lift`."""
        return self._scales.as_lift(self.interval)

    @property
    def total_interval(self) -> Interval:
        """The headline on the scale of `total_effect`."""
        return self._scales.total(self.interval)

    @property
    def return_on_spend(self) -> Interval | None:
        """The total effect over the spend; None without `spend`."""
        return scales.return_on_spend(self.total_interval, self.spend) if self.spend else None

    @property
    def cost_per_outcome(self) -> Interval | None:
        """The spend over the total effect, with no upper end where that may be zero; None without `spend`."""
        return scales.cost_per_outcome(self.total_interval, self.spend) if self.spend else None

    @property
    def clears_break_even(self) -> bool | None:
        """True if the return's interval lies above `break_even`, False if below, and otherwise None.

        It is also None where the spend and the effect do not cover the same periods and units. For a cut, True
        means that the money would have paid for itself.
        """
        found, needed = self.return_on_spend, self.study.break_even
        if (
            found is None
            or self._spend_is_unmatched
            or found.rough
            or found.low is None
            or found.high is None
        ):
            return None
        return None if found.low <= needed <= found.high else found.low > needed

    @property
    def _spend_is_unmatched(self) -> bool:
        return any(each.code in UNMATCHED for each in self._findings)

    @cached_property
    def _scales(self) -> scales.Scales:
        counted = self._load("event_study").query("segment == 'all' and event_time >= 0")
        observed, cells = float(counted["observed"].sum()), int(counted["units"].sum())
        relative, logged = self.metric == "relative", bool(self.study.logged)
        return scales.Scales(self.total_effect, self.lift, observed, cells, relative, logged)

    @cached_property
    def unit_effects(self) -> pd.DataFrame:
        """A row per treated unit, the left-out ones too."""
        return self._load("unit_effects")

    @cached_property
    def placebo_gaps(self) -> pd.DataFrame:
        """A row per unit and placebo shift."""
        return self._load("placebo_gaps")

    @cached_property
    def weights(self) -> pd.DataFrame:
        """A row per unit and donor with weight. For `regression` and `auto`, the cohort's heaviest donors."""
        return self._load("weights")

    @cached_property
    def trajectory(self) -> pd.DataFrame:
        """A row per segment and period. The segment "all" is the whole cohort."""
        return self._load("trajectory")

    @cached_property
    def event_study(self) -> pd.DataFrame:
        """A row per segment and period counted from each unit's own onset, with pointwise bands."""
        return self._load("event_study")

    @cached_property
    def segments(self) -> pd.DataFrame:
        """The `intervals` table: a row per segment and method."""
        return self._load("intervals")

    @cached_property
    def phases(self) -> pd.DataFrame:
        """With an end or anticipation: a row per segment, period and phase, on past the campaign's end."""
        return self._load("phases")

    @cached_property
    def contrasts(self) -> pd.DataFrame:
        """A row per pair of segments: the difference in lift, its interval and an adjusted p-value."""
        return self._load("contrasts")

    @cached_property
    def dose_response(self) -> pd.DataFrame:
        """With `dose`: a row per band of doses, with its lift and interval, and the test of the trend."""
        return self._load("dose_response")

    @cached_property
    def launches(self) -> pd.DataFrame:
        """With `launches`: a row per launch, with its effect, verdict and return. The headline is their sum."""
        return self._load("launches")

    @cached_property
    def ranks(self) -> pd.DataFrame:
        """With the check `ranks`: each treated unit and donor, ranked by post over pre RMSPE."""
        return self._load("ranks")

    @cached_property
    def leave_one_out(self) -> pd.DataFrame:
        """With the check `leave_one_out`: the effect without each donor that has weight."""
        return self._load("leave_one_out")

    @cached_property
    def outcomes(self) -> pd.DataFrame:
        """With `other_outcomes` or `guardrails`: a row per outcome, the study's own first."""
        return self._load("outcomes")

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds every table, since it may be opened where the fits or the store are out of reach."""
        members = {spec.name: getattr(self, spec.name) for spec in fields(self)}
        return members | {"_load": _Held({name: self._load(name) for name in KEYS})}


@dataclass(frozen=True)
class _Held:
    frames: Mapping[str, pd.DataFrame]

    def __call__(self, name: str) -> pd.DataFrame:
        return self.frames[name].copy()


@dataclass(frozen=True)
class ResultTables:
    """A result, with what it takes to write its tables."""

    result: ResultData
    units: UnitFits
    strata: Ints
    left_out: pd.DataFrame
    rows: Mapping[str, Callable[[], pa.Table | pd.DataFrame]]
    """For each table but `runs` and the optional ones that would be empty, a function that builds its rows."""
