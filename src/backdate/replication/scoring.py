"""Score a method against the known effect of one simulated panel.

A name is that of an interval method, or `method:variant` for a reading of it that only the replication uses.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from backdate.core.arrays import Floats
from backdate.core.errors import SetupError
from backdate.inference.interval import NoAnswer
from backdate.inference.methods import interval
from backdate.inference.planting import plant
from backdate.inference.rivals.conformal import EMPTY, FAMILIES, BlockTest
from backdate.inference.rivals.scpi import prediction_bands
from backdate.inference.rivals.series import aggregate
from backdate.inference.sample import IntervalInput
from backdate.simulation.model import SimulatedPanel

PARAMETRIC_DRAWS = 19
"""The fewest with which a 5% rank test is exact. More would steady the width and leave coverage as it is."""

SCPI_SIMULATIONS = 25
"""An eighth of the package's default, since each one solves two programmes for every post period."""


class Score(NamedTuple):
    """NaN where a member does not apply. A method without an answer has not covered."""

    estimate: float = math.nan
    covered: float = math.nan
    half_width: float = math.nan
    p_value: float = math.nan
    empty: float = math.nan


def interval_name(method: str) -> str:
    """The interval that a study must ask for so that `method` can be scored."""
    return "gaussian" if method == "r_squared" else method.partition(":")[0]


def with_effects(null: IntervalInput, panel: SimulatedPanel) -> IntervalInput:
    """Add the panel's effects to a fit of the same panel without them. `parametric` needs a fresh fit."""
    return plant(null, panel.effects.sum(axis=1), by_period=panel.effects.sum(axis=0))


def scores(method: str, sample: IntervalInput, panel: SimulatedPanel) -> Iterator[tuple[str, Score]]:
    """Yield the method's name and score; `scpi:native` yields one for each of its bands."""
    name, _, variant = method.partition(":")
    if method == "scpi:native":
        yield from _scpi_native(sample, panel)
    elif method == "r_squared":
        yield method, Score(float(np.median(1 - (sample.units.pre_rmse / sample.units.pre_sd) ** 2)))
    else:
        yield method, _VARIANTS[variant](name, sample, panel)


def _as_reported(method: str, sample: IntervalInput, panel: SimulatedPanel) -> Score:
    if method == "parametric":
        sample = replace(sample, settings=replace(sample.settings, replicates=PARAMETRIC_DRAWS))
    answer = interval(method, sample)
    if answer.low is None or answer.high is None:
        return Score(sample.estimate, False, empty=str(answer.reason).startswith(EMPTY))
    covered = answer.low <= panel.relative_effect <= answer.high
    p_value = math.nan if answer.p_value is None else answer.p_value
    return Score(sample.estimate, covered, (answer.high - answer.low) / 2, p_value, False)


def _block_test(method: str, sample: IntervalInput) -> BlockTest:
    return BlockTest(aggregate(sample), sample.settings, FAMILIES.index(method.removeprefix("conformal_")))


def _test_of_zero(method: str, sample: IntervalInput, panel: SimulatedPanel) -> Score:
    """The conformal test of no effect, without the cost of inverting it."""
    p_value = _block_test(method, sample).p_value(0.0)
    return Score(covered=p_value > sample.settings.alpha, p_value=p_value)


def _whole_set(method: str, sample: IntervalInput, panel: SimulatedPanel) -> Score:
    """Covered if the conformal test accepts the true mean itself; empty if it accepts no mean in its scan."""
    test = _block_test(method, sample)
    true_mean = panel.total_effect / sample.units.periods.sum()
    covered = test.accepts(true_mean)
    return Score(covered=covered, empty=not (covered or any(map(test.accepts, test.means))))


def _donor_cohorts(method: str, sample: IntervalInput, panel: SimulatedPanel) -> Score:
    """The in-space band from cohorts of M donors, drawn with replacement, and not from single donors."""
    parts, settings = sample.whole_fits().refits.placebos, sample.settings
    gaps = np.concatenate([part.gap_sum for part in parts])
    outcomes = np.concatenate([part.outcome_sum for part in parts])
    rng = np.random.default_rng(settings.seed)
    drawn = rng.integers(len(gaps), size=(settings.replicates, len(sample.units)))
    return _between_quantiles(gaps[drawn].sum(axis=1) / outcomes[drawn].sum(axis=1), sample, panel)


def _asymmetric(method: str, sample: IntervalInput, panel: SimulatedPanel) -> Score:
    """The construction that the paper warns of: both quantiles of the signed placebo effects."""
    return _between_quantiles(sample.draws.effects, sample, panel)


def _between_quantiles(errors: Floats, sample: IntervalInput, panel: SimulatedPanel) -> Score:
    alpha, estimate = sample.settings.alpha, sample.estimate
    lowest, highest = np.quantile(errors, [alpha / 2, 1 - alpha / 2])
    p_value = (1 + (np.abs(errors) >= abs(estimate)).sum()) / (len(errors) + 1)
    covered = lowest <= estimate - panel.relative_effect <= highest
    return Score(estimate, covered, (highest - lowest) / 2, p_value, False)


def _scpi_native(sample: IntervalInput, panel: SimulatedPanel) -> Iterator[tuple[str, Score]]:
    """The package's bands at its default levels: 0.05 for each of its two sources of error."""
    series, settings = aggregate(sample), replace(sample.settings, alpha=0.1)
    try:
        bands = prediction_bands(series, settings, averaged=False, simulations=SCPI_SIMULATIONS)
    except NoAnswer as refusal:
        raise SetupError(f"scpi cannot run. {refusal}") from None
    truth = panel.effects[:, series.onset :].mean(axis=0)

    def inside(band: Floats) -> Floats:
        return ((band[:, 0] <= truth) & (truth <= band[:, 1])).astype(np.float64)

    low, high = bands.pointwise.mean(axis=0)
    yield "scpi:per_period", Score(covered=inside(bands.pointwise).mean())
    yield "scpi:all_periods", Score(covered=inside(bands.pointwise).min())
    yield "scpi:simultaneous", Score(covered=inside(bands.simultaneous).min())
    yield "scpi:summed", Score(covered=low <= truth.mean() <= high)


_VARIANTS: dict[str, Callable[[str, IntervalInput, SimulatedPanel], Score]] = {
    "": _as_reported,
    "zero": _test_of_zero,
    "set": _whole_set,
    "cohorts": _donor_cohorts,
    "asymmetric": _asymmetric,
}
