"""What the cohort's one-period forecast errors say of the error that its units share.

In standard errors, those errors are taken as the sum of three series:

- noise that is new in each period, of variance 1 unless the units share shocks;
- a drift that the units share, which goes on after the onset;
- the selection effect of having been picked on the last k periods, which ends at the onset. Picking can move a
  cohort's mean only by about one unit's noise, so a far larger miss is not selection.

Each one's variance, and k, has a prior on a grid. The posterior is exact.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from backdate.core.arrays import Floats
from backdate.fitting import tuning


@dataclass(frozen=True)
class Posterior:
    weights: Floats
    """Noises × drifts."""

    @staticmethod
    def of(scores: Floats, ages: Floats, unit_variance: float) -> Posterior:
        """From forecast errors in standard errors, and how many periods before the latest each one lies.

        `unit_variance` is that of one unit's noise, in the same standard errors.
        """
        log_prior = (
            -(tuning.NOISE_FREEDOM + 1)
            / 2
            * np.log1p((np.log(tuning.NOISES) / tuning.NOISE_SCALE) ** 2 / tuning.NOISE_FREEDOM)
        )
        logs = log_prior[:, None] + np.log(np.where(tuning.DRIFTS == 0, tuning.NO_DRIFT_ODDS, 1))
        if len(scores):
            model = _likelihood(tuple(ages.tolist()), _pause(scores, ages))
            reach = -tuning.SELECTIONS * (ages[:, None] + 1) / (tuning.SELECTION_REACH * unit_variance)
            logs += model.log_likelihood(scores, reach).reshape(logs.shape)
        weights = np.exp(logs - logs.max())
        return Posterior(weights / weights.sum())

    def inflation(self, drift_gain: float, borrowed: float) -> float:
        """A window's variance over that of sampling, if it takes in a drift's variance `drift_gain` times.

        A calm past lowers only the share of the sampling variance that is `borrowed` from donors.
        """
        noises = np.maximum(tuning.NOISES, tuning.NOISES ** (borrowed * tuning.CALM_CREDIT))
        return float(np.exp((self.weights * np.log(noises[:, None] + drift_gain * tuning.DRIFTS)).sum()))


def drift_gain(length: float) -> float:
    """The variance of a drift's sum over `length` periods, over that of as many independent ones."""
    kept = tuning.PERSISTENCE
    return float((1 + kept) / (1 - kept) - 2 * kept * (1 - kept**length) / (length * (1 - kept) ** 2))


def _pause(scores: Floats, ages: Floats) -> float:
    """The periods between the end of those that units were picked on and the onset, if two sharp jumps show any."""
    if len(scores) < tuning.FEWEST_FOR_PAUSE:
        return 0
    jumps = np.diff(scores)
    later, earlier = sorted((int(jumps.argmax()), int(jumps.argmin())))
    least = tuning.SHARP_JUMP * max(float(np.median(np.abs(jumps))), 1)
    sharp = earlier - later > 1 and min(abs(jumps[later]), abs(jumps[earlier])) > least
    return float(ages[later + 1]) if sharp else 0


@dataclass(frozen=True)
class _Likelihood:
    """All of the likelihood that does not depend on the errors. A cell is a pair of noise and drift."""

    basis: Floats
    """Periods × directions in which noise and drift are both independent."""
    variances: Floats
    """Cells × directions."""
    selections: Floats
    """Cells × k × shapes × directions. An error's products with them are independent too."""
    gains: Floats
    """Cells × k × shapes × sizes of the selection effect: what each squared product adds to the log likelihood."""
    odds: Floats
    """Cells × k × sizes: the log prior odds against no selection, less the price of having one."""

    def log_likelihood(self, scores: Floats, reach: Floats) -> Floats:
        """`reach` is k × sizes, and is added to `odds`."""
        turned = scores @ self.basis
        unselected = -0.5 * (turned**2 / self.variances + np.log(self.variances)).sum(axis=1)
        products = (self.selections.reshape(-1, len(turned)) @ turned).reshape(*self.odds.shape[:2], 1, -1)
        selected = ((products**2 @ self.gains)[:, :, 0] + self.odds + reach).reshape(len(unselected), -1)
        best = selected.max(axis=1)
        summed = best + np.log(np.exp(np.maximum(selected - best[:, None], -50)).sum(axis=1))
        return np.asarray(unselected + np.logaddexp(0, summed))


@lru_cache(4)
def _likelihood(periods: tuple[float, ...], pause: float) -> _Likelihood:
    ages = np.array(periods)
    values, basis = np.linalg.eigh(tuning.PERSISTENCE ** np.abs(ages[:, None] - ages))
    variances = (tuning.NOISES[:, None, None] + tuning.DRIFTS[:, None] * values).reshape(-1, len(ages))
    spans = ages[:, None] + 1
    step = ages < spans
    fading = np.broadcast_to(tuning.SELECTION_FADING * ((ages + 1) / spans[-1]) ** 2, step.shape)
    shapes = [
        np.full(step.shape, tuning.SELECTION_LEVEL),
        fading,
        step,
        step * tuning.SELECTION_RISING * (ages + 1) / spans,
    ]
    if pause:
        shapes.append(np.broadcast_to(ages < pause, step.shape))
    selections = np.stack(shapes, axis=1) @ basis
    weighted = selections / variances[:, None, None]
    strengths, turns = np.linalg.eigh(weighted @ selections.swapaxes(1, 2))
    spreads = 1 + tuning.SELECTIONS * np.maximum(strengths, 0)[..., None]
    prior = spans**-0.5 / (spans**-0.5).sum() / tuning.NO_SELECTION_ODDS
    return _Likelihood(
        basis,
        variances,
        turns.swapaxes(2, 3) @ weighted,
        tuning.SELECTIONS / spreads / 2,
        np.log(prior) - np.log(spreads).sum(axis=2) / 2,
    )
