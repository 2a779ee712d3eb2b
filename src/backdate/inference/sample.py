"""The input of an interval method: the fitted gaps of the cohort, or of one segment."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from backdate.core.arrays import Floats, Ints
from backdate.core.errors import count
from backdate.core.hashing import stable_hash
from backdate.fitting.fits import FitOutput, UnitFits
from backdate.fitting.totals import WindowSums
from backdate.inference.interval import NoAnswer
from backdate.inference.intervals.bootstrap import Draws, bootstrap
from backdate.inference.intervals.strata import assign_strata
from backdate.inference.metric import lift
from backdate.inference.scales import Scales
from backdate.panel.link import Link, link_of
from backdate.settings import Settings
from backdate.settings.fields import MAX_REPLICATES


@dataclass(frozen=True)
class Windows:
    """Sums over the real window and the backdated ones; the members are those of `Totals`."""

    shifts: Ints
    sums: WindowSums
    steps: WindowSums | None = None


@dataclass(frozen=True)
class IntervalInput:
    """Fitted units, and the settings under which they are judged."""

    units: UnitFits
    windows: Windows
    settings: Settings
    relative: bool
    """Whether the metric is R = Σ gap / Σ outcome, and not G = Σ gap."""
    fits: FitOutput | None = None
    """All that the fitting produced; None for a segment and for a stored run. Use `whole_fits`."""
    error_parts: pd.DataFrame | None = None
    """These units' rows of `FitOutput.error_parts`."""
    share: float = 1.0
    """The part of `alpha` that this look may spend."""

    @cached_property
    def one_look(self) -> IntervalInput:
        """The same at this look's own level, as the methods see it, with enough replicates to reach that level."""
        if self.share == 1:
            return self
        alpha = self.settings.alpha * self.share
        replicates = max(self.settings.replicates, min(math.ceil(2 / alpha), MAX_REPLICATES))
        return replace(self, settings=self.settings.replace(alpha=alpha, replicates=replicates), share=1.0)

    def over_looks(self, p_value: float) -> float:
        """The least `alpha` at which a p-value of this look crosses the boundary."""
        return min(float(p_value) / self.share, 1.0)

    @cached_property
    def divisor(self) -> float:
        """What a total gap is divided by to reach the metric's scale."""
        return float(self.units.outcome_sum.sum()) if self.relative else 1.0

    @cached_property
    def estimate(self) -> float:
        """R or G; NaN for a ratio to a total of zero."""
        return self.units.total / self.divisor if self.divisor else np.nan

    @property
    def link(self) -> Link:
        return link_of(self.settings)

    @property
    def sizes(self) -> Floats:
        """What each unit's gap is a share of: its Σ |outcome| or, for a log, its number of cells."""
        units = self.units
        return self.link.base(units.size, (units.periods * units.members).astype(float))

    @property
    def expected(self) -> Floats:
        """The same for its |counterfactual|."""
        return self.link.base(np.abs(self.units.outcome_sum - self.units.gap_sum), self.sizes)

    @cached_property
    def scales(self) -> Scales:
        units, logged = self.units, bool(self.settings.logged)
        total, observed = units.total, float(units.outcome_sum.sum())
        return Scales(total, lift(units, self.settings), observed, units.cells, self.relative, logged)

    @cached_property
    def strata(self) -> Ints:
        return assign_strata(self.units, self.settings.stratify_by, self.settings.strata)

    @cached_property
    def draws(self) -> Draws:
        """The placebo bootstrap, run once for all the methods that read it."""
        units, settings = self.units, self.settings
        if not units.placebo_periods.any():
            raise NoAnswer("No backdated fit is available. Supply more history before the onset.")
        logged = bool(settings.logged)  # a log's placebo is its mean gap, whatever the window's length
        return bootstrap(
            units.placebo_gap,
            units.placebo_periods * (units.members[:, None] / units.cells)
            if logged
            else units.placebo_outcome,
            units.placebo_periods > 0,
            self.strata,
            stable_hash(units.attributes["unit"]),
            relative=self.relative or logged,
            replicates=settings.replicates,
            cap=settings.max_draws_per_unit,
            seed=settings.seed,
        )

    def require_units(self, least: int) -> int:
        """Return the number of units, or decline if it is under `least`."""
        if len(self.units) < least:
            raise NoAnswer(f"It needs at least {least} treated units, not {len(self.units)}.")
        return len(self.units)

    def unit_effects(self) -> Floats:
        """Per-unit values whose mean stands for the estimate: the ratios r_i, or M times the gaps."""
        units = self.units
        if not self.relative:
            return units.gap_sum * len(units)
        if zero := int((units.outcome_sum == 0).sum()):
            raise NoAnswer(
                f"It needs each unit's own ratio, and the outcome totals zero for {count(zero, 'unit')}. "
                "Use `metric: absolute`."
            )
        return units.gap_sum / units.outcome_sum

    def whole_fits(self) -> FitOutput:
        """The fits of the whole cohort, for methods that need more than the units' sums."""
        if self.fits is None:
            raise NoAnswer("It refits on the panel, so it is given only for the whole cohort of a fresh fit.")
        return self.fits


def parts_of(error_parts: pd.DataFrame | None, segment: str) -> pd.DataFrame | None:
    """One segment's rows, for `IntervalInput.error_parts`."""
    if error_parts is None or error_parts.empty:
        return None
    return error_parts[error_parts["segment"] == segment].reset_index(drop=True)
