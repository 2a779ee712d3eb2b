"""Which regressions a pool needs. Fits that share a cut and their donors share one."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from backdate.core.arrays import Ints
from backdate.core.errors import InputError
from backdate.fitting import tuning
from backdate.fitting.plan import Plan
from backdate.fitting.windows import Schedule, combined_shifts, forecast_schedule
from backdate.panel.model import Units


class Key(NamedTuple):
    """A regression on the periods before `cut`, across the donors that stay untreated before `reach`."""

    cut: int
    reach: int
    single: bool = False
    """Whether it forecasts one period only, for which the best penalty is another."""


class Extent(NamedTuple):
    """A regression predicts up to `stop`, and its penalty is the best one up to `judged`."""

    judged: int
    stop: int
    real: bool
    sequential: bool = False
    """Whether it is a link of the chain of sequential donors."""


@dataclass(frozen=True)
class RegressionLayout:
    plan: Plan
    spans: Ints
    """Rows of onset and stop that the pool's treated units have."""
    leaving: Ints
    """How many donors stop serving at each period, from 0 to the panel's length."""

    @staticmethod
    def of(plan: Plan, spans: Ints, leaving: Ints) -> RegressionLayout:
        """With sequential donors, the windows end where a rollout leaves too few units untreated."""
        if not plan.sequential:
            return RegressionLayout(plan, spans, leaving)
        reach = int(np.flatnonzero(still_serving(leaving) >= tuning.MIN_DONORS_PER_PERIOD).max(initial=0))
        spans = np.minimum(spans, [plan.n_periods, reach])[spans[:, 0] < reach]
        return RegressionLayout(replace(plan, reach=reach), spans, leaving)

    @property
    def chained(self) -> bool:
        """Whether any donor's prediction stands in for it."""
        return self.plan.sequential and len(np.unique(self.spans[:, 0])) > 1

    @cached_property
    def window_shifts(self) -> Ints:
        return combined_shifts(self.history, self.length)

    def windows(self, treated: Units) -> Schedule:
        """The real window, those at `window_shifts`, and single periods 1 to `tuning.FORECASTS` before the cut."""
        plan = replace(self.plan, shifts=np.arange(0), window_shifts=self.window_shifts, has_end=False)
        long = plan.schedule(treated)
        cuts = np.maximum(long.cuts[:, :1] - np.arange(1, tuning.FORECASTS + 1), 0)
        return Schedule(np.c_[long.cuts, cuts], np.c_[long.starts, cuts], np.c_[long.stops, cuts + 1])

    def reaches(self, cuts: Ints, stops: Ints) -> tuple[Ints, Ints]:
        """The reach of real fits from `cuts` to `stops`, and that of their backdated fits; 0 without donors."""
        sequential, exact = self.plan.sequential, np.flatnonzero(self.leaving)
        serving = still_serving(self.leaving)[exact]
        lost, kept = tuning.SEQUENTIAL_DONORS_LOST if sequential else tuning.DONORS_LOST, [len(exact) - 1]
        for level in range(len(exact) - 2, -1, -1):
            if serving[level] > lost * serving[kept[-1]]:
                kept.append(level)
        needed = cuts + 1 if sequential else stops
        real, coarse = (np.r_[each, 0][np.searchsorted(each, needed)] for each in (exact, exact[kept[::-1]]))
        return needed if sequential else real, coarse

    def last_periods(self, cuts: Ints, stops: Ints) -> Ints:
        """One past the last period to which real fits can be carried on."""
        return np.full(len(cuts), self.plan.reach) if self.plan.sequential else self.reaches(cuts, stops)[0]

    def extents(self, rolling: bool = True) -> dict[Key, Extent]:
        """Every regression that a unit may need; without `rolling`, less those that only it needs."""
        plan, lead = self.plan, self.plan.anticipation
        onset, stop = self.spans.T
        reach, coarse = self.reaches(onset - lead, stop)
        carried = self.last_periods(onset - lead, stop) if plan.has_end else stop
        if plan.sequential:  # a prediction stands in for as long as an earlier onset needs it
            carried = np.maximum.accumulate(carried)
        onset, stop, reach, coarse, carried = (
            each[reach > 0, None] for each in (onset, stop, reach, coarse, carried)
        )
        shifts = np.union1d(self.window_shifts, plan.window_shifts if rolling else self.window_shifts)
        windows, forecasts = (
            onset - shifts - 2 * lead,
            forecast_schedule(onset[:, 0] - lead, plan.latest_onset),
        )
        fits: list[tuple[ArrayLike, ...]] = [  # cut, reach, single, stop, and the stop of a real window
            (onset - lead, reach, 0, carried, stop),
            (onset - plan.shifts - 2 * lead, coarse, 0, stop, 0),
            (windows, coarse, 0, windows + lead + np.minimum(shifts, stop - onset), 0),
            (
                forecasts.cuts,
                coarse,
                np.arange(forecasts.cuts.shape[1]) < tuning.FORECASTS,
                forecasts.stops,
                0,
            ),
        ]
        rows = np.hstack([np.reshape(np.broadcast_arrays(*fit), (5, -1)) for fit in fits])
        longest = pd.DataFrame(rows[:, rows[0] > 0].T).groupby([0, 1, 2]).max()
        extents = {}
        for (cut, until, single), (last, real) in zip(
            longest.index, longest.to_numpy().tolist(), strict=True
        ):
            judged = cut + 1 if single else real or min(cut + lead + self.length, until)
            extents[Key(cut, until, bool(single))] = Extent(
                judged, max(last, judged), real > 0, real > 0 and plan.sequential
            )
        return extents

    @cached_property
    def history(self) -> int:
        """The periods before the typical real cut."""
        return int(self.plan.quantiles[0][50]) - self.plan.anticipation

    @cached_property
    def length(self) -> int:
        """That of the typical real window."""
        onsets, stops = self.plan.quantiles
        return max(int(np.median((np.minimum(stops, self.plan.reach) - onsets).clip(min=1))), 1)


def still_serving(leaving: Ints) -> Ints:
    """For each reach, how many donors stay untreated before it."""
    return leaving[::-1].cumsum()[::-1]


def affordable_lags(layouts: list[RegressionLayout], large: bool) -> int:
    """How many lags, single or pooled, a regression gets. Raises `InputError` if even a few are too many.

    With `large` pools fewer fit, because sums of that size travel from every task.
    """
    extents = [item for layout in layouts for item in layout.extents(rolling=False).items()]
    cuts, periods = np.array([(key.cut, extent.stop - key.cut) for key, extent in extents]).reshape(-1, 2).T
    for lags in range(tuning.MOST_LAGS, tuning.FEWEST_LAGS - 1, -4):
        width = np.minimum(cuts, lags) + tuning.FEWEST_LAGS
        if (numbers := width @ (periods + 3 * width)) <= tuning.NUMBERS_HELD // (4 if large else 1):
            break
    if numbers > 8 * tuning.NUMBERS_HELD:
        raise InputError(
            f"These onsets, windows and donor groups call for forecasts of {periods.sum():,} periods, too many to "
            "hold. Set a `horizon`, sum to longer periods with `frequency`, or use fewer groups in `donors_by`."
        )
    return lags
