"""Find a unit that is the sum of others, such as the nation among its regions, from the outcomes alone."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from backdate.core.arrays import Bools, Floats

_PERIODS = 200
"""The sums are compared in at most this many periods, spread over the panel."""
_FEWEST_PERIODS = 6
_SMALL_PANEL = 160
"""Up to this many units, all are searched for totals of some others. Past it, only the largest for a total of all."""
_MOST_SUSPECTS = 20


@dataclass(frozen=True)
class Sums:
    """What a group of units contributes to the search."""

    total: Floats
    """Of all its units, in the sampled periods."""
    count: int
    names: list[str]
    series: Floats
    """All its units if they are few, and otherwise the largest."""

    @staticmethod
    def of(grid: Floats, present: Bools, names: NDArray[np.object_]) -> Sums:
        sampled = (
            grid
            if grid.shape[1] <= _PERIODS
            else grid[:, np.linspace(0, grid.shape[1] - 1, _PERIODS, dtype=int)]
        )
        known = ~np.isnan(sampled) & present[:, None]
        with np.errstate(over="ignore"):
            total, sizes = sampled.sum(axis=0, where=known), sampled.sum(axis=1, where=known)
        rows = np.flatnonzero(present)
        kept = rows if len(rows) <= _SMALL_PANEL else rows[[sizes[rows].argmax()]]
        return Sums(total, len(rows), names[kept].tolist(), sampled[kept])

    @staticmethod
    def merge(parts: Sequence[Sums]) -> Sums:
        return Sums(
            np.sum([part.total for part in parts], axis=0),
            sum(part.count for part in parts),
            [name for part in parts for name in part.names],
            np.concatenate([part.series for part in parts]),
        )


def find_totals(sums: Sums) -> dict[str, str]:
    """Return each unit that is a total, with what it is the total of."""
    scale = np.fmax.reduce(abs(sums.series), axis=None, initial=0)
    if sums.count < 3 or len(sums.total) < _FEWEST_PERIODS or not scale or not np.isfinite(sums.total).all():
        return {}
    series, names = sums.series / scale, np.array(sums.names, object)
    order = np.lexsort((names.astype(str), np.nansum(series, axis=1)))
    series, names = series[order], names[order]
    found = {}
    if sums.count <= _SMALL_PANEL:
        whole = ~np.isnan(series).any(axis=1)
        found = dict(_totals_of_some(series[whole], names[whole]))
        if whole.all() and not found:
            found = dict(_average(series, names))
    largest, known = series[-1], ~np.isnan(series[-1])
    largest, rest = largest[known], (sums.total / scale - largest)[known]
    if len(largest) >= _FEWEST_PERIODS and names[-1] not in found:
        # With regions and their nation, each outcome is counted twice in the rest.
        if any(_adds_up(largest, rest / levels) for levels in (1, 2, 3)):
            found[names[-1]] = "the sum of all the others"
        elif sums.count > 4 and _nearly_adds_up(largest, rest):
            found[names[-1]] = "close to the sum of all the others"
    return found


def _totals_of_some(series: Floats, names: NDArray[np.object_]) -> Iterator[tuple[str, str]]:
    """Regress each unit on the smaller ones: a total has weights of 0 and 1, and nothing is left over."""
    series = series[: series.shape[1] - 1]  # Past that, any series is some combination of the smaller ones.
    if len(series) < 3:
        return
    spreads = np.linalg.norm(series - series.mean(axis=1, keepdims=True), axis=1)
    left = abs(np.diag(np.linalg.qr(series.T, mode="r"))) / np.where(spreads > 0, spreads, np.nan)
    suspects = [at for at in np.argsort(left, kind="stable")[:_MOST_SUSPECTS] if left[at] < 0.05 and at > 1]
    parts = np.ones(len(series), bool)
    for at in sorted(suspects):
        smaller = np.flatnonzero(parts[:at])
        members = smaller[np.linalg.lstsq(series[smaller].T, series[at])[0] > 0.5]
        if len(members) > 1 and _adds_up(series[at], series[members].sum(axis=0)):
            parts[at] = False
            shown = sorted(names[members])
            yield (
                names[at],
                f"the sum of {shown[0]!r} and "
                + (repr(shown[1]) if len(shown) == 2 else f"{len(shown) - 1} others"),
            )


def _average(series: Floats, names: NDArray[np.object_]) -> Iterator[tuple[str, str]]:
    """The unit that is far closer to the mean of the others than chance brings any."""
    means = (series.sum(axis=0) - series) / (len(series) - 1)
    misses = np.linalg.norm(series - means, axis=1)
    best, second = np.argsort(misses, kind="stable")[:2]
    if len(series) > 4 and 10 * misses[best] < misses[second] and _adds_up(series[best], means[best]):
        yield names[best], "the mean of all the others"


def _adds_up(total: Floats, parts: Floats) -> bool:
    """Whether they differ by no more than the rounding of the parts could explain."""
    return bool(
        np.sqrt(np.mean((total - parts) ** 2)) < min(0.1 * np.diff(total).std(), 0.005 * abs(total).mean())
    )


def _nearly_adds_up(total: Floats, parts: Floats) -> bool:
    """Whether it follows every step of the others, as a total does that also counts a few absent units."""
    if parts.sum() <= 0 or not 0.95 < (ratio := total.sum() / parts.sum()) < 1.5:
        return False
    return bool(np.diff(total - ratio * parts).std() < 0.35 * np.diff(total).std())
