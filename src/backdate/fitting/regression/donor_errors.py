"""The donors' side of the error: each one's weight in a window's counterfactual, times its own error there."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from backdate.core.arrays import Floats, Ints
from backdate.fitting import tuning
from backdate.fitting.plan import Plan
from backdate.fitting.regression.features import FeatureMap, Series
from backdate.fitting.regression.learn import CHUNK, Pool, in_chunks, untreated
from backdate.fitting.regression.ridge import Fit
from backdate.fitting.regression.sums import Additive, Groups, Tally
from backdate.fitting.regression.treated_errors import Span
from backdate.panel.model import CLUSTER, Units

HEAVIEST = 1000
"""Donors whose weights are kept."""

_CELLS = 2**22


@dataclass(frozen=True)
class BalanceTarget:
    """The features that one regression's donors are weighted to match, a row for each span and segment."""

    fit: Fit
    windows: Ints
    segments: Ints
    starts: Ints
    """From the cut, as are `stops`."""
    stops: Ints
    features: Floats
    """The units' summed features."""
    loadings: Floats
    """A donor's weight in each period is its regression weight times the product of its features with this."""

    @property
    def real(self) -> Ints:
        """The rows of the whole cohort's real window."""
        return np.flatnonzero((self.windows == 0) & (self.segments == 0))


@dataclass(frozen=True)
class BalanceTargets:
    plan: Plan
    feature_map: FeatureMap
    shape: tuple[int, int]
    """Segments × windows."""
    each: list[BalanceTarget]

    @staticmethod
    def of(pool: Pool, features: Tally[Span], segments: Sequence[str]) -> BalanceTargets:
        """`segments` are those of all pools, the whole cohort first."""
        number, rows = {name: at for at, name in enumerate(segments)}, defaultdict(list)
        for span, by_segment in sorted(features.items()):
            for name, sums in sorted(by_segment.items()):
                rows[span.key].append((span.window, number[name], span.start, span.stop, sums))
        each = []
        for key, entries in rows.items():
            windows, members, starts, stops, sums = map(np.array, zip(*entries, strict=True))
            loadings = pool.fits[key].solve(sums) / (stops - starts)[:, None]
            each.append(
                BalanceTarget(
                    pool.fits[key], windows, members, starts - key.cut, stops - key.cut, sums, loadings
                )
            )
        shape = len(segments), 1 + len(pool.layout.window_shifts) + tuning.FORECASTS
        return BalanceTargets(pool.layout.plan, pool.feature_map, shape, each)


@dataclass(frozen=True)
class Heaviest:
    """The weights furthest from zero, by donor."""

    weights: pd.Series

    @staticmethod
    def of(weights: pd.Series) -> Heaviest:
        sizes = np.abs(weights.to_numpy()).astype(np.float32)  # so that names, not rounding, break ties
        if len(sizes) > HEAVIEST:
            kept = sizes >= np.partition(sizes, -HEAVIEST)[-HEAVIEST]
            weights, sizes = weights[kept], sizes[kept]
        return Heaviest(weights.iloc[np.lexsort((weights.index.to_numpy(str), -sizes))[:HEAVIEST]])

    def __add__(self, other: Heaviest) -> Heaviest:
        return Heaviest.of(pd.concat([self.weights, other.weights]))


@dataclass(frozen=True)
class DonorSums(Additive):
    """Weights are the whole cohort's in the real window, and add up to its exposure."""

    windows: Floats
    """Segments × windows: the variance that the donors' own errors give the cohort's counterfactual."""
    steps: Floats
    """The same for (that period alone, all so far) × the periods of the real window."""
    weights: Floats
    """How many donors have a weight, and the sum of their weights and of their squares."""
    covariates: Floats
    """Their terms, summed by weight."""
    heaviest: Heaviest
    clusters: Groups
    """By cluster: donors, Σ z and Σ z² for z = error / scale, and then Σ weight × error for each segment."""


def donor_sums(donors: Units, targets: BalanceTargets) -> DonorSums:
    size = min(max(_CELLS // (targets.shape[0] * targets.shape[1]), 1), CHUNK)
    return in_chunks(_sums, size, donors, targets)


def _sums(donors: Units, targets: BalanceTargets) -> DonorSums:
    """A donor that serves several onsets has its parts added before they are squared."""
    plan, unit = targets.plan, targets.feature_map.unit
    donors, until = untreated(donors, plan)
    series = Series(donors, targets.feature_map)
    influence, by_step = np.zeros((*targets.shape, len(donors))), np.zeros((plan.longest_window, len(donors)))
    weight, error, scale = np.zeros((3, len(donors)))
    for target in targets.each:
        fit, frame = target.fit, target.fit.model.frame
        rows = frame.rows(series, until, frame.key.cut + int(target.stops.max()))
        residuals = fit.left_out(rows) * (unit / fit.presence[: len(rows.seen), None])
        period = np.arange(len(residuals))
        within = ((period >= target.starts[:, None]) & (period < target.stops[:, None])).astype(float)
        errors, weights = within @ residuals, target.loadings @ rows.design.features * rows.weights
        for segment, window, part in zip(target.segments, target.windows, weights * errors, strict=True):
            influence[segment, window] += part
        for row in target.real:
            length, exposure = target.stops[row] - target.starts[row], target.features[row, 0]
            by_step[:length] += weights[row] * residuals[target.starts[row] : target.stops[row]]
            weight += weights[row] * length
            error += errors[row] * exposure / length
            scale += (
                frame.scale(rows.design)
                * (within[row] / fit.presence[: len(period)] @ rows.seen)
                * unit
                * exposure
                / length
            )

    used, clusters = scale > 0, Groups()
    if CLUSTER in donors.attributes:
        relative = error[used] / scale[used]
        figures = np.vstack([np.ones(len(relative)), relative, relative**2, influence[:, 0, used]])
        clusters = Groups.of(figures.T, donors.attributes[CLUSTER].to_numpy(object)[used])
    return DonorSums(
        windows=np.einsum("swu,swu->sw", influence, influence),
        steps=np.array([np.einsum("tu,tu->t", each, each) for each in (by_step, by_step.cumsum(axis=0))]),
        weights=np.array([used.sum(), weight.sum(), weight @ weight]),
        covariates=weight @ plan.covariates.matrix(donors.attributes),
        heaviest=Heaviest.of(
            pd.Series(weight[used], pd.Index(donors.attributes["unit"].to_numpy(object)[used], dtype=object))
        ),
        clusters=clusters,
    )


Demand, Demands = BalanceTarget, BalanceTargets  # until report.py is renamed
