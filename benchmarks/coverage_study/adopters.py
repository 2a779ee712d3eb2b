"""Panels with no effect, in which the units' own outcomes decide who starts and when."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.signal import lfilter
from scipy.stats import rankdata

from .draw import Draw
from .panels import customer_table

PANELS = ("journey_households", "cdnow_customers", "retail_products")
PICKS = ("random", "past", "latent")

_ADOPTING = 0.35
_LEAST_WINDOW = 4


def _favouring(scores: np.ndarray) -> np.ndarray:
    return (rankdata(scores) / len(scores)) ** 3


def _rising(history: np.ndarray, _: np.ndarray) -> np.ndarray:
    return _favouring(history[:, -4:].mean(axis=1) / (history.mean(axis=1) + 1e-9))


def _lapsed(history: np.ndarray, _: np.ndarray) -> np.ndarray:
    return (history[:, -3:].sum(axis=1) == 0) & (history[:, -8:-3].sum(axis=1) > 0)


RULES: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "random": lambda history, _: np.ones(len(history)),
    "busy": lambda history, _: _favouring(history[:, -4:].sum(axis=1)),
    "rising": _rising,
    "lapsed": _lapsed,
    "visit": lambda _, now: now > 0,
}
"""Each unit's relative chance of starting in a period, from the periods before it and from that period itself."""


def adopting(panel: np.ndarray, rule: str, rng: np.random.Generator, units: int = 2400) -> Draw:
    """In the second half of up to 65 periods, units start by `rule` at the rate that reaches 35% of them."""
    periods = min(65, panel.shape[1])
    first = rng.integers(panel.shape[1] - periods + 1)
    stretch = panel[:, first : first + periods]
    varying = np.flatnonzero(stretch[:, : periods // 2].std(axis=1) > 0)
    outcomes = stretch[varying[rng.permutation(len(varying))[:units]]]

    dates = np.arange(periods // 2, periods - _LEAST_WINDOW)
    chances = np.column_stack([RULES[rule](outcomes[:, :at], outcomes[:, at]) for at in dates]).astype(float)

    def shortfall(rate: float) -> float:
        return float((1 - rate * chances).prod(axis=1).mean()) - (1 - _ADOPTING)

    highest = 0.5 / chances.max()  # a unit that is sure to start would have no donor like it
    rate = highest if shortfall(highest) > 0 else brentq(shortfall, 0, highest)
    starts = rng.random(chances.shape) < rate * chances
    return _split(outcomes, starts.any(axis=1), dates[starts.argmax(axis=1)])


def decoys(data: Path) -> dict[str, Draw]:
    """By minor category: households start at their first purchase in it, and the outcome is all their other spend.

    Households that bought it in the first half of the year, or bought nothing else then, are left out.
    """
    spend = customer_table(data, "journey_households")
    periods, found = spend.shape[1], {}
    for category, rows in pd.read_parquet(data / "launches" / "journey_decoys.parquet").groupby("category"):
        within = (
            rows.pivot(index="unit", columns="time", values="outcome").reindex_like(spend).to_numpy(float)
        )
        rest = np.maximum(spend.to_numpy(float) - np.nan_to_num(within), 0).round(2)
        firsts = np.isnan(within).cumprod(axis=1).sum(axis=1)
        kept = (firsts >= periods // 2) & rest[:, : periods // 2].any(axis=1)
        found[str(category)] = _split(rest[kept], firsts[kept] < periods - _LEAST_WINDOW, firsts[kept])
    return found


def shoppers(rule: str, units: int, rng: np.random.Generator) -> Draw:
    """A year of made-up customers, who differ in how often and how much they buy, have moods, and may leave."""
    week = np.arange(52)
    shocks = rng.normal(size=(len(week), units)).T * np.where(week == 0, 1, 0.436)
    moods, season = lfilter([1], [1, -0.9], shocks), 1 + 0.2 * np.sin(week / 8)
    rates = rng.gamma(0.8, 0.6, (units, 1)) * np.exp(moods / 2) * season
    visits = rng.poisson(np.where(week < rng.exponential(3 * len(week), (units, 1)), rates, 0))
    baskets = rng.lognormal(3, 0.7, (units, 1))
    return adopting((baskets * rng.gamma(2 * visits, 0.5)).round(2), rule, rng, units)


def accounts(pick: str, active: bool, rng: np.random.Generator) -> Draw:
    """3,000 made-up business accounts that open, ramp up, grow and close. A fifth start, in four waves.

    They are picked among the open accounts: at "random", for the "past" growth that the panel shows, or for the
    "latent" growth rate behind it. With `active`, the outcome is 1 while an account is open and otherwise 0.
    """
    units, week = 3000, np.arange(78)
    sizes, growth = rng.normal(6, 1.6, units), rng.normal(size=units)
    opened = np.where(rng.random(units) < 0.3, rng.integers(0, len(week) - 10, units), -200)
    closed = opened.clip(0) + rng.geometric(0.003, units)
    noise = lfilter([1], [1, -0.6], rng.normal(0, 0.15, (units, len(week))))
    wander = rng.normal(0, 0.02, noise.shape).cumsum(axis=1)
    logs = sizes[:, None] + np.outer(0.004 + 0.006 * growth, week) + noise + wander
    ramps = -np.expm1(-(week + 1 - opened[:, None]).clip(0) / 10)
    outcomes = np.where(week < closed[:, None], np.exp(logs) * ramps, 0)

    waves = rng.choice([52, 56, 60, 64], units)
    last = np.take_along_axis(outcomes, waves[:, None] + np.arange(-12, 0), axis=1)
    earlier, recent = (1 + half.sum(axis=1) for half in np.hsplit(last, 2))
    merits = {"random": 0, "past": 4 * np.log(recent / earlier).clip(-0.6, 0.6), "latent": growth}
    eligible = (opened <= waves - 4) & (closed >= waves)
    scores = np.where(eligible, merits[pick] + rng.logistic(size=units), -np.inf)
    return _split(np.sign(outcomes) if active else outcomes, scores > np.quantile(scores, 0.8), waves)


def _split(outcomes: np.ndarray, treated: np.ndarray, onsets: np.ndarray) -> Draw:
    return Draw(outcomes[treated], outcomes[~treated], onsets[treated])
