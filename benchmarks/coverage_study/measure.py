"""Fit one draw of a cell with the product's code, and record each interval's error and half-width."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from backdate.fitting.regression.parts import CLUSTER_FIGURES
from backdate.fitting.totals import ALL
from backdate.inference.fit_arrays import as_units, trial
from backdate.inference.intervals.combined import describe
from backdate.inference.methods import event_bands, interval
from backdate.inference.planting import plant
from backdate.inference.sample import IntervalInput
from backdate.panel.model import CLUSTER
from backdate.settings import Settings

from .draw import Cell, Draw
from .effects import EVEN, UNEVEN, effect_of

METHODS = {
    "auto": Settings(estimator="auto", metric="absolute", max_shift=1),
    "augmented": Settings(estimator="augmented", metric="absolute", intervals=("rolling",), max_shift=1),
    "sc": Settings(metric="relative", intervals=("placebo",)),
}

COLUMNS = ["cell", "draw", "method", "case", "size", "error", "half_width"]
"""`size` is the treated units' Σ |outcome| with no effect. A half-width is NaN where the method gives a reason."""

NONE, CLUSTERED, UNCAPPED = "no effect", "with cluster_by", "uncapped"
BANDS = ("period band", "cumulative band", "backdated band")
_REFIT_EVERY = 5


def measure(cell: Cell, method: str, number: int) -> Iterator[tuple]:
    """Rows of `COLUMNS`. Every method gets the same panel for the same `number`."""
    draw = cell.draw(number)
    if size := np.abs(draw.treated[draw.after]).sum():
        settings = replace(METHODS[method], together=cell.together)
        if method == "auto":
            settings = replace(settings, design=cell.design)
        for case, error, half_width in _cases(draw, settings, number):
            yield cell.name, number, method, case, size, error, half_width


def fit(draw: Draw, settings: Settings, effect: np.ndarray | float = 0.0) -> IntervalInput:
    treated, donors = as_units(draw.treated + effect, draw.onsets), as_units(draw.donors, prefix="d")
    if draw.clusters is not None:
        treated.attributes[CLUSTER], donors.attributes[CLUSTER] = draw.clusters
    sample = trial(treated, donors, settings)
    if sample.units.n_treated < len(treated):
        raise RuntimeError("A unit could not be fitted.")
    return sample


def _cases(draw: Draw, settings: Settings, number: int) -> Iterator[tuple[str, float, float]]:
    sample = fit(draw, settings)
    if (parts := sample.error_parts) is None:
        yield NONE, *_judge(sample)
        return
    if draw.clusters is not None:
        yield CLUSTERED, *_judge(sample)
        sample = replace(sample, error_parts=parts.drop(columns=list(CLUSTER_FIGURES)))
    yield NONE, *_judge(sample)
    yield UNCAPPED, 0.0, describe(sample)[0].get("error_parts", {}).get("uncapped", np.nan)
    yield from _bands(sample)

    blended, rng = "augmented_share" in parts, np.random.default_rng(number)
    refit = blended or settings.together
    for case, lift in (UNEVEN | EVEN).items() if not refit or number % _REFIT_EVERY == 0 else ():
        effect = effect_of(draw, lift, rng if case in UNEVEN else None)
        lifted = (
            fit(replace(draw, clusters=None), settings, effect)
            if refit
            else plant(sample, effect.sum(axis=1))
        )
        yield case, *_judge(lifted, effect.sum())


def _judge(sample: IntervalInput, truth: float = 0.0) -> tuple[float, float]:
    """The total's error and half-width, whichever scale the interval was made on."""
    half_width = interval(sample.settings.intervals[0], sample).critical_value
    error = sample.units.total - truth
    return error, np.nan if half_width is None else half_width * abs(sample.divisor)


def _bands(sample: IntervalInput) -> Iterator[tuple[str, float, float]]:
    widths, first = event_bands(sample)
    if widths is not None:
        gaps = sample.whole_fits().totals[ALL].event.gap
        before, after = np.split(gaps, [sample.units.onset.max()])
        series = (after, after.cumsum(), before[first:]), (*widths[-first:].T, widths[:-first, 0])
        for band, errors, half_widths in zip(BANDS, *series, strict=True):
            yield from ((band, *pair) for pair in zip(errors, half_widths, strict=False))
