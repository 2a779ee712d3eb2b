"""Whether more is better: the lift in each band of doses, and a test of its trend.

The trend is the slope of a line through the bands' lifts, and so a weighted sum of them. Its error is sized like a
contrast's: the spread of the units, and what the same sum missed by in the backdated windows beyond that.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from backdate.core.arrays import Floats
from backdate.fitting import tuning
from backdate.inference.interval import NoAnswer
from backdate.inference.intervals.rolling import Cohort, quantile, window_weights
from backdate.inference.methods import interval
from backdate.inference.sample import IntervalInput, Windows, parts_of
from backdate.inference.verdict import NO_TREND, UNJUDGED
from backdate.panel.model import CLUSTER, DOSE, dose_segments

_ROUNDING = 1e-9
_LEAST_CLUSTERS = 4  # a line through fewer leaves no spread to measure
_MOST_LEVERAGE = 0.9
_KNOWN = 1e9  # degrees of freedom, of a variance that is taken as known

Terms = list[tuple[float, float]]
"""Independent variances, each with its degrees of freedom."""


def dose_table(
    whole: IntervalInput,
    starts: Sequence[float],
    windows: Mapping[str, Windows],
    error_parts: pd.DataFrame | None,
    withheld: bool,
) -> pd.DataFrame:
    """A row per band. Each repeats the figures of the trend."""
    if not starts:
        return pd.DataFrame()
    bands, rows, names = [], [], dose_segments(whole.units.attributes[DOSE], starts)
    for name in np.unique(names):
        units, parts = whole.units.take(names == name), parts_of(error_parts, name)
        bands.append(replace(whole, units=units, windows=windows[name], fits=None, error_parts=parts))
        found = bands[-1].scales.as_lift(interval(whole.settings.intervals[0], bands[-1]))
        doses = units.attributes[DOSE]
        rows.append(
            {
                "dose": doses.mean(),
                "least_dose": doses.min(),
                "most_dose": doses.max(),
                "n_treated": len(units),
                "lift": found.estimate,
                "lift_low": found.low,
                "lift_high": found.high,
                "reason": found.reason,
            }
        )
    try:
        trend = _trend(whole, bands, withheld)
    except NoAnswer as refusal:
        trend = {"trend": UNJUDGED, "trend_reason": str(refusal)}
    return pd.DataFrame(rows).assign(**trend)


@dataclass(frozen=True)
class _Band:
    """A band on the scale on which its lift is a ratio of sums: that of amounts, or of logs."""

    sample: IntervalInput
    bases: Floats
    """Each unit's counterfactual, or for logs its periods."""
    stretch: float
    """What the lift gains when that ratio gains 1."""

    @staticmethod
    def of(sample: IntervalInput) -> _Band:
        units, lift = sample.units, sample.scales.lift
        if lift is None or lift <= -1:
            raise NoAnswer("A band has no lift: its outcome or counterfactual is not clearly positive.")
        bases = sample.link.base(units.outcome_sum - units.gap_sum, units.periods.astype(float))
        return _Band(sample, bases, sample.link.slope(lift))

    @property
    def lift(self) -> float:
        return self.sample.scales.lift or 0.0

    @property
    def dose(self) -> float:
        """The mean in which each unit counts as it does in the lift."""
        return float(np.average(self.sample.units.attributes[DOSE], weights=np.abs(self.bases)))


def _trend(whole: IntervalInput, samples: Sequence[IntervalInput], withheld: bool) -> dict[str, Any]:
    if len(samples) < 2:
        raise NoAnswer("All fitted units are in one band of doses.")
    bands, cohort = [_Band.of(each) for each in samples], Cohort.of(whole)
    missed, spread, weights, window_freedom = _history(bands, cohort)
    # Weights from before the onset cannot favour the bands that did well by chance.
    precision = 1 / (np.average(spread, axis=1, weights=weights) + _ROUNDING**2)
    if not spread.any(axis=1).all():
        precision = np.ones(len(bands))
    lifts, doses = np.array([(band.lift, band.dose) for band in bands]).T
    centred = doses - np.average(doses, weights=precision)
    shares = precision * centred / (precision @ centred**2)
    slope = float(shares @ lifts)
    off_line = lifts - np.average(lifts, weights=precision) - slope * centred
    leverage = precision / precision.sum() + shares * centred

    past = np.average((shares @ missed) ** 2 - shares**2 @ spread, weights=weights)
    donors = _donors_variance(whole, bands, shares)
    sampling: Terms = [(donors, _KNOWN)]
    if (measured := spread.any(axis=1)).any():
        sampling.append(_spread(bands, shares * measured, np.zeros(len(bands)), leverage, "unit"))
    accounts = [[*sampling, (max(past - donors, 0), window_freedom)]]
    alpha = whole.one_look.settings.alpha
    # Doses that were set by earlier outcomes make the backdated windows miss, which says nothing of the real one.
    if (apart := _bands_apart(bands, shares)) and _half_width(apart, alpha) < _half_width(accounts[0], alpha):
        accounts = [apart, sampling]
    if whole.settings.cluster_by and whole.units.attributes[CLUSTER].nunique() >= _LEAST_CLUSTERS:
        accounts.append([_spread(bands, shares, off_line, leverage, CLUSTER), (donors, _KNOWN)])

    return judge_trend(slope, accounts, whole.settings.alpha, whole.share, withheld)


def judge_trend(
    slope: float, accounts: list[Terms], alpha: float, share: float, withheld: bool
) -> dict[str, Any]:
    """The trend's columns, by the account of its error that allows for most. `share` is the look's."""
    from scipy.special import stdtr

    half_width = max(_half_width(each, alpha * share) for each in accounts)
    p_value = max(2 * stdtr(freedom, -abs(slope) / error) for error, freedom in map(_added, accounts))
    direction = "rise" if slope > 0 else "fall"
    label = f"Possible {direction}" if withheld else direction.capitalize()
    return {
        "slope": slope,
        "slope_low": slope - half_width,
        "slope_high": slope + half_width,
        "trend_p_value": min(p_value / share, 1.0),
        "trend": label if abs(slope) > half_width else NO_TREND,
    }


def _history(bands: Sequence[_Band], cohort: Cohort) -> tuple[Floats, Floats, Floats, float]:
    """Bands × backdated windows: each miss as a lift, and the variance that the units' spread explains, or 0
    for too few units. Then the windows' weights and degrees of freedom."""
    shifts = bands[0].sample.windows.shifts
    used = np.all([band.sample.windows.sums.size[1:] > 0 for band in bands], axis=0)
    if (
        fitted := int((used & (shifts >= cohort.length * tuning.SHORTEST_WINDOW)).sum())
    ) < tuning.MIN_WINDOWS:
        raise NoAnswer(
            f"There is too little history: it needs {tuning.MIN_WINDOWS} backdated windows with an outcome in every "
            f"band, and has {fitted}. Supply earlier periods or set a shorter `horizon`."
        )
    missed, spread = [], []
    for band in bands:
        real, past = band.sample.windows.sums[0], band.sample.windows.sums[1:][used]
        carried = (1 + band.lift) / past.size
        missed.append(carried * past.gap)
        enough = real.units >= tuning.MIN_UNITS_FOR_SPREAD
        spread.append(carried**2 * past.spread if enough else np.zeros(used.sum()))
    return np.array(missed), np.array(spread), *window_weights(shifts[used], cohort.length, cohort.history)


def _spread(
    bands: Sequence[_Band], shares: Floats, off_line: Floats, leverage: Floats, group: str
) -> tuple[float, float]:
    """The slope's variance from the residuals of units or clusters, each as if it had been left out."""
    parts = []
    for band, share, off, pull in zip(bands, shares, off_line, leverage, strict=True):
        units, part = band.sample.units, band.bases / band.bases.sum()
        residual = band.stretch * (units.gap_sum - part * units.gap_sum.sum()) / band.bases.sum() + off * part
        figures = {"moves": share * residual, "pull": pull * np.abs(part), "reach": share * part}
        parts.append(pd.DataFrame(figures).groupby(units.attributes[group].to_numpy()).sum())
    sums = pd.concat([each.assign(reach=each["reach"] ** 2) for each in parts]).groupby(level=0).sum()
    moves, reach = sums["moves"] / (1 - sums["pull"].clip(upper=_MOST_LEVERAGE)), sums["reach"]
    return float(moves @ moves), max(min(reach.sum() ** 2 / (reach @ reach), len(sums) - 2), 1)


def _donors_variance(whole: IntervalInput, bands: Sequence[_Band], shares: Floats) -> float:
    """What the donors' own noise gives the slope, where the estimator measures it.

    The cohort's variance less the bands' shows how far they rest on the same donors, which then cancel.
    """
    parts = [sample.error_parts for sample in (whole, *(band.sample for band in bands))]
    real = [float(each["donors"][each["kind"] == "real"].sum()) for each in parts if each is not None]
    if len(real) < len(parts) or not all(real):
        return 0.0
    errors = np.sqrt(real[1:])
    alike = np.clip((real[0] - errors @ errors) / (errors.sum() ** 2 - errors @ errors), 0, 1)
    moves = shares * errors * [(1 + band.lift) / band.bases.sum() for band in bands]
    return float((1 - alike) * moves @ moves + alike * moves.sum() ** 2)


def _bands_apart(bands: Sequence[_Band], shares: Floats) -> Terms:
    """The slope's variance if the bands erred independently, each by all that `combined` allows for.

    No design vouches for the doses, so that includes the error which a band's units share. Empty without
    that interval.
    """
    terms: Terms = []
    for band, share in zip(bands, shares, strict=True):
        sample = band.sample.one_look
        sample = replace(sample, settings=sample.settings.replace(design=None))
        if (total := sample.scales.total(interval("combined", sample)).critical_value) is None:
            return []
        error = band.stretch * total / band.bases.sum() / quantile(_KNOWN, sample.settings.alpha)
        terms.append(((share * error) ** 2, _KNOWN))
    return terms


def _half_width(terms: Terms, alpha: float) -> float:
    error, freedom = _added(terms)
    return float(quantile(freedom, alpha) * error)


def _added(terms: Terms) -> tuple[float, float]:
    """The standard error, with Satterthwaite's degrees of freedom."""
    variances, freedoms = np.array(terms).T
    variances = variances + _ROUNDING**2
    return float(np.sqrt(variances.sum())), float(variances.sum() ** 2 / (variances**2 / freedoms).sum())
