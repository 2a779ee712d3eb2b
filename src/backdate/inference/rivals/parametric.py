"""The parametric panel bootstrap: estimate a factor model, redraw its factors and noise, and refit."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from backdate.core.arrays import Bools, Floats, Ints
from backdate.fitting.collect import in_name_order
from backdate.fitting.estimators import make_estimator
from backdate.inference.interval import Bounds, NoAnswer
from backdate.inference.intervals.placebo import calibrate
from backdate.inference.rivals.series import donor_series
from backdate.inference.sample import IntervalInput
from backdate.panel.model import counting_stops
from backdate.runtime.threads import in_order
from backdate.settings import Settings

MAX_FACTORS = 8
MIN_DONORS = 5
MIN_HISTORY = 8
_TAIL_DRAWS = 10  # panels expected beyond the critical value; each costs a whole fit
_MOST_PERSISTENT = 0.99


def parametric(sample: IntervalInput) -> Bounds:
    """The estimate ± the 1 − α quantile of the absolute total gap, over redrawn panels without an effect."""
    donors, settings = donor_series(sample), sample.settings
    if settings.together:
        raise NoAnswer("It redraws each unit by itself, so it cannot be combined with `together`.")
    treated = in_name_order(sample.whole_fits().refits.treated)
    period, seen = np.arange(donors.shape[1]), ~np.isnan(treated.outcomes)
    history = seen & (period < treated.onsets[:, None])
    if len(donors) < MIN_DONORS or history.sum(axis=1).min() < MIN_HISTORY:
        raise NoAnswer(
            f"A factor model needs at least {MIN_DONORS} donors, and {MIN_HISTORY} periods before each "
            "treated unit's onset."
        )
    stops = counting_stops(treated.onsets, treated.ends, settings.horizon, settings.cooldown, len(period))
    window = seen & ~history & (period < stops[:, None])
    # A large cohort is represented by a sample, whose error is scaled up by the outcome.
    sampled, whole = np.abs(treated.outcomes).sum(where=window), sample.units.size.sum()
    if len(treated) < len(sample.units) and sampled == 0:
        raise NoAnswer("The sampled treated units have no outcome, so they cannot stand for the cohort.")
    scale = (whole / sampled if len(treated) < len(sample.units) else 1.0) / abs(sample.divisor)

    model = estimate_model(donors, treated.outcomes, history)
    draws = min(settings.replicates, math.ceil(_TAIL_DRAWS / settings.alpha) - 1)
    refit = partial(_total_gap, model, seen, window, treated.onsets, stops, settings)
    with threadpool_limits(1, user_api="blas"):
        totals = np.fromiter(in_order(partial(refit, draw) for draw in range(draws)), np.float64)
    if np.isnan(totals).any():
        raise NoAnswer("A fit on a redrawn panel could not be proved optimal.")
    return calibrate(sample, np.abs(totals) * scale)


@dataclass(frozen=True)
class PanelModel:
    """Outcome = level + loadings · factors + noise, where every factor and noise is a stationary AR(1).

    Rows are the treated units, then the donors. Factors have variance one.
    """

    levels: Floats
    loadings: Floats
    persistence: Floats
    noise: Floats
    """Each unit's standard deviation."""
    noise_persistence: float

    def draw(self, periods: int, rng: np.random.Generator) -> Floats:
        """A new panel, units × periods."""
        factors = _autoregression(self.persistence, periods, rng)
        noise = _autoregression(np.full(len(self.noise), self.noise_persistence), periods, rng)
        return self.levels[:, None] + self.loadings @ factors + self.noise[:, None] * noise


def estimate_model(donors: Floats, treated: Floats, history: Bools) -> PanelModel:
    """Take the factors from the donors, and regress each treated unit on them over its `history`."""
    factors = _principal_components(donors, min(MAX_FACTORS, int(history.sum(axis=1).min()) // 3))
    design = np.column_stack([np.ones(donors.shape[1]), factors.T])
    coefficients = np.vstack(
        [
            np.linalg.lstsq(design[rows], series[rows])[0]
            for series, rows in zip(treated, history, strict=True)
        ]
        + [np.linalg.lstsq(design, donors.T)[0].T]
    )
    used = np.vstack([history, np.ones(donors.shape, dtype=bool)])
    residuals = np.where(used, np.vstack([treated, donors]) - coefficients @ design.T, 0)
    noise = np.sqrt((residuals**2).sum(axis=1) / (used.sum(axis=1) - design.shape[1]))
    standardised = (residuals / np.where(noise > 0, noise, 1)[:, None])[len(treated) :]
    persistence = np.array([_persistence(factor[None]) for factor in factors])
    return PanelModel(coefficients[:, 0], coefficients[:, 1:], persistence, noise, _persistence(standardised))


def _principal_components(donors: Floats, most: int) -> Floats:
    """Factors × periods, from the standardised donors. IC₂ of Bai and Ng (2002) sets their number."""
    n, periods = donors.shape
    centred = donors - donors.mean(axis=1, keepdims=True)
    spread = centred.std(axis=1, keepdims=True)
    _, singular, factors = np.linalg.svd(centred / np.where(spread > 0, spread, 1), full_matrices=False)
    counts = np.arange(1, min(most, n // 2) + 1)
    left = np.maximum((singular[::-1] ** 2).cumsum()[::-1][counts], 1e-12 * n * periods)
    penalty = counts * (n + periods) / (n * periods) * math.log(min(n, periods))
    factors = factors[: counts[(np.log(left) + penalty).argmin()]]
    # A singular vector's sign is arbitrary; fixing it makes the draws the same on every machine.
    signs = np.sign(factors[np.arange(len(factors)), np.abs(factors).argmax(axis=1)])
    return factors * signs[:, None] * math.sqrt(periods)


def _persistence(series: Floats) -> float:
    """The pooled AR(1) coefficient of centred rows, with Kendall's correction of its small-sample bias."""
    squares = (series[:, :-1] ** 2).sum()
    slope = (series[:, 1:] * series[:, :-1]).sum() / squares if squares else 0.0
    return float(np.clip(slope + (1 + 3 * slope) / series.shape[1], -_MOST_PERSISTENT, _MOST_PERSISTENT))


def _autoregression(persistence: Floats, periods: int, rng: np.random.Generator) -> Floats:
    """Stationary AR(1) rows of variance one."""
    values = rng.standard_normal((periods, len(persistence)))
    values[1:] *= np.sqrt(1 - persistence**2)
    for period in range(1, periods):
        values[period] += persistence * values[period - 1]
    return values.T


def _total_gap(
    model: PanelModel, seen: Bools, window: Bools, onsets: Ints, stops: Ints, settings: Settings, draw: int
) -> float:
    """G on one redrawn panel that has the real one's onsets and missing periods; NaN if a fit fails."""
    panel = model.draw(seen.shape[1], np.random.default_rng((settings.seed, draw)))
    estimator = make_estimator(settings.estimator, panel[len(seen) :], settings.ridge)
    paths = estimator.fit(np.where(seen, panel[: len(seen)], np.nan), onsets[:, None], stops[:, None])
    return float(paths.gaps[:, 0].sum(where=window)) if paths.certified.all() else math.nan
