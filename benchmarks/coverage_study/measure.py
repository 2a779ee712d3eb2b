"""Fit one draw of a cell with the product's code, and record each interval's error and half-width."""

from collections.abc import Iterator
from dataclasses import replace
from zlib import crc32

import numpy as np

from backdate.inference.methods import interval
from backdate.inference.rolling import bands
from backdate.inference.sample import IntervalInput
from backdate.settings import Settings
from backdate.simulation.model import fit_panel

from .effects import EFFECTS, draw_effect, plant
from .plain import plain_half_width
from .suites import Cell

COLUMNS = ["cell", "rule", "draw", "estimator", "interval", "effect", "truth", "error", "half_width"]
"""The last three are shares of the treated units' Σ |outcome| with no effect."""

_BANDS_EVERY = 4


def measure(cell: Cell, estimator: str, draw: int) -> Iterator[tuple]:
    """Rows of `COLUMNS`. Every estimator gets the same panel and effects for the same `draw`."""
    rng = np.random.default_rng([crc32(f"{cell.name} {cell.rule}".encode()), draw])
    panel = cell.draw(rng)
    if estimator == "sc":
        settings = Settings(intervals=("rolling", "placebo"))
    else:
        settings = Settings(estimator=estimator, intervals=("rolling",), max_shift=1)
    null = fit_panel(panel, settings)
    if len(null.units) < len(panel.treated):
        raise RuntimeError(f"A fit failed in draw {draw} of {cell.name}, {cell.rule}.")
    key, scale = (cell.name, cell.rule, draw, estimator), null.units.size.sum()
    if not scale:
        yield *key, "rolling", "none", 0.0, np.nan, np.nan
        return
    effects = {
        name: draw_effect(panel, name, rng) for name in (EFFECTS if cell.rule == "simulated" else ["ramp"])
    }
    for name, effect in {"none": np.zeros_like(panel.treated), **effects}.items():
        sample = null if name == "none" else plant(effect, panel, null)
        error = sample.units.gap_sum.sum() - effect.sum()
        for method, width in _half_widths(sample, compare=name in ("none", "ramp")).items():
            yield *key, method, name, effect.sum() / scale, error / scale, width / scale
    if draw % _BANDS_EVERY == 0:
        gaps, widths = null.windows.steps[1, 0] / scale, bands(null) / scale
        for (step, kind), width in np.ndenumerate(widths):
            yield *key, ("period band", "cumulative band")[kind], "none", 0.0, gaps[step, kind], width


def _half_widths(sample: IntervalInput, compare: bool) -> dict[str, float]:
    """For the total gap; NaN where the method gives a reason instead."""
    widths = {"plain": plain_half_width(sample)} if compare else {}
    sample = replace(sample, relative=bool(sample.denominator))
    for method in sample.settings.intervals if compare else ["rolling"]:
        found = interval(method, sample).critical_value
        widths[method] = np.nan if found is None else found * abs(sample.denominator)
    return widths
