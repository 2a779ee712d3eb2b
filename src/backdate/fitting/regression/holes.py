"""Fill the holes in a unit's history from the periods that it has and the patterns that the donors show."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from backdate.core.arrays import Floats
from backdate.fitting import tuning


@dataclass(frozen=True)
class Patterns:
    """A factor model: a unit is the offset, plus any multiple of the first shape, plus a little of the others."""

    offset: Floats
    shapes: Floats
    """Periods × shapes. Those after the first have standard normal loadings, beside noise of variance 1."""

    @staticmethod
    def of(values: Floats, mask: Floats, proportional: bool) -> Patterns:
        """From periods × donors, zero where `mask` is. With `proportional`, units differ in size and not in level."""
        profile = _profile(values, mask, proportional)
        first = (profile if proportional else np.ones(len(profile)))[:, None]
        patterns = Patterns(np.zeros(len(profile)) if proportional else profile, first)
        most = min(tuning.MOST_FACTORS, min(values.shape) // tuning.DONORS_PER_FACTOR)
        for _ in range(0 if not most else 1 if mask.all() else tuning.FILLING_ROUNDS):
            rest = patterns.fill(values, mask) - patterns.offset[:, None]
            rest -= first @ (first.T @ rest) / np.vdot(first, first)
            scale = np.sqrt((rest**2 * mask).sum(axis=0) / np.maximum(mask.sum(axis=0), 1))
            if scale.max() <= 1e-12 * np.abs(values).max():
                break
            rest /= (scale + tuning.VOLATILITY_FLOOR * scale.mean()) * np.sqrt(rest.shape[1])
            patterns = Patterns(patterns.offset, np.c_[first, _leading(rest, most, float(mask.mean()))])
        return patterns

    def fill(self, values: Floats, mask: Floats) -> Floats:
        """The first periods × units without holes. Only these periods of a unit are read."""
        shapes, offset = self.shapes[: len(values)], self.offset[: len(values), None]
        rows, columns = _upper_triangle(shapes.shape[1])
        sums = np.c_[shapes[:, rows] * shapes[:, columns], shapes * offset].T @ mask
        gram = np.empty((shapes.shape[1], shapes.shape[1], mask.shape[1]))
        gram[rows, columns] = gram[columns, rows] = sums[: len(rows)]
        gram += np.diag(np.r_[1e-12, np.ones(len(gram) - 1)])[:, :, None]
        loadings = _solve_each(gram, shapes.T @ values - sums[len(rows) :])
        filled = np.c_[shapes, offset] @ np.vstack([loadings, np.ones(mask.shape[1])])
        np.copyto(filled, values, where=mask > 0)
        return filled


_upper_triangle = cache(np.triu_indices)


def _solve_each(gram: Floats, right: Floats) -> Floats:
    """Small positive definite systems, one for each index of the last axis, which LAPACK would take one at a time."""
    for at in range(len(gram) - 1):
        factors = gram[at + 1 :, at] / gram[at, at]
        gram[at + 1 :, at + 1 :] -= factors[:, None] * gram[at, at + 1 :]
        right[at + 1 :] -= factors * right[at]
    for at in reversed(range(len(gram))):
        right[at] /= gram[at, at]
        right[:at] -= gram[:at, at] * right[at]
    return right


def _leading(rest: Floats, most: int, observed: float) -> Floats:
    """The principal components of periods × donors that rise above the noise, in units of the noise."""
    wide = len(rest) <= rest.shape[1]
    variances, vectors = np.linalg.eigh(rest @ rest.T if wide else rest.T @ rest)
    noise = max(variances[:-most].sum() / (len(rest) - most), 1e-6 * variances[-1])
    variances, vectors = np.maximum(variances[-most:], noise), vectors[:, -most:]
    if not wide:
        vectors = rest @ vectors / np.sqrt(variances)
    chance = noise * (1 + np.sqrt(len(rest) / rest.shape[1])) ** 2  # the largest that noise alone gives
    return np.asarray(vectors * np.sqrt(np.maximum(variances - chance, 0) * observed / noise))


def _profile(values: Floats, mask: Floats, proportional: bool) -> Floats:
    """The period effects of a two-way fit, so that who is present in a period does not move it."""
    periods, units = np.maximum(mask.sum(axis=0), 1), np.maximum(mask.sum(axis=1), 1)
    by_unit, by_period = values.sum(axis=0), values.sum(axis=1)
    profile = np.ones(len(values))
    for _ in range(tuning.PROFILE_ROUNDS):
        if proportional:
            expected = mask @ (by_unit / np.maximum(profile @ mask, 1e-300))
            profile = np.divide(by_period, expected, out=np.ones(len(profile)), where=expected > 0)
            profile = np.maximum(profile, tuning.LOWEST_PROFILE)
        else:
            profile = (by_period - mask @ ((by_unit - profile @ mask) / periods)) / units
    return profile
