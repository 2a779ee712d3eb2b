"""Simulated panels with no effect. Each design maps a random generator to a panel."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.signal import lfilter

from backdate.simulation.model import PRIMARY, SECOND, FactorModel

from .draw import Design, Draw

_RAISED = PRIMARY.replace(level=10.0)


def _factor(model: FactorModel) -> Design:
    def draw(rng: np.random.Generator) -> Draw:
        panel = model.draw(int(rng.integers(2**63)))
        return Draw(panel.treated, panel.donors, panel.onsets)

    return draw


def _shocked(persistence: float, size: float) -> Design:
    """A shock in each period that hits every treated unit and no donor."""

    def draw(rng: np.random.Generator) -> Draw:
        panel = _factor(_RAISED)(rng)
        shock = lfilter([1], [1, -persistence], rng.normal(0, size, panel.treated.shape[1]))
        return replace(panel, treated=panel.treated + shock)

    return draw


SIMULATED = {
    "paper's null": _factor(PRIMARY),
    "η = 0": _factor(PRIMARY.replace(displacement=0.0)),
    "second family": _factor(SECOND),
    "M = 1": _factor(PRIMARY.replace(treated=1)),
    "M = 20": _factor(PRIMARY.replace(treated=20)),
    "M = 300": _factor(PRIMARY.replace(treated=300)),
    "level 10": _factor(_RAISED),
    "ρ = 0.99": _factor(_RAISED.replace(persistence=0.99)),
    "η = 1": _factor(_RAISED.replace(displacement=1.0)),
    "σ = 1.5": _factor(_RAISED.replace(noise=1.5)),
    "T₀, L = 32, 8": _factor(_RAISED.replace(periods=40, post_periods=8)),
    "T₀, L = 150, 10": _factor(_RAISED.replace(periods=160, post_periods=10)),
    **{f"shock, ρ = {persistence}": _shocked(persistence, 0.15) for persistence in (0, 0.8, 1)},
    **{f"faint shock, ρ = {persistence}": _shocked(persistence, 0.04) for persistence in (0, 0.8)},
}
"""The paper's factor model and changes to it."""

_STAGGERED = _RAISED.replace(post_periods=35, stagger=27)
STAGGERED = {f"staggered, M = {size}": _factor(_STAGGERED.replace(treated=size)) for size in (10, 60, 600)}


def _in_clusters(treated: int, rng: np.random.Generator) -> Draw:
    """Forty clusters of ten units. The units of each share a drift."""
    panel = _factor(_RAISED.replace(treated=10 * treated, donors=10 * (40 - treated), displacement=0.0))(rng)
    drifts = lfilter([1], [1, -0.9], rng.normal(0, 0.06, (40, 80))).repeat(10, axis=0)
    (own, others), clusters = np.split(drifts, [10 * treated]), np.arange(400) // 10
    return Draw(
        panel.treated + own, panel.donors + others, panel.onsets, tuple(np.split(clusters, [10 * treated]))
    )


def clustered(design: str) -> dict[str, Design]:
    return {f"{treated} of 40 clusters, {design}": partial(_in_clusters, treated) for treated in (3, 15)}


def _changed(change: Callable[[np.ndarray, np.ndarray, np.random.Generator], np.ndarray]) -> Design:
    """A factor panel of 20 treated units, passed through `change(outcomes, is_treated, rng)`."""
    base = _factor(_RAISED.replace(treated=20))

    def draw(rng: np.random.Generator) -> Draw:
        panel = base(rng)
        outcomes = np.vstack([panel.treated, panel.donors])
        treated = np.arange(len(outcomes)) < len(panel.treated)
        outcomes = change(outcomes, treated[:, None], rng)
        return replace(panel, treated=outcomes[treated], donors=outcomes[~treated])

    return draw


def _seasons(outcomes, treated, rng):
    phase = rng.normal(0.5 * treated, 0.5)
    return outcomes + rng.uniform(1, 3, treated.shape) * np.sin(np.pi * np.arange(80) / 13 + phase)


def _heavy_tails(outcomes, treated, rng):
    shocks = rng.normal(0.5 * treated, 0.5) * rng.standard_t(2.5, 80)
    return outcomes + shocks + 0.3 * rng.standard_t(2.5, outcomes.shape)


def _counts(outcomes, treated, rng):
    return rng.poisson(rng.lognormal(0, 1, treated.shape) * np.exp((outcomes - 10) / 5)).astype(float)


def _skewed_sizes(outcomes, treated, rng):
    return rng.lognormal(treated, 1.2) * outcomes


def _trends(outcomes, treated, rng):
    return outcomes + rng.normal(0.03 + 0.04 * treated, 0.02) * np.arange(80)


def _own_drifts(outcomes, treated, rng):
    return outcomes + rng.normal(0, 0.15, outcomes.shape).cumsum(axis=1)


def _rougher(outcomes, treated, rng):
    return outcomes + rng.normal(0, 0.6, outcomes.shape) * (np.arange(80) >= 60)


def _cohort_shock(persistence: float):
    def change(outcomes, treated, rng):
        return outcomes + treated * lfilter([1], [1, -persistence], rng.normal(0, 0.2, 160))[80:]

    return change


STRESS = {
    "seasons": _changed(_seasons),
    "heavy tails": _changed(_heavy_tails),
    "small counts": _changed(_counts),
    "skewed sizes": _changed(_skewed_sizes),
    "steeper trend": _changed(_trends),
    "random walk per unit": _changed(_own_drifts),
    "noisier after onset": _changed(_rougher),
    "8 donors": _factor(_RAISED.replace(treated=20, donors=8)),
    "T₀, L = 12, 4": _factor(_RAISED.replace(treated=20, periods=16, post_periods=4)),
    "T₀, L = 30, 30": _factor(_RAISED.replace(treated=20, periods=60, post_periods=30)),
    "T₀, L = 60, 2": _factor(_RAISED.replace(treated=20, periods=62, post_periods=2)),
    "cohort shock, ρ = 0": _changed(_cohort_shock(0.0)),
    "cohort shock, ρ = 0.8": _changed(_cohort_shock(0.8)),
    "cohort shock, random walk": _changed(_cohort_shock(1.0)),
}
"""Departures from the factor model. A cohort shock hits every treated unit and no donor."""
