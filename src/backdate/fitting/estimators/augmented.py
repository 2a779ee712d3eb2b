"""Ridge-augmented synthetic control (Ben-Michael, Feller and Rothstein 2021) on top of the de-meaned fit."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from backdate.core.arrays import Bools, Floats, Ints
from backdate.core.blocked import Blocked
from backdate.core.errors import InputError
from backdate.fitting.estimators.ridge_systems import ridge_system
from backdate.solver.paths import Paths, checked
from backdate.solver.pool import SimplexEstimator

DEFAULT_RIDGE = 0.001
LARGEST_OPERATOR = 1 << 17  # entries; a longer panel solves for the residuals at hand instead
BATCH, STEPS, CONVERGED = 192, 150, 1e-12  # of conjugate gradients; what does not converge is factorised
BATCH_CELLS = 1 << 19  # fits × periods, which makes the batches of a long panel smaller


class Augmented:
    """Subtracts residuals' (C_pre' C_pre + λI)⁻¹ C_pre' C from each de-meaned gap.

    C is the donors less their mean in each period and less each one's training mean, and λ is `ridge` times
    the trace of C_pre' C_pre. Covariates are further columns of C_pre, scaled as in the de-meaned fit.
    """

    def __init__(
        self, donors: Floats | Blocked, ridge: float | None = None, covariates: Floats | None = None
    ) -> None:
        self._ridge = DEFAULT_RIDGE if ridge is None else float(ridge)
        if not 0 < self._ridge < np.inf:
            raise InputError(f"The ridge penalty must be a positive number, not {ridge}.")
        self._pool = SimplexEstimator(donors, demean=True, covariates=covariates)
        self._system, self._leading = ridge_system(self._pool, self._ridge), self._pool.covariates.count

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
        kept &= self._system.operator_size(cuts) <= LARGEST_OPERATOR
        group = _groups(seen, omit, cuts)
        rare = np.bincount(group.ravel())[group] < 3 + self._system.unknowns(cuts) // 100
        lone = pending & ~kept & rare & (leading == 0)
        for units, columns in _batches(lone, cuts, min(BATCH, BATCH_CELLS // self._pool.periods)):
            training = seen[units] & (np.arange(self._pool.periods) < cuts[units, columns, None])
            gaps, penalties, done = self._iterate(paths.gaps[units, columns], training, omit[units])
            units, columns = units[done], columns[done]
            paths.gaps[units, columns], pending[units, columns] = gaps[done], False
            penalty[units[columns == 0]] = penalties[done][columns == 0]

        for units, columns in _members(pending, np.where(kept, -cuts, group)):
            cut, omitted = int(cuts[units[0], columns[0]]), int(omit[units[0]])
            periods = np.flatnonzero(seen[units[0], :cut])
            gaps = paths.gaps[units, columns]
            stop, keep = int(stops[units, columns].max()), bool(kept[units[0], columns[0]])
            correction = self._system.correction(gaps[:, periods], periods, cut, omitted, stop, keep)
            gaps[:, : correction.shape[1]] -= correction
            paths.gaps[units, columns] = gaps
            if (columns == 0).any():
                penalty[units[columns == 0]] = self._system.penalty(periods, cut, omitted)
        with np.errstate(over="ignore"):
            return replace(
                paths, gaps=paths.gaps[:, :, leading:], penalty=penalty * self._pool.unit * self._pool.unit
            )

    def _iterate(self, gaps: Floats, training: Bools, omit: Ints) -> tuple[Floats, Floats, Bools]:
        """Corrected gaps and λ for fits that each have their own periods, and which of them converged."""
        system = self._system
        width, absent = np.flatnonzero(training.any(axis=0))[-1] + 1, system.absent(omit)
        mask, omitting = training[:, :width].astype(float), (omit >= 0).any()
        share = mask / mask.sum(axis=1, keepdims=True)

        def multiply(vectors: Floats, stop: int) -> Floats:
            """vectors' C' C up to period `stop`, before C's training means are taken out."""
            image = system.times(vectors, stop)
            if omitting:
                image -= np.vecdot(vectors, absent[:, :width])[:, None] * absent[:, :stop]
            return image

        def centred(vectors: Floats) -> Floats:
            vectors -= np.vecdot(vectors[:, :width], share)[:, None]
            return vectors

        trace = np.vecdot(mask, system.squares[:width] - absent[:, :width] ** 2)
        trace -= np.vecdot(multiply(mask, width), share)
        sound = trace > np.maximum(system.swamped, system.negligible(mask @ system.values[0, :width] ** 2))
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


def _batches(wanted: Bools, cuts: Ints, size: int) -> Iterator[tuple[Ints, Ints]]:
    """The units and columns of the wanted fits, in batches of similar cuts."""
    (units, columns), order = np.nonzero(wanted), np.argsort(cuts[wanted], kind="stable")
    for start in range(0, len(order), size):
        yield units[order[start : start + size]], columns[order[start : start + size]]
