"""Plant uneven effects in a fitted panel. No fit sees the treated periods, so none has to be repeated."""

from dataclasses import replace
from functools import cache

import numpy as np

from backdate.inference.sample import IntervalInput
from backdate.simulation.model import SHAPES, FactorModel, SimulatedPanel

EFFECTS = {**{shape: (0.05, shape) for shape in SHAPES}, "loss": (-0.2, "constant")}
"""Each effect's total, as a share of the treated units' Σ |outcome|, and its shape in time."""


def draw_effect(panel: SimulatedPanel, name: str, rng: np.random.Generator) -> np.ndarray:
    """Treated units × periods, with each unit's lift drawn from an exponential distribution."""
    lift, shape = EFFECTS[name]
    size = np.abs(panel.treated) * _after(panel)
    effect = size * rng.exponential(size=(len(size), 1))
    for onset in np.unique(panel.onsets).tolist():
        effect[panel.onsets == onset, onset:] *= _profile(shape, size.shape[1] - onset)
    return effect * lift * size.sum() / (effect.sum() or 1)


def plant(effect: np.ndarray, panel: SimulatedPanel, sample: IntervalInput) -> IntervalInput:
    """What fitting `panel` plus `effect` gives, but for the sums by step that only the bands read."""
    units, gain = sample.units, effect.sum(axis=1)
    gap, size = units.gap_sum + gain, np.abs(panel.treated + effect).sum(axis=1, where=_after(panel))
    leaked = gain[:, None] * (units.placebo_periods > 0)
    sums = sample.windows.sums.copy()
    sums[1:6, 0] = gap.sum(), size.sum(), gap @ gap, gap @ size, size @ size
    units = replace(
        units,
        gap_sum=gap,
        size=size,
        outcome_sum=units.outcome_sum + gain,
        placebo_gap=units.placebo_gap + leaked,
        placebo_outcome=units.placebo_outcome + leaked,
    )
    return replace(sample, units=units, windows=replace(sample.windows, sums=sums, steps=None))


def _after(panel: SimulatedPanel) -> np.ndarray:
    return np.arange(panel.treated.shape[1]) >= panel.onsets[:, None]


@cache
def _profile(shape: str, length: int) -> np.ndarray:
    return FactorModel(periods=length + 3, post_periods=length, effect=1.0, shape=shape).draw().effects[0, 3:]
