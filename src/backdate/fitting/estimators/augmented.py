"""Ridge-augmented synthetic control (Ben-Michael, Feller and Rothstein 2021) on top of the de-meaned fit."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from backdate.core.arrays import Bools, Floats, Ints
from backdate.core.blocked import Blocked
from backdate.core.errors import InputError
from backdate.fitting.shared import ArrayCache, centred_blocks
from backdate.solver.paths import Paths, checked
from backdate.solver.pool import SimplexEstimator

DEFAULT_RIDGE = 0.001
LARGEST_OPERATOR = 1 << 17  # entries; a longer panel solves for the residuals at hand instead
BATCH, STEPS, CONVERGED = 192, 150, 1e-12  # of conjugate gradients; what does not converge is factorised


class Augmented:
    """Subtracts residuals' (C_pre' C_pre + λI)⁻¹ C_pre' C from each de-meaned gap.

    C is the donors less their mean in each period and less each one's training mean, and λ is `ridge` times
    the trace of C_pre' C_pre. Only periods x periods products of C are ever formed. Covariates are further
    columns of C_pre, scaled as in the de-meaned fit.
    """

    def __init__(
        self, donors: Floats | Blocked, ridge: float | None = None, covariates: Floats | None = None
    ) -> None:
        self._ridge = DEFAULT_RIDGE if ridge is None else float(ridge)
        if not 0 < self._ridge < np.inf:
            raise InputError(f"The ridge penalty must be a positive number, not {ridge}.")
        self._pool = SimplexEstimator(donors, demean=True, covariates=covariates)
        self._values, self._leading = self._pool.values[:, : self._pool.columns], self._pool.covariates.count
        self._products = np.zeros((self._pool.columns,) * 2)
        for block in centred_blocks(self._values, -1):
            self._products += block.T @ block
        self._mean = self._values.mean(axis=0)
        self._swamped = 1e-4 * np.diag(self._products)[self._leading :].max()
        """A smaller trace has lost digits to cancellation."""
        self._cache = ArrayCache()

    def fit(
        self,
        treated: Floats,
        cuts: Ints,
        stops: Ints,
        omit: Ints | None = None,
        covariates: Floats | None = None,
    ) -> Paths:
        treated, cuts, stops, omit = checked(self._pool.periods, self._pool.count, treated, cuts, stops, omit)
        paths, leading = self._pool.solve(treated, cuts, stops, omit, covariates), self._leading
        seen = np.hstack([np.ones((len(treated), leading), bool), ~np.isnan(treated)])
        cuts, stops = cuts + leading, stops + leading
        penalty, pending = np.full(len(treated), np.nan), paths.certified.copy()

        # A factorisation pays where it is kept or serves several fits. The other fits iterate, side by side.
        kept = (omit < 0)[:, None] & (cuts <= _first_hole(seen)[:, None])
        kept &= cuts * self._pool.periods <= LARGEST_OPERATOR
        group = _groups(seen, omit, cuts)
        lone = pending & ~kept & (np.bincount(group.ravel())[group] < 3 + cuts // 100) & (leading == 0)
        for units, columns in _batches(lone, cuts):
            training = seen[units] & (np.arange(self._pool.periods) < cuts[units, columns, None])
            gaps, penalties, done = self._iterate(paths.gaps[units, columns], training, omit[units])
            units, columns = units[done], columns[done]
            paths.gaps[units, columns], pending[units, columns] = gaps[done], False
            penalty[units[columns == 0]] = penalties[done][columns == 0]

        for units, columns in _members(pending, np.where(kept, -cuts, group)):
            cut, omitted = int(cuts[units[0], columns[0]]), int(omit[units[0]])
            periods = np.flatnonzero(seen[units[0], :cut])
            gaps = paths.gaps[units, columns]
            residuals = gaps[:, periods]
            if kept[units[0], columns[0]]:
                gaps -= residuals @ self._cache.get(cut, partial(self._operator, periods, cut))
            else:
                system, products, _ = self._system(periods, cut, omitted, int(stops[units, columns].max()))
                gaps[:, : products.shape[1]] -= np.linalg.solve(system, residuals.T).T @ products
            paths.gaps[units, columns] = gaps
            if (columns == 0).any():
                penalty[units[columns == 0]] = self._system(periods, cut, omitted, cut)[2]
        with np.errstate(over="ignore"):
            return replace(
                paths, gaps=paths.gaps[:, :, leading:], penalty=penalty * self._pool.unit * self._pool.unit
            )

    def _iterate(self, gaps: Floats, training: Bools, omit: Ints) -> tuple[Floats, Floats, Bools]:
        """Corrected gaps and λ for fits that each have their own periods, and which of them converged."""
        width, absent = np.flatnonzero(training.any(axis=0))[-1] + 1, self._absent(omit)
        mask, omitting = training[:, :width].astype(float), (omit >= 0).any()
        share = mask / mask.sum(axis=1, keepdims=True)

        def multiply(vectors: Floats, stop: int) -> Floats:
            """vectors' C' C up to period `stop`, before C's training means are taken out."""
            image = vectors @ self._products[:width, :stop]
            if omitting:
                image -= np.vecdot(vectors, absent[:, :width])[:, None] * absent[:, :stop]
            return image

        def centred(vectors: Floats) -> Floats:
            vectors -= np.vecdot(vectors[:, :width], share)[:, None]
            return vectors

        trace = np.vecdot(mask, np.diag(self._products)[:width] - absent[:, :width] ** 2)
        trace -= np.vecdot(multiply(mask, width), share)
        sound = trace > np.maximum(self._swamped, self._negligible(mask @ self._values[0, :width] ** 2))
        penalty = self._ridge * np.where(sound, trace, 1)
        left = np.where(training[:, :width] & sound[:, None], gaps[:, :width], 0)
        scale = np.abs(left).max(axis=1, keepdims=True)
        left = centred(left / np.where(scale > 0, scale, 1)) * mask
        solution, direction, size = np.zeros_like(left), left.copy(), np.vecdot(left, left)
        for _ in range(STEPS):
            if not (going := size > CONVERGED**2).any():
                break
            image = centred(multiply(direction, width)) * mask + penalty[:, None] * direction
            length = (going * size / np.where(going, np.vecdot(direction, image), 1))[:, None]
            solution += length * direction
            left -= length * image
            previous, size = size, np.vecdot(left, left)
            direction = left + (going * size / np.where(going, previous, 1))[:, None] * direction
        correction = centred(multiply(centred(solution) * mask, self._pool.periods))
        return gaps - scale * correction, penalty, sound & (size <= CONVERGED**2)

    def _negligible(self, level: Floats | float) -> Floats | float:
        """A trace this small is rounding, given one donor's sum of squares."""
        return 1e-24 * self._pool.count * level

    def _operator(self, columns: Ints, cut: int) -> Floats:
        return np.asarray(
            np.linalg.solve(*self._system(columns, cut, -1, self._pool.columns)[:2]), np.float64
        )

    def _system(self, columns: Ints, cut: int, omit: int, stop: int) -> tuple[Floats, Floats, float]:
        """C_pre' C_pre + λI, C_pre' C up to column `stop`, and λ. Covariates are scaled by way of their λ."""
        leading, periods = self._leading, columns[self._leading :]
        products, absent = self._products[columns, :stop], self._absent(np.array([omit]))[0]
        if omit >= 0:
            products -= np.outer(absent[columns], absent[:stop])
        products[leading:] -= products[leading:].mean(axis=0)
        products[:, leading:] -= products[:, periods].mean(axis=1, keepdims=True)
        if (
            np.trace(products[leading:, periods]) <= self._swamped
        ):  # by the omitted donor, or by other periods
            products[:] = 0
            for block in centred_blocks(self._values[:, :stop], omit):
                block[:, leading:] -= block[:, periods].mean(axis=1, keepdims=True)
                products += block[:, columns].T @ block
        system = products[:, columns]
        emphasis = np.where(columns < leading, self._pool.covariates.emphasis[cut], 1)
        trace = float(emphasis @ system.diagonal())
        level = (self._values[int(omit == 0), periods] ** 2).sum()
        if trace <= self._negligible(level):  # the donors all move alike
            return np.eye(len(columns)), np.zeros_like(products), 0.0
        system[np.diag_indices_from(system)] += self._ridge * trace / emphasis
        return system, products, self._ridge * trace

    def _absent(self, omit: Ints) -> Floats:
        """For each entry, the row whose outer product leaves the donors' products with that donor."""
        count = self._pool.count
        return (self._values[omit] - self._mean) * (np.sqrt(count / max(count - 1, 1)) * (omit >= 0))[:, None]


def _first_hole(seen: Bools) -> Ints:
    return np.where(seen.all(axis=1), seen.shape[1], seen.argmin(axis=1))


def _groups(seen: Bools, omit: Ints, cuts: Ints) -> Ints:
    """Number the fits so that those with the same periods, cut and omitted donor have the same number."""
    packed = np.packbits(seen, axis=1)
    pattern = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)[1]
    kind = (omit + 1) * len(seen) + pattern
    return np.unique(kind[:, None] * (seen.shape[1] + 1) + cuts, return_inverse=True)[1].reshape(cuts.shape)


def _members(wanted: Bools, keys: Ints) -> Iterator[tuple[Ints, Ints]]:
    """The units and columns of the wanted fits, one value of `keys` at a time."""
    (units, columns), order = np.nonzero(wanted), np.argsort(keys[wanted], kind="stable")
    for part in np.split(order, np.flatnonzero(np.diff(keys[wanted][order])) + 1) if len(order) else []:
        yield units[part], columns[part]


def _batches(wanted: Bools, cuts: Ints) -> Iterator[tuple[Ints, Ints]]:
    """The units and columns of the wanted fits, in batches of similar cuts."""
    (units, columns), order = np.nonzero(wanted), np.argsort(cuts[wanted], kind="stable")
    for start in range(0, len(order), BATCH):
        yield units[order[start : start + BATCH]], columns[order[start : start + BATCH]]
