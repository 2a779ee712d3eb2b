"""Pretend launches on a real panel: a stretch of time, some units, and a rule that picks the cohort."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import rankdata

from .draw import Design, Draw

LEAST_UNITS = 15


@dataclass(frozen=True)
class Shape:
    """The most of each that a draw takes."""

    periods: int
    units: int
    treated: int


STORES, CUSTOMERS = Shape(80, 250, 40), Shape(65, 1600, 400)


def leaning(panel: np.ndarray, rule: str, shape: Shape, rng: np.random.Generator) -> Draw:
    """Treat a quarter of the units in the last fifth of the periods, by their rank under `rule` and by luck.

    "kin" ranks by likeness to one unit before the study's data begin, as a hidden trait would.
    """
    hidden = rule == "kin"
    periods = min(shape.periods, panel.shape[1] * 2 // 3 if hidden else panel.shape[1])
    onset = periods - periods // 5
    rows, start = _stretch(panel, periods, onset, rng, panel.shape[1] // 4 if hidden else 0)
    rows = rows[: shape.units]
    outcomes = panel[rows, start : start + periods]
    score = _kinship(panel[rows, :start]) if hidden else _score(outcomes[:, :onset], rule, rng)
    merit = rankdata(score) / len(rows) + rng.normal(0, 0.1 if hidden else 0.25, len(rows))
    return Draw.split(outcomes, np.argsort(-merit)[: min(shape.treated, len(rows) // 4)], onset)


def topmost(panel: np.ndarray, rule: str, rng: np.random.Generator) -> Draw:
    """Treat a fifth of the units, or one if `rule` is "single": a random half of those that rank highest."""
    periods = min(int(0.8 * panel.shape[1]), STORES.periods)  # a short panel's draws still differ in time
    onset = periods - periods // 5
    rows, start = _stretch(panel, periods, onset, rng)
    outcomes = panel[rows[: STORES.units], start : start + periods]
    size = 1 if rule == "single" else min(len(outcomes) // 5, STORES.treated)
    ranked = np.argsort(-_score(outcomes[:, :onset], rule, rng), kind="stable")
    return Draw.split(outcomes, rng.choice(ranked[: 2 * size], size, replace=False), onset)


def few(panel: np.ndarray, treated: int, donors: int, rng: np.random.Generator) -> Draw:
    """A handful of random units with up to 100 periods of history, and 12 after it."""
    periods = min(112, panel.shape[1])
    rows, start = _stretch(panel, periods, periods - 12, rng)
    return Draw.split(
        panel[rows[: treated + donors], start : start + periods], np.arange(treated), periods - 12
    )


def thinned(design: Design, treated: int, donors: int, rng: np.random.Generator) -> Draw:
    """The first few treated units of a draw, and some of its donors."""
    draw = design(rng)
    return Draw(draw.treated[:treated], draw.donors[:donors], draw.onsets[:treated])


def sharing(panel: np.ndarray, traits: np.ndarray, rng: np.random.Generator) -> Draw:
    """Treat up to 100 units with one real trait, for 13 periods after 52. Up to 600 others are the donors."""
    while True:
        rows, start = _stretch(panel, 65, 52, rng)
        chosen = traits[rows] == traits[rows[0]]
        if 3 <= chosen.sum() <= len(rows) / 2:
            break
    treated, donors, outcomes = rows[chosen][:100], rows[~chosen][:600], panel[:, start : start + 65]
    return Draw(
        outcomes[treated], outcomes[donors], np.full(len(treated), 52), (traits[treated], traits[donors])
    )


def staggered(design: Design, rng: np.random.Generator) -> Draw:
    """Spread the onsets over four waves, the last of them half way through the window."""
    draw = design(rng)
    onset, periods = int(draw.onsets[0]), draw.treated.shape[1]
    waves = np.linspace(onset, (onset + periods) // 2, 4).astype(int)
    return replace(draw, onsets=rng.choice(waves, len(draw.treated)))


def incomplete(design: Design, pattern: str, rng: np.random.Generator) -> Draw:
    """Let half the units start late, or a third leave early, or drop a quarter of all cells."""
    draw = design(rng)
    outcomes, onset = np.vstack([draw.treated, draw.donors]), int(draw.onsets[0])
    period, column = np.arange(outcomes.shape[1]), (len(outcomes), 1)
    if pattern == "late starts":
        missing = (period < rng.integers(onset - 8, size=column)) & (rng.random(column) < 1 / 2)
    elif pattern == "early exits":
        missing = (period > rng.integers(onset, len(period), column)) & (rng.random(column) < 1 / 3)
    else:
        missing = rng.random(outcomes.shape) < 1 / 4
        missing[:, onset] &= ~missing[:, onset:].all(axis=1)
    return Draw.split(np.where(missing, np.nan, outcomes), np.arange(len(draw.treated)), onset)


def _stretch(
    panel: np.ndarray, periods: int, onset: int, rng: np.random.Generator, earliest: int = 0
) -> tuple[np.ndarray, int]:
    """A random first period, and in random order the units that are complete and vary from there on."""
    for start in rng.permutation(np.arange(earliest, panel.shape[1] - periods + 1)).tolist():
        outcomes = panel[:, start : start + periods]
        usable = ~np.isnan(outcomes).any(axis=1) & (np.ptp(outcomes[:, :onset], axis=1) > 0)
        if usable.sum() >= LEAST_UNITS:
            return rng.permutation(np.flatnonzero(usable)), start
    raise ValueError(f"No run of {periods} periods has {LEAST_UNITS} complete units.")


def _score(history: np.ndarray, rule: str, rng: np.random.Generator) -> np.ndarray:
    size = np.abs(history).mean(axis=1)
    if rule == "large":
        return history.mean(axis=1)
    if rule == "growing":
        early, late = np.array_split(history, 2, axis=1)
        return (late.mean(axis=1) - early.mean(axis=1)) / size
    if rule == "recent":
        return history[:, -4:].mean(axis=1) / size
    if rule == "alike":
        return np.corrcoef(history)[0]
    return rng.random(len(history))


def _kinship(earlier: np.ndarray) -> np.ndarray:
    """How much each unit's standardised path departs from the common one as the first unit's does."""
    paths = np.nan_to_num(earlier)
    paths -= paths.mean(axis=1, keepdims=True)
    spread = paths.std(axis=1, keepdims=True)
    paths /= np.where(spread > 0, spread, 1)
    paths -= paths.mean(axis=0)
    return paths @ paths[0]
