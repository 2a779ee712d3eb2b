"""Pretend launches on exactly the units of a set: before the split to search, and after it to report."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from backdate.core.arrays import Floats, Ints
from backdate.fitting.totals import WindowSums
from backdate.inference.intervals.rolling import window_weights
from backdate.inference.sample import IntervalInput
from backdate.panel.model import NEVER
from backdate.planning.cohorts import Launch, launch_units, pretend_settings
from backdate.planning.history import History
from backdate.planning.markets.search import Errors, Set
from backdate.planning.planting import UNEVENNESS, uneven_lifts, with_lifts
from backdate.planning.stand_ins import can_play
from backdate.planning.trials import Row, fit, for_verdict, judge, run_all
from backdate.runtime.progress import Progress
from backdate.settings import Settings
from backdate.settings.methods import Need, intervals_needing

_LIFTS = np.array([0.7, 1.1, 1.5, 2, 3, 5, 10])
"""Those that are planted until one is always found, as multiples of a set's typical half-width."""

_FOLDS = 10
_LARGEST_FALL = 0.9
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Split:
    """A history cut in two, for tests of one duration."""

    history: History
    at: int
    """The first period that the search does not see."""
    duration: int

    @property
    def last_search_onset(self) -> int:
        return self.at - self.duration

    def report_onsets(self, most: int) -> Ints:
        return np.unique(
            np.linspace(self.at, self.history.n_periods - self.duration, most).round().astype(int)
        )

    def unit_errors(self, rows: Ints, progress: Progress) -> Errors:
        """Fit some units, a tenth at a time, with those of a like size kept apart to serve each other.

        A few windows measure a unit's error poorly, and a search would pick the lucky. So its size is taken
        half from how the error changes from one window to the next. Errors that cancel earn no credit either:
        mostly they are of units that serve each other as donors, which they no longer can in one set.
        """
        early = np.nansum(self.history.units.amounts[rows, : self.at], axis=1)
        order = rows[np.lexsort((early, self.history.pools[rows]))].tolist()
        jobs = [partial(self._each_unit, tuple(order[fold::_FOLDS])) for fold in range(_FOLDS)]
        found = run_all(jobs, "Fitting each unit on the earlier dates", progress)
        found = found[found["level"] > 0].sort_values("row")
        changes = np.diff(np.stack(found["gaps"]), axis=1)
        slow, fast = found["error"].to_numpy(), np.sqrt((changes**2).sum(axis=1))
        if (both := (slow > 0) & (fast > 0)).any():
            slow = np.where(both, np.sqrt(slow * fast * np.median(slow[both] / fast[both])), slow)
        changes /= np.where(fast > 0, fast, 1)[:, None]
        related = np.maximum(np.abs(changes @ changes.T) - 1 / math.sqrt(max(changes.shape[1], 1)), 0)
        np.fill_diagonal(related, 1)
        return Errors(found["row"].to_numpy(), related * np.outer(slow, slow), found["level"].to_numpy())

    def set_errors(self, sets: list[Set], progress: Progress) -> dict[Set, float]:
        """Each set's typical error on the earlier dates, as a share of its outcome."""
        found = run_all([partial(self._whole_set, rows) for rows in sets], "Fitting the best sets", progress)
        return dict(zip(found["rows"], found["error"] / found["level"], strict=True))

    def report(self, rows: Set, dates: int) -> pd.DataFrame:
        """The headline's and the verdict's answers on the later dates, with rises and falls of many sizes.

        A fall is recorded as the rise of its size, since the sign of a few windows' errors is mostly luck.
        """
        launches = [self._launch(rows, onset) for onset in self.report_onsets(dates).tolist()]
        fitted = [(each, sample) for each in launches if (sample := fit(each, self._judging))]
        nulls = [next(judge(sample, sample.sizes.sum())) for _, sample in fitted]
        typical = pd.Series([np.fmax(row["half_width"], abs(row["estimate"])) for row in nulls]).median()
        trials = [
            {"onset": launch.onset, "stretch": launch.stretch, "lift": 0.0} | null
            for (launch, _), null in zip(fitted, nulls, strict=True)
        ]
        for lift in _LIFTS * max(typical, _ROUNDING):
            sides = (1, -1) if lift < _LARGEST_FALL else (1,)
            planted = [
                null | _found(launch, sample, lift, side)
                for (launch, sample), null in zip(fitted, trials, strict=False)
                for side in sides
            ]
            trials += planted
            if all(row["verdict"] == 1 for row in planted):
                break
        return pd.DataFrame(trials)

    @cached_property
    def _judging(self) -> Settings:
        return pretend_settings(for_verdict(self.history.settings), self.duration)

    @cached_property
    def _searching(self) -> Settings:
        """With an interval that has the backdated windows fitted."""
        return self._judging.replace(intervals=intervals_needing(Need.WINDOWS), max_shift=1)

    def _launch(self, rows: Set, onset: int) -> Launch:
        history, end = self.history, onset + self.duration
        chosen = np.isin(np.arange(len(history.units)), rows)
        units = replace(history.units, onsets=np.where(chosen, onset, NEVER))
        treated, donors = launch_units(
            units, np.flatnonzero(chosen & can_play(history, onset, end)), ~chosen, end
        )
        return Launch(treated, donors, history.covariates, onset, (onset - self.at) // self.duration)

    def _each_unit(self, rows: Set) -> list[Row]:
        apart, launch = self._searching.replace(together=False), self._launch(rows, self.last_search_onset)
        if not (sample := fit(launch, apart, by_unit=True)):
            return []
        totals, names = sample.whole_fits().totals, self.history.units.attributes["unit"]
        return [
            {"row": row} | self._windows(sample.windows.shifts, own.windows)
            for row in rows
            if (own := totals.get(f"unit={names[row]}"))
        ]

    def _whole_set(self, rows: Set) -> list[Row]:
        if not (sample := fit(self._launch(rows, self.last_search_onset), self._searching)):
            return []
        return [{"rows": rows} | self._windows(sample.windows.shifts, sample.windows.sums)]

    def _windows(self, shifts: Ints, sums: WindowSums) -> Row:
        """The typical error and outcome of the last window before the split and of those before it."""
        gaps, sizes = sums.gap, sums.size
        weights: Floats = np.r_[1, window_weights(shifts, self.duration, self.last_search_onset)[0]]
        error, level = math.sqrt(np.average(gaps**2, weights=weights)), np.average(sizes, weights=weights)
        return {"gaps": gaps[1:], "error": error, "level": level}


def _found(launch: Launch, sample: IntervalInput, lift: float, side: int) -> Row:
    lifts = uneven_lifts(sample, side * lift, UNEVENNESS, launch.onset)
    row = next(judge(with_lifts(launch, sample, lifts), sample.sizes.sum()))
    return {"lift": lift, "sign": side * row["sign"], "verdict": side * row["verdict"]}
