"""Notice an outcome whose periods overlap: a running total, or a moving sum or mean."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from backdate.core.arrays import Bools, Floats
from backdate.core.errors import count
from backdate.core.findings import Finding
from backdate.panel.census import Census, FlawCount, Flaws
from backdate.panel.schema.rules import Rules
from backdate.parsing.time_step import DAY

_RECENT = 160
"""The periods that are looked at: four times the longest window that can be found."""
_BLOCK_UNITS = 2**10
_FEWEST_STEPS = 8
_FEWEST_STEPS_FROM_ANY_LEVEL = 20
_NEARLY_ALL = 0.8
_PRECISION = 2**12
"""Steps are rounded to whole multiples of its inverse, so that their sums are exact in any order."""


def note_accumulation(grid: Floats, used: Bools, rules: Rules, flaws: Flaws) -> None:
    width = grid.shape[1]
    if width <= _FEWEST_STEPS or rules.settings.logged:
        return
    # Yearly figures, such as a population, can grow without a pause. Daily and weekly ones do not.
    brief = rules.timeline.clock.dated and np.median(np.diff(rules.timeline.starts)) <= 7 * DAY
    any_level = bool(brief) and width > _FEWEST_STEPS_FROM_ANY_LEVEL
    running, changing = np.zeros(len(grid), bool), np.zeros(len(grid), bool)
    for first in range(0, len(grid), _BLOCK_UNITS):
        rows = first + np.flatnonzero(used[first : first + _BLOCK_UNITS])
        block = grid[rows, -_RECENT:]
        steps = np.diff(block, axis=1)
        rises, falls = (steps > 0).sum(axis=1), (steps < 0).sum(axis=1)
        changing[rows] = rises + falls >= _FEWEST_STEPS // 2
        if len(at := np.flatnonzero(changing[rows] & (2 * falls <= rises))):
            running[rows[at]] = _only_adds(grid[rows[at]], any_level)
        _add_echoes(steps[4 * (rises + falls) >= 3 * steps.shape[1]], flaws)
    flaws.note("changing", changing)
    flaws.note("running", running)


def _only_adds(block: Floats, any_level: bool) -> Bools:
    """Whether each series starts from about one period's amount, and only ever falls back to that."""
    steps = np.diff(block, axis=1)
    rising = steps > 0
    early = rising & (rising.cumsum(axis=1) <= _FEWEST_STEPS)
    fresh = 2.5 * steps.sum(axis=1, where=early) / early.sum(axis=1).clip(1)
    usual = 2.5 * steps.sum(axis=1, where=rising) / rising.sum(axis=1).clip(1)
    falls = steps < 0
    restarts = falls & (block[:, 1:] >= 0) & (block[:, 1:] <= np.minimum(usual[:, None], block[:, :-1] / 2))
    first = block[np.arange(len(block)), (~np.isnan(block)).argmax(axis=1)]
    from_nothing = ((first >= 0) & (first <= fresh)) | restarts.any(axis=1)
    return (falls == restarts).all(axis=1) & (from_nothing | any_level)


def _add_echoes(steps: Floats, flaws: Flaws) -> None:
    """Sum the units' standardised steps, and their products at each lag."""
    known = ~np.isnan(steps)
    steps = np.where(known, steps, 0.0)
    steps /= np.abs(steps).max(axis=1, keepdims=True, initial=0)
    steps -= known * (steps.sum(axis=1) / known.sum(axis=1))[:, None]
    sizes = np.sqrt(np.einsum("ut,ut->u", steps, steps))
    varied = sizes > 1e-6
    steps = np.rint(steps[varied] * (_PRECISION / sizes[varied])[:, None])
    products = steps.T @ steps
    flaws.add("steps", np.append(steps.sum(axis=0), len(steps)))
    flaws.add("echoes", np.array([np.trace(products, lag) for lag in range(len(products))]))


def about_accumulation(census: Census, rules: Rules) -> Iterator[Finding]:
    running, changing = (census.flaws.get(kind, FlawCount()).units for kind in ("running", "changing"))
    column = rules.columns["outcome"]
    if running >= max(_NEARLY_ALL * changing, 2):
        yield Finding(
            "running_total",
            f"Column {column!r} looks like a running total: it only ever grows, or starts again, for {running:,} of "
            f"{count(changing, 'unit')}. Then each period counts the earlier ones again, which inflates the total "
            "effect and shrinks the lift. Give each period's own amount: the difference from the period before.",
        )
    elif window := _window(census):
        yield Finding(
            "moving_sum",
            f"Column {column!r} looks like a moving sum or mean of {window} periods: each change is undone "
            f"{window} periods later. Then the effect builds up late, so the lift is too small, and a sum counts each "
            f"amount {window} times in the total. Give each period's own amount.",
        )


def _window(census: Census) -> int | None:
    """The length of a moving sum, whose steps have a correlation of −1/2 at that lag and little at any other.

    What all units share is taken out first, since one series' correlations are too noisy. A season would come
    back at twice the lag, and plain noise is undone at once.
    """
    if "steps" not in census.profiles or (units := census.profiles["steps"][-1]) < 3:
        return None
    shared = census.profiles["steps"][:-1]
    own = census.profiles["echoes"] - np.correlate(shared, shared, "full")[len(shared) - 1 :] / units
    if own[0] <= 0 or (longest := len(own) // 4) < 2:
        return None
    echoes = own / own[0] * len(own) / np.arange(len(own), 0, -1)
    lag = 1 + int(echoes[1 : longest + 1].argmin())
    others = np.delete(echoes[: 2 * lag + 2], [0, 1, lag - 1, lag, lag + 1])
    clear = echoes[lag] < -max(0.3, 4 / np.sqrt((units - 1) * len(own)))
    alone = echoes[1] > echoes[lag] / 3 and np.abs(others).max() < -0.7 * echoes[lag]
    return lag if lag > 1 and clear and alone else None
