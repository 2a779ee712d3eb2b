"""What the cohort's one-period forecast errors say of the error that its units share.

In standard errors, those errors are taken as the sum of three series:

- noise that is new in each period, of variance 1 unless the units share shocks;
- a drift that the units share, which goes on after the onset;
- the mark of having been picked on the last k periods, which ends at the onset. Picking can move a cohort's mean only
  by about one unit's noise, so a far larger miss is no mark.

Each one's variance, and k, has a prior on a grid. The posterior is exact.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from backdate.core.arrays import Floats

_NOISES = np.r_[1.55 ** np.arange(-3, 4), 8 * 4.0 ** np.arange(8)]
_NOISE_SPREAD, _NOISE_TAILS = 0.6, 8  # of the Student t prior on its logarithm
_DRIFTS = np.r_[0, 0.05 * 3.0 ** np.arange(15)]
_NO_DRIFT = 20.0  # prior odds against each other size
_PERSISTENCE = 0.85
_MARKS = 0.3 * 5.0 ** np.arange(10)
_NO_MARK = 1.6  # prior odds against each size
_MARK_REACH = 2  # in variances of one unit's noise
_LEVEL_MARK, _FADING_MARK, _RISING_MARK = 1.2, 0.3, 0.7  # beside 1 for a step over the last k periods
_SHARP, _FEWEST_FOR_PAUSE = 5, 12  # times the typical jump; forecasts


@dataclass(frozen=True)
class Posterior:
    weights: Floats
    """Noises × drifts."""

    @staticmethod
    def of(scores: Floats, ages: Floats, room: float) -> Posterior:
        """From forecast errors in standard errors, and how many periods before the latest each one lies.

        `room` is the square of the score that the cohort would have if each unit missed by its standard deviation.
        """
        log_prior = -(_NOISE_TAILS + 1) / 2 * np.log1p((np.log(_NOISES) / _NOISE_SPREAD) ** 2 / _NOISE_TAILS)
        logs = log_prior[:, None] + np.log(np.where(_DRIFTS == 0, _NO_DRIFT, 1))
        if len(scores):
            model = _model(tuple(ages.tolist()), _pause(scores, ages))
            reach = -_MARKS * (ages[:, None] + 1) / (_MARK_REACH * room)
            logs += model.log_likelihood(scores, reach).reshape(logs.shape)
        weights = np.exp(logs - logs.max())
        return Posterior(weights / weights.sum())

    def inflation(self, drift_gain: float, borrowed: float) -> float:
        """A window's variance over that of sampling, if it takes in a drift's variance `drift_gain` times.

        A calm past lowers only the share of the sampling variance that is `borrowed` from donors. It counts by half,
        on the log scale: nothing says that it will last.
        """
        noises = np.maximum(_NOISES, _NOISES ** (borrowed / 2))
        return float(np.exp((self.weights * np.log(noises[:, None] + drift_gain * _DRIFTS)).sum()))


def drift_gain(length: float) -> float:
    """The variance of a drift's sum over `length` periods, over that of as many independent ones."""
    kept = _PERSISTENCE
    return float((1 + kept) / (1 - kept) - 2 * kept * (1 - kept**length) / (length * (1 - kept) ** 2))


def _pause(scores: Floats, ages: Floats) -> float:
    """The periods between the end of those that units were picked on and the onset, if two sharp jumps show any."""
    if len(scores) < _FEWEST_FOR_PAUSE:
        return 0
    jumps = np.diff(scores)
    later, earlier = sorted((int(jumps.argmax()), int(jumps.argmin())))
    least = _SHARP * max(float(np.median(np.abs(jumps))), 1)
    sharp = earlier - later > 1 and min(abs(jumps[later]), abs(jumps[earlier])) > least
    return float(ages[later + 1]) if sharp else 0


@dataclass(frozen=True)
class _Model:
    """All of the likelihood that does not depend on the errors. A cell is a pair of noise and drift."""

    basis: Floats
    """Periods × directions in which noise and drift are both independent."""
    variances: Floats
    """Cells × directions."""
    marks: Floats
    """Cells × k × shapes × directions. An error's products with them are independent too."""
    gains: Floats
    """Cells × k × shapes × sizes of the mark: what each squared product adds to the log likelihood."""
    odds: Floats
    """Cells × k × sizes: the log prior odds against no mark, less the price of having one."""

    def log_likelihood(self, scores: Floats, reach: Floats) -> Floats:
        """`reach` is k × sizes, and is added to `odds`."""
        turned = scores @ self.basis
        unmarked = -0.5 * (turned**2 / self.variances + np.log(self.variances)).sum(axis=1)
        products = (self.marks.reshape(-1, len(turned)) @ turned).reshape(*self.odds.shape[:2], 1, -1)
        marked = ((products**2 @ self.gains)[:, :, 0] + self.odds + reach).reshape(len(unmarked), -1)
        best = marked.max(axis=1)
        summed = best + np.log(np.exp(np.maximum(marked - best[:, None], -50)).sum(axis=1))
        return np.asarray(unmarked + np.logaddexp(0, summed))


@lru_cache(4)
def _model(periods: tuple[float, ...], pause: float) -> _Model:
    ages = np.array(periods)
    values, basis = np.linalg.eigh(_PERSISTENCE ** np.abs(ages[:, None] - ages))
    variances = (_NOISES[:, None, None] + _DRIFTS[:, None] * values).reshape(-1, len(ages))
    spans = ages[:, None] + 1
    step = ages < spans
    fading = np.broadcast_to(_FADING_MARK * ((ages + 1) / spans[-1]) ** 2, step.shape)
    shapes = [np.full(step.shape, _LEVEL_MARK), fading, step, step * _RISING_MARK * (ages + 1) / spans]
    if pause:
        shapes.append(np.broadcast_to(ages < pause, step.shape))
    marks = np.stack(shapes, axis=1) @ basis
    weighted = marks / variances[:, None, None]
    strengths, turns = np.linalg.eigh(weighted @ marks.swapaxes(1, 2))
    spreads = 1 + _MARKS * np.maximum(strengths, 0)[..., None]
    prior = spans**-0.5 / (spans**-0.5).sum() / _NO_MARK
    return _Model(
        basis,
        variances,
        turns.swapaxes(2, 3) @ weighted,
        _MARKS / spreads / 2,
        np.log(prior) - np.log(spreads).sum(axis=2) / 2,
    )
