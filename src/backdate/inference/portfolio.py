"""The interval of each entry of a portfolio, and of their sum."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from backdate.core.arrays import Floats
from backdate.fitting.portfolio import tuning
from backdate.fitting.portfolio.measure import PortfolioEvidence, Spread
from backdate.inference.interval import Interval
from backdate.inference.scales import Scales, log_lift

METHOD = "combined"

_ONE_CLUSTER = (
    "Nearly all its units lie in one group of `cluster_by`, whose luck cannot be told from an effect."
)


@dataclass(frozen=True)
class StandardError:
    """That of a total, with the degrees of freedom of its Student's t. Without any, there is no interval."""

    size: float
    freedom: float


@dataclass(frozen=True)
class Total:
    """The effect of one entry or of them all, over the cells that count for it."""

    effect: float
    outcome: float
    size: float
    """The sum of the outcomes' absolute values."""
    cells: int
    error: StandardError
    logged: bool
    share: float = 1.0
    """The part of `alpha` that this look may spend."""

    @property
    def lift(self) -> float | None:
        """Over what would have happened without it; None where that is negative or nearly cancels."""
        if self.logged:
            return log_lift(self.effect, self.cells)
        without = self.outcome - self.effect
        return self.effect / without if without > 0 and self.outcome >= self.size / 2 else None

    @property
    def scales(self) -> Scales:
        return Scales(self.effect, self.lift, self.outcome, self.cells, False, self.logged)

    def interval(self, alpha: float, relative: bool = False) -> Interval:
        from scipy.special import stdtr, stdtrit

        scale, freedom = self.outcome if relative else 1.0, self.error.freedom
        effect, error = self.effect / scale, self.error.size / scale
        if not freedom:
            return Interval(METHOD, effect, reason=_ONE_CLUSTER)
        half_width = float(-stdtrit(freedom, alpha * self.share / 2)) * error
        chance = 2 * stdtr(freedom, -abs(effect) / error) if error else not effect
        return Interval(
            METHOD,
            effect,
            effect - half_width,
            effect + half_width,
            min(float(chance) / self.share, 1.0),
            half_width,
        )


def standard_errors(evidence: PortfolioEvidence) -> list[StandardError]:
    """For each entry and then their sum: by units or, where that allows for more, by clusters."""
    size, freedom, _ = _account(evidence.spread)
    freedom = np.minimum(freedom, np.maximum(evidence.donors - 1, tuning.LEAST_FREEDOM))
    if (sums := evidence.clusters.sums) is not None:
        wide, most, clusters = _account(Spread.of(sums.to_numpy().T.reshape(4, len(size), -1)))
        size, freedom = (
            np.maximum(size, wide),
            np.minimum(freedom, np.minimum(most, np.maximum(clusters - 1, 1))),
        )
        freedom[clusters < tuning.FEWEST_CLUSTERS] = 0
    return [StandardError(*each) for each in zip(size.tolist(), freedom.tolist(), strict=True)]


def _account(spread: Spread) -> tuple[Floats, Floats, Floats]:
    """The standard errors, their degrees of freedom, and the effective number of starters."""
    starters = np.maximum(_ratio(spread.own_borrowed**2, spread.own_borrowed_squares), 1)
    # The starters' errors are measured from their own lift, which has taken up one of them.
    variance = spread.variance + spread.own / np.maximum(starters - 1, 1)
    units = _ratio(spread.borrowed**2, spread.borrowed_squares)
    trust = (units - 1).clip(0) / ((units - 1).clip(0) + tuning.BORROWED_UNITS)
    variance = np.maximum(variance, trust * variance + (1 - trust) * spread.borrowed)
    freedom = np.maximum(2 * _ratio(variance**2, spread.variance_squares), tuning.LEAST_FREEDOM)
    return np.sqrt(variance), freedom, starters


def _ratio(above: Floats, below: Floats) -> Floats:
    return np.asarray(np.divide(above, below, out=np.zeros(len(above)), where=below > 0))
