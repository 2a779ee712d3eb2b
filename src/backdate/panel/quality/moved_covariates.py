"""Notice a covariate that changes for the treated units at their onset. The fit sees only its early level."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from backdate.core.arrays import Bools, Floats, Ints
from backdate.core.findings import Finding
from backdate.panel.assembly.unit_attributes import Group
from backdate.panel.census import Census, Status
from backdate.panel.model import NEVER
from backdate.panel.schema.rules import Rules

_LONGEST_WINDOW = 8
_FEWEST_PERIODS = 6
_TIMES_THE_USUAL = 4.5
"""How much larger than the earlier changes the one at the onset must be. These are few, so the bar is high."""


def note_covariates(group: Group, used: Bools, onsets: Ints) -> None:
    """Sum each varying covariate's distance from its unit's mean, by onset and period."""
    width, times = len(group.rules.periods), group.rows.labels["time"].codes
    for i in range(len(group.rules.settings.covariates)):
        if (values := group.numbers(f"covariate_{i}")) is None:
            continue
        known = np.zeros(len(values), bool)
        known[group.kept] = np.isfinite(values[group.kept])
        varies = used & (group.least(values[known], known) < -group.least(-values[known], known))
        if not (known := known & varies[group.units]).any():
            continue
        periods = group.rules.timeline.locate(group.keys)[0][times[known]]
        cells = (varies.cumsum() - 1)[group.units[known]] * width + periods
        sums, rows = (
            np.bincount(cells, weights, varies.sum() * width).reshape(-1, width)
            for weights in (values[known], None)
        )
        means = np.divide(sums, rows, out=np.full(sums.shape, np.nan), where=rows > 0)
        distances = np.nan_to_num(means - np.nanmean(means, axis=1, keepdims=True))
        for onset in np.unique(onsets[varies]).tolist():
            group.flaws.add(f"covariate_{i}:{onset}", distances[onsets[varies] == onset].sum(axis=0))


def about_covariates(census: Census, rules: Rules) -> Iterator[Finding]:
    if not rules.settings.covariates:
        return
    used = census.units[census.units["status"].isin([Status.TREATED, Status.DONOR])]
    sizes, nothing = used["onset"].value_counts().sort_index().to_dict(), np.zeros(len(rules.periods))
    for i, name in enumerate(rules.settings.covariates):
        sums = {onset: census.profiles.get(f"covariate_{i}:{onset}", nothing) for onset in sizes}
        if change := _change_at_onset(sums, sizes, rules.settings.anticipation):
            yield Finding(
                "covariate_moved",
                f"Column {name!r} of `covariates` {'rose' if change > 0 else 'fell'} by about {abs(change):,.3g} in "
                "the treated units at their onset, against the others. The fit balances only its level before the "
                f"launch and does not adjust for that change, so the effect includes whatever {name!r} did. "
                "That is right only if the change was part of the launch.",
            )


def _change_at_onset(sums: dict[int, Floats], sizes: dict[int, int], anticipation: int) -> float | None:
    """The treated units' change against the others', if it dwarfs the changes at all earlier dates."""
    cohorts = [onset for onset in sizes if _FEWEST_PERIODS + anticipation <= onset < NEVER]
    if not cohorts or len(sizes) < 2:
        return None
    history = int(np.median(np.repeat(cohorts, [sizes[onset] for onset in cohorts]))) - anticipation
    window = min(_LONGEST_WINDOW, history // _FEWEST_PERIODS)
    everyone, changes, weights = sum(sums.values()), [], []
    for onset in (each for each in cohorts if each - anticipation >= history):
        if NEVER in sizes:
            others = sums[NEVER] / sizes[NEVER]
        else:
            others = (everyone - sums[onset]) / (sum(sizes.values()) - sizes[onset])
        gaps, cut = sums[onset] / sizes[onset] - others, onset - anticipation
        after = min(window, len(gaps) - onset)
        series = np.r_[gaps[cut - history : cut], gaps[onset : onset + after]]
        kernel = np.r_[np.full(window, -1 / window), np.full(after, 1 / after)]
        steps = np.correlate(series, kernel)
        changes.append(np.r_[steps[: history - 2 * window + 1], steps[-1]])
        weights.append(sizes[onset])
    pooled = np.average(changes, axis=0, weights=weights)
    earlier, change = pooled[:-1], float(pooled[-1])
    rounding = 1e-9 * max(np.abs(each).max() for each in sums.values())
    bar = _TIMES_THE_USUAL * np.sqrt(np.mean(earlier**2)) * (1 + 2 * window / len(earlier))
    return change if abs(change) > max(bar, 1.5 * np.abs(earlier).max(), rounding) else None
