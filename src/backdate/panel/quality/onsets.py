"""Signs that the units' own outcomes decided when they started. Each group of units gives sums, which add."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from backdate.core.arrays import Bools, Floats, Ints
from backdate.core.findings import Finding
from backdate.settings import Settings

_AROUND = np.array([-1, 0, 1])
_MOST_IDLE = 0.2
"""Of the treated units in their onset period. A launch can bring some units back, but hardly this near to all."""
_FEWER_IDLE = 3
"""How many times as many must be idle on either side. An effect on activity fades more slowly than that."""
_CLEAR = 3.3
"""Standard errors, which chance exceeds in one study of a thousand."""
_RECENT, _EARLIER = 4, 8
"""The periods that a rule is taken to compare. One that looks at more or fewer still shows in them."""
_BLOCK_CELLS = 2**17


@dataclass(frozen=True)
class OnsetSums:
    """The last axis of each array is the period. A unit is idle where its outcome is zero."""

    waiting: Ints
    """(Observed, idle): the units that have not started."""
    starting: Ints
    """(Observed, idle) × `_AROUND`: the units with that onset, in the periods around it."""
    trends: Floats
    """(Starting, starting or still to start) × (count, sum, sum of squares) of the treated units' `_trends`."""

    @staticmethod
    def of(grid: Floats, onsets: Ints, treated: Bools, donors: Bools, settings: Settings) -> OnsetSums:
        width, rows = grid.shape[1], np.flatnonzero(treated)
        untreated = (treated | donors)[:, None] & (np.arange(width) < onsets[:, None])
        waiting = np.array([(untreated & cells).sum(axis=0) for cells in (~np.isnan(grid), grid == 0)])
        periods = onsets[rows] + _AROUND[:, None]
        around = np.where(periods < width, grid[rows, periods.clip(0, width - 1)], np.nan)
        starting = [
            [np.bincount(onsets[rows][each], minlength=width) for each in cells]
            for cells in (~np.isnan(around), around == 0)
        ]
        trends = np.zeros((2, 3, width))
        if _donors_are_picked_on_the_future(settings):
            for block in np.array_split(rows, 1 + len(rows) * width // _BLOCK_CELLS):
                trends += _trend_sums(grid[block], onsets[block] - settings.anticipation)
        return OnsetSums(waiting, np.array(starting), trends)

    def __add__(self, other: OnsetSums) -> OnsetSums:
        return OnsetSums(
            self.waiting + other.waiting, self.starting + other.starting, self.trends + other.trends
        )


def about_onsets(sums: OnsetSums, settings: Settings) -> Iterator[Finding]:
    if settings.design == "randomized":
        return
    if settings.design == "self_selected":
        yield Finding(
            "onset_period_not_counted",
            "Each unit's onset period is taken as history, so any effect in it is not counted. The effect runs "
            "from the next period, which is event time 0.",
            "note",
        )
    elif shares := _visit(sums):
        found = (
            f"Starting seems to have taken a visit: {shares[0]:.0%} of the treated units were active in their "
            f"onset period, where the periods around it suggest {shares[1]:.0%}. Such a visit passes for an "
            "effect, in that period and in later ones. "
        )
        if not settings.traits.allows_for_selection:
            advice = "Use `estimator: auto` with `design: self_selected`, which does not count that period."
            yield Finding("adoption_took_a_visit", found + advice)
        elif settings.design == "targeted":
            advice = "If the units had to act in order to start, set `design: self_selected` instead of `targeted`."
            yield Finding("adoption_took_a_visit", found + advice)
        else:
            advice = (
                "Set `design: self_selected`, which does not count that period. Only if you picked the units "
                "beforehand and the launch itself made them active, set `design: targeted`."
            )
            yield Finding("adoption_took_a_visit", found + advice, "critical")
    if abs(score := _timing_score(sums.trends)) > _CLEAR:
        remedy = (
            "Remove the setting `donors`"
            if settings.traits.takes_sequential_donors
            else "Use `estimator: auto`"
        )
        yield Finding(
            "onsets_follow_outcomes",
            f"Units tend to start just after their outcome {'rose' if score > 0 else 'fell'}, which biases this "
            "estimate by more than its interval allows for. The units that never started are then those whose "
            f"outcome did not, so they make poor donors. {remedy}, so that every unit is a donor until it starts.",
        )


def _donors_are_picked_on_the_future(settings: Settings) -> bool:
    """Whether only the units that stay untreated through a window serve as its donors."""
    return not settings.traits.takes_sequential_donors or settings.donors in (
        "never_treated",
        "not_yet_treated",
    )


def _visit(sums: OnsetSums) -> tuple[float, float] | None:
    """The share of the treated that were active at their onset and the share to expect, if the first stands out.

    Each neighbouring period gives an expectation: the treated units' odds of being idle there, times the
    change in the waiting units' odds from there to the onset. So a holiday that brings everyone in explains itself.
    """
    (observed, idle), width = sums.starting, sums.waiting.shape[1]
    if not (units := observed[1].sum()) or (found := idle[1].sum()) > _MOST_IDLE * units:
        return None
    usual = np.where(sums.waiting[0] > 0, _log_odds(*sums.waiting), np.nan)
    expectations = []
    for side in (0, 2):
        if observed[side].any():
            change = np.nan_to_num(usual - usual[(np.arange(width) + _AROUND[side]).clip(0, width - 1)])
            odds = np.exp(_log_odds(observed[side].sum(), idle[side].sum()) + change)
            expectations.append(observed[1] @ (odds / (1 + odds)))
    expected = min(expectations, default=0.0)
    if expected > _FEWER_IDLE * found and expected - found > _CLEAR * np.sqrt(expected + found):
        return 1 - found / units, 1 - expected / units
    return None


def _log_odds(observed: Ints, idle: Ints) -> Floats:
    """With half a unit added to either side, so that they are finite."""
    return np.log((idle + 0.5) / (observed - idle + 0.5))


def _trends(outcomes: Floats) -> Floats:
    """For each cut: 1, 0 or -1 as the `_RECENT` periods before it lie above the `_EARLIER` ones or below; or NaN."""
    running = np.cumsum([np.nan_to_num(outcomes), ~np.isnan(outcomes)], axis=2)
    running, cuts = np.pad(running, ((0, 0), (0, 0), (1, 0))), np.arange(outcomes.shape[1])
    last, middle, first = (running[:, :, (cuts - back).clip(0)] for back in (0, _RECENT, _RECENT + _EARLIER))
    with np.errstate(invalid="ignore"):
        recent, earlier = np.divide(*(last - middle)), np.divide(*(middle - first))
    return np.where(np.isclose(recent, earlier, atol=0), 0, np.sign(recent - earlier))


def _trend_sums(outcomes: Floats, cuts: Ints) -> Floats:
    trends, period = _trends(outcomes), np.arange(outcomes.shape[1])
    known, values = ~np.isnan(trends), np.nan_to_num(trends)
    groups = (period == cuts[:, None], period <= cuts[:, None])
    return np.array([[(each * group).sum(axis=0) for each in (known, values, values**2)] for group in groups])


def _timing_score(trends: Floats) -> float:
    """A log-rank test: the trends of those that start against those of the treated units that start then or later.

    It leaves the donors out, so a cohort that is unlike them raises no alarm as long as its dates fell by lot.
    """
    (starters, own, _), (units, total, squares) = trends[:, :, trends[1, 0] > 1]
    spread = (squares - total**2 / units) / (units - 1)
    variance = (starters * (1 - starters / units)) @ spread
    return float((own - starters * total / units).sum() / np.sqrt(variance)) if variance > 1e-9 else 0.0
