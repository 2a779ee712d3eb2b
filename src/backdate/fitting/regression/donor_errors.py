"""The donors' side of the error: each one's weight in a window's counterfactual, times its own error there."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from backdate.core.arrays import Floats
from backdate.fitting.regression.chain import as_donors
from backdate.fitting.regression.learn import CHUNK, in_chunks
from backdate.fitting.regression.targets import BalanceTargets
from backdate.fitting.sums import Additive, Groups
from backdate.panel.model import CLUSTER, Units

HEAVIEST = 1000
"""Donors whose weights are kept."""

_CELLS = 2**22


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
    series, until = as_donors(donors, plan, targets.feature_map, targets.chain)
    influence, by_step = np.zeros((*targets.shape, len(donors))), np.zeros((plan.longest_window, len(donors)))
    weight, error, scale = np.zeros((3, len(donors)))
    for target in targets.each:
        fit, frame = target.fit, target.fit.model.frame
        if frame.key.reach > until.max():
            continue
        rows = frame.rows(series, until, frame.key.cut + target.periods)
        residuals = fit.left_out(rows) * (unit / fit.presence[: len(rows.seen), None])
        period = np.arange(len(residuals))
        within = ((period >= target.starts[:, None]) & (period < target.stops[:, None])).astype(float)
        errors, weights = within @ residuals, target.loadings @ rows.design.features * rows.weights
        for segment, window, part in zip(target.segments, target.windows, weights * errors, strict=True):
            influence[segment, window] += part
        stepwise = residuals
        if (inherited := target.inherited) is not None:
            influence[:, 0] += (
                inherited.exposure @ residuals * (inherited.loadings @ rows.design.features * rows.weights)
            )
            # For the bands, the donors that are still untreated in a period speak for those that no longer are.
            stepwise = residuals * (frame.key.cut + period[:, None] < until) / inherited.untreated[:, None]
        for row in target.real:
            length, exposure = target.stops[row] - target.starts[row], target.exposures[row]
            by_step[:length] += weights[row] * stepwise[target.starts[row] : target.stops[row]]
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
        relative, counted = error / np.where(used, scale, np.inf), used | influence[:, 0].any(axis=0)
        figures = np.vstack([used, relative, relative**2, influence[:, 0]])[:, counted]
        clusters = Groups.of(figures.T, donors.attributes[CLUSTER].to_numpy(object)[counted])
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
