"""Gaps that open before the onset: an onset that was logged a period late, or an earlier start of any length."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from backdate.core.arrays import Floats
from backdate.core.errors import count
from backdate.core.findings import Finding
from backdate.inference.intervals import combined
from backdate.inference.sample import IntervalInput
from backdate.panel.question import delay

_LEAST_HISTORY = 8
"""Periods, to tell a gap that opens early from the usual ones."""
_USUAL = 32
"""The gaps before a jump that show what is usual. Older ones are forecast from further away."""
_LEVEL = 0.9975
_ROUNDING = 1e-9
_LASTING = 0.2
"""The least share of a late onset's jump that is left as an effect, once the regression has taken it for history."""


@dataclass(frozen=True)
class EarlyGaps:
    sample: IntervalInput
    gaps: Floats
    """The cohort's mean gap in each period before those that are known to be touched by the launch."""
    last: int
    """The event time of the last of them."""
    effect: float
    """The mean gap after the onset."""
    matters: float
    """The least mean gap that is worth a warning."""

    @staticmethod
    def of(event: pd.DataFrame, sample: IntervalInput) -> EarlyGaps:
        units, last = sample.units, -1 - sample.settings.anticipation - delay(sample.settings)
        before = event[(event["event_time"] <= last) & (2 * event["units"] >= units.members.sum())]
        total = float(units.gap_sum.sum())
        matters = max(abs(total) / 10, _ROUNDING * units.size.sum()) / units.cells
        return EarlyGaps(
            sample, (before["gap"] / before["units"]).to_numpy(), last, total / units.cells, matters
        )

    @property
    def periods(self) -> int | None:
        """Of the last 1, 2, 4… gaps, how many stand out most from earlier stretches of that length; 0 if none do."""
        from scipy.special import stdtrit

        if len(gaps := self.gaps) < _LEAST_HISTORY:
            return None
        excess = {0: 1.0}
        for length in 2 ** np.arange(int(np.log2(len(gaps) / 4)) + 1):
            recent = gaps[-length:].mean()
            earlier = np.convolve(gaps[:-length], np.ones(length) / length, mode="valid")
            limit = max(stdtrit(len(gaps) / length - 2, _LEVEL) * earlier.std(), self.matters)
            if limit and abs(recent) > self.matters:
                excess[int(length)] = abs(recent - earlier.mean()) / limit
        return max(excess, key=excess.__getitem__)

    def late_onset(self) -> Iterator[Finding]:
        """A regression takes a treated period that is logged as untreated for history, and so expects it to go on."""
        settings = self.sample.settings
        if not settings.traits.allows_for_selection or len(self.gaps) < _LEAST_HISTORY or not self._jumps():
            return
        # A rule may pick on the last period alone, but then no gap remains after the onset.
        if settings.design == "targeted" and self.effect / self.gaps[-1] < _LASTING:
            return
        start = "the periods of `anticipation`" if settings.anticipation else "the onset"
        advice = "Check the dates, and if they are late, move every onset one period earlier."
        if not delay(settings):
            advice += f" To leave that period out instead, set `anticipation: {settings.anticipation + 1}`."
        if settings.design not in ("targeted", "randomized", "self_selected"):
            advice += " If you picked the units for their outcome in that period, set `design: targeted`."
        yield Finding(
            "late_onset",
            f"The gap jumps in the last period before {start}, as it does when onsets are logged one period "
            f"late. The model then takes the start of the effect for history, and misses much of it. {advice}",
        )

    def early_gap(self) -> Iterator[Finding]:
        settings = self.sample.settings
        if settings.design == "targeted" or not (periods := self.periods):
            return
        start = "the periods of `anticipation`" if settings.anticipation else "the onset"
        message = (
            f"A gap opens in the last {count(periods, 'period')} before {start}, so the launch may not be its "
            "cause. Check the onset date, and whether anything else changed for these units then."
        )
        if not delay(settings):
            message += (
                f" Only if they saw the launch coming, set `anticipation: {settings.anticipation + periods}`."
            )
        if not settings.traits.allows_for_selection:
            yield Finding("early_gap", message)
        elif np.median(
            np.abs(self.sample.units.pre_median)
        ):  # occasional buyers nearly always start after a purchase
            if settings.design not in ("randomized", "self_selected"):
                message += " If a rule on their earlier outcomes alone picked them, set `design: targeted`."
            yield Finding("early_gap", message)

    def _jumps(self) -> bool:
        """Whether the last gap stands out and those just before it do not: a rule on several periods moves them all."""
        from scipy.special import stdtrit

        jump, earlier = self.gaps[-1], self.gaps[-1 - _USUAL : -1]
        if abs(jump) <= max(stdtrit(len(earlier), _LEVEL) * np.sqrt(np.mean(earlier**2)), self.matters):
            return False
        if earlier[-1] / jump > 1 / 2 or earlier[-3:].mean() / jump > 1 / 4:
            return False
        # One large order can make the jump, and the band of that period then shows it.
        widths, first = combined.bands(self.sample)
        if widths is None or self.last < first:
            return True
        return not abs(jump) * self.sample.units.members.sum() < widths[self.last - first, 0]
