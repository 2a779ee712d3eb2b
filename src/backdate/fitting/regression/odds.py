"""Each unit's odds of starting at an onset, given its history until then, from one boosted model of all onsets.

A rule such as "three silent weeks" is not linear, so a ridge over all donors fits the units that it picks badly.
Weighting the donors by these odds turns the ridge towards the donors that the rule might have picked as well.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from backdate.core.arrays import Floats, Ints
from backdate.core.hashing import stable_hash
from backdate.fitting import tuning
from backdate.panel.encoding import Encoding
from backdate.panel.model import Units

_ROWS_PER_CALL = 2**15


class Traits:
    """What a rule might pick some units on, at any cut: running sums of their outcomes, and their covariates.

    Every figure is worked out for one unit alone, so that no split of the units moves it across a tree's threshold.
    """

    def __init__(self, units: Units, scale: float, covariates: Encoding) -> None:
        values = units.outcomes.T / scale
        seen, period = ~np.isnan(values), np.arange(1, len(values) + 1)[:, None]
        values = np.where(seen, values, 0)
        start = np.zeros((1, len(units)))
        self._sums, self._sizes, self._seen, self._active = (
            np.concatenate([start, each.cumsum(axis=0)])
            for each in (values, np.abs(values), seen, values != 0)
        )
        self._last_active = np.concatenate([start, np.maximum.accumulate(period * (values != 0))])
        self._covariates = covariates.matrix(units.attributes).T
        self.hashes: NDArray[np.uint64] = stable_hash(units.attributes["unit"])

    def at(self, cut: int, rows: Ints | slice) -> Floats:
        """`rows` × traits, from the periods before `cut`."""

        def since(sums: Floats, spans: Iterable[int]) -> Floats:
            return np.asarray(sums[cut, rows] - sums[np.maximum(cut - np.array(spans), 0)][:, rows])

        seen = since(self._seen, (*tuning.ODDS_SPANS, cut))
        counts = np.maximum(seen, 1)
        means = since(self._sums, tuning.ODDS_SPANS) / counts[:-1]
        size = self._sizes[cut, rows] / counts[-1]
        longer = np.abs(means[3:])
        traits = np.vstack(
            [
                means,
                means / np.where(size > 0, size, 1),
                means[:-3] / np.where(longer > 0, longer, 1),
                since(self._active, tuning.ODDS_SPANS[-2:]) / counts[-3:-1],
                size,
                cut - self._last_active[cut, rows],
                cut - seen[-1],
                np.full(len(size), cut),
                self._covariates[:, rows],
            ]
        )
        return np.ascontiguousarray(traits.T.clip(-1e30, 1e30), np.float32)


class Choice(NamedTuple):
    """At one cut: some of the units that start, and some that could have and did not."""

    cut: int
    starters: Traits
    starting: Ints
    others: Traits
    waiting: Ints


@dataclass(frozen=True)
class Odds:
    models: tuple[Any, Any]
    """One for each half of the units, fitted on the other half, so that no unit's weight knows its own future."""
    cuts: tuple[int, ...]
    """Those that it was fitted on."""
    floor: float
    rate: float
    """The units that start at a typical onset, for each donor."""

    @staticmethod
    def fit(choices: Iterable[Choice], sampled: float = 1.0, rate: float = 0.0) -> Odds | None:
        """None where too few start, or where histories say no more about who starts than chance does.

        `sampled` is the share of all donors that the choices were drawn from.
        """
        choices = [choice for choice in choices if len(choice.starting) and len(choice.waiting)]
        if sum(len(choice.starting) for choice in choices) < tuning.FEWEST_STARTERS:
            return None
        from sklearn.ensemble import HistGradientBoostingClassifier

        traits, half, starts, usual = map(np.concatenate, zip(*map(_examples, choices), strict=True))
        if any(len(set(starts[half == each])) < 2 for each in (0, 1)):
            return None
        coarse = _coarse(traits)
        with _threads().limit(limits=1):
            first, second = (
                HistGradientBoostingClassifier(**tuning.ODDS_MODEL, early_stopping=False, random_state=0).fit(
                    coarse[half != each], starts[half != each]
                )
                for each in (0, 1)
            )
            odds = Odds(
                (first, second),
                tuple(sorted({choice.cut for choice in choices})),
                tuning.ODDS_FLOOR * sampled**0.5,
                rate,
            )
            logits = odds._logits(traits, half)
        loss = np.logaddexp(0, np.where(starts, -logits, logits)).sum()
        return odds if loss < -np.log(np.where(starts, usual, 1 - usual)).sum() else None

    def weights(self, relative: Floats) -> Floats:
        """From donors' odds over their mean. They follow the chance of starting, which unlike the odds has a bound."""
        return relative / (1 + self.rate * relative) + self.floor

    def by_cut(self, traits: Traits, cuts: Sequence[int]) -> dict[int, Floats]:
        """All units' odds at several cuts, up to a shared factor, in few calls, since each has a price."""
        found: dict[int, Floats] = {}
        step = max(_ROWS_PER_CALL // len(traits.hashes), 1)
        for some in (cuts[first : first + step] for first in range(0, len(cuts), step)):
            stacked = np.vstack([traits.at(cut, slice(None)) for cut in some])
            logits = self._logits(stacked, np.tile(_half(traits.hashes), len(some)))
            found |= dict(zip(some, np.exp(logits).reshape(len(some), -1), strict=True))
        return found

    def _logits(self, traits: Floats, half: Ints) -> Floats:
        logits = np.empty(len(traits))
        for each, model in enumerate(self.models):
            if (half == each).any():
                with _threads().limit(limits=1):
                    logits[half == each] = model.decision_function(traits[half == each])
        return logits


def _examples(choice: Choice) -> tuple[Floats, Ints, NDArray[np.bool_], Floats]:
    """Rows to learn from, each one's half, whether it starts, and the share of them that do."""
    cut, starters, starting, others, waiting = choice
    lots = pd.util.hash_array(others.hashes[waiting] + np.uint64(cut))
    waiting = waiting[np.argsort(lots, kind="stable")[: tuning.WAITING_PER_STARTER * len(starting)]]
    starts = np.arange(len(starting) + len(waiting)) < len(starting)
    return (
        np.vstack([starters.at(cut, starting), others.at(cut, waiting)]),
        _half(np.r_[starters.hashes[starting], others.hashes[waiting]]),
        starts,
        np.full(len(starts), starts.mean()),
    )


def _coarse(traits: Floats) -> Floats:
    """Each trait at the nearest of a few of its quantiles, so that every split lies halfway between two of them.

    scikit-learn's own bins differ between its releases, and the estimate would too.
    """
    bins = int(tuning.ODDS_MODEL["max_bins"]) - 1
    levels = np.quantile(traits, np.arange(1, bins) / bins, axis=0, method="lower").T.astype(float)
    nearest = (
        each[np.searchsorted((each[1:] + each[:-1]) / 2, trait)]
        for each, trait in zip(levels, traits.T, strict=True)
    )
    return np.column_stack(list(nearest))


def _half(hashes: NDArray[np.uint64]) -> Ints:
    return (hashes & np.uint64(1)).astype(np.int64)


@cache
def _threads() -> ThreadpoolController:
    """Those of OpenMP, which scikit-learn has loaded by now. The jobs themselves fill the cores."""
    return ThreadpoolController().select(user_api="openmp")
