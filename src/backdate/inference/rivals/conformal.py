"""Moving-block conformal inference (Chernozhukov, Wüthrich and Zhu 2021) on the cohort's mean series.

A hypothesis is a path of effects: a mean, which is what the interval is about, plus a bend from a family of
polynomials. A mean is accepted when it passes the test with any bend on the family's grid.
"""

from __future__ import annotations

import math
from itertools import product

import numpy as np

from backdate.core.arrays import Floats
from backdate.fitting.estimators import make_estimator
from backdate.inference.interval import Bounds, NoAnswer
from backdate.inference.rivals.series import Aggregate, aggregate
from backdate.inference.sample import IntervalInput
from backdate.settings import Settings

FAMILIES = ("constant", "linear", "quadratic")
GRID_POINTS = (11, 5)
"""The paper's numbers of slopes and of curvatures."""

EMPTY = "The confidence set is empty"

# The next three are distances from the estimate, in units of `BlockTest.reach`.
_SCAN = np.array([-2, -1.5, -1, -0.5, -0.25, 0, 0.25, 0.5, 1, 1.5, 2])
_TOLERANCE = 1 / 128
_FARTHEST = 1e9

_ROUNDING = 1e-9


def conformal(sample: IntervalInput, degree: int) -> Bounds:
    """The range of the mean effects that the test accepts, for effect paths of this degree."""
    series, alpha = aggregate(sample), sample.settings.alpha
    if 1 / len(series.treated) > alpha:
        raise NoAnswer(
            f"An alpha of {alpha:g} needs at least {math.ceil(1 / alpha)} periods that every treated unit "
            f"has, and there are {len(series.treated)}. Supply more history or raise `alpha`."
        )
    test = BlockTest(series, sample.settings, degree)
    if not test.accepts(test.centre):
        # Means far from the estimate may still pass, but through lack of power: under a pulse, zero fits the
        # window's quiet ends, so the blocks next to it are as large. They would read as "no effect".
        raise NoAnswer(
            f"{EMPTY} at the estimate: the test rejects even the {FAMILIES[degree]} effect that fits best, "
            "so the effect has another shape or the fit has broken down. Use another interval."
        )
    low, high = _edge(test, test.means, -1), _edge(test, test.means[::-1], 1)
    p_value = test.p_value(0.0)
    if low <= 0 <= high and p_value <= alpha:
        # Zero is in a hole of the set. The interval spans holes, and the p-value must agree with it.
        p_value = min(test.p_value(low), test.p_value(high))
    ends = low * series.scale, high * series.scale
    return Bounds(min(ends), max(ends), p_value)


class BlockTest:
    """The permutation test for one aggregate series, and the grid on which it is inverted."""

    def __init__(self, series: Aggregate, settings: Settings, degree: int) -> None:
        self.alpha, self._observed, self._onset = settings.alpha, series.treated, series.onset
        self._estimator = make_estimator(settings.estimator, series.donors, settings.ridge)
        self._zero = _ROUNDING * float(np.ptp(series.treated) or np.abs(series.treated).max() or 1.0)

        gaps = self._gaps(series.treated[None], series.onset)[0]
        before, after = gaps[: series.onset], gaps[series.onset :]
        basis = _polynomials(len(after), degree)
        self.centre = float(after.mean())
        bend = basis @ after / len(after) @ basis
        unexplained = after - self.centre - bend
        self.reach = max(2 * _rms(before), 2 * _rms(unexplained), 1000 * self._zero)
        """How far the grids extend to either side of the least-squares path, as a root mean square."""
        steps = product(*(np.linspace(-1, 1, points) for points in GRID_POINTS[: len(basis)]))
        self.bends = bend + self.reach * np.array(sorted(steps, key=lambda step: math.hypot(*step))) @ basis
        """Paths with mean zero, the least-squares one first."""
        self.means = sorted({0.0, *(self.centre + self.reach * _SCAN)})
        """Where to look for the outermost accepted means."""
        self._best = 0
        self._known: dict[float, float] = {}

    def p_value(self, mean: float) -> float:
        """The largest p-value of `mean` over the grid of bends."""
        if mean not in self._known:
            p_values = self.path_p_values(mean + self.bends)
            self._known[mean], self._best = float(p_values.max()), int(p_values.argmax())
        return self._known[mean]

    def accepts(self, mean: float) -> bool:
        """Whether `p_value` is above α. The bend that did best last time often settles that in one refit."""
        shortcut = len(self.bends) > 1 and mean not in self._known
        if shortcut and self.path_p_values(mean + self.bends[[self._best]])[0] > self.alpha:
            return True
        return self.p_value(mean) > self.alpha

    def path_p_values(self, effects: Floats) -> Floats:
        """Test each row of `effects`: take it out, refit on all periods, and rank the post period's block."""
        periods, length = len(self._observed), effects.shape[1]
        adjusted = np.tile(self._observed, (len(effects), 1))
        adjusted[:, self._onset :] -= effects
        residuals = self._gaps(adjusted, periods)
        squares = np.where(np.abs(residuals) > self._zero, residuals, 0) ** 2
        running = np.hstack([np.zeros((len(squares), 1)), squares, squares[:, : length - 1]]).cumsum(axis=1)
        blocks = running[:, length:] - running[:, :periods]
        as_large = blocks >= blocks[:, [self._onset]] * (1 - _ROUNDING)
        return as_large.mean(axis=1)

    def _gaps(self, series: Floats, cut: int) -> Floats:
        cuts = np.full((len(series), 1), cut)
        paths = self._estimator.fit(series, cuts, np.full_like(cuts, series.shape[1]))
        if not paths.certified.all():
            raise NoAnswer("A refit of the treated units' mean series could not be proved optimal.")
        return paths.gaps[:, 0]


def _edge(test: BlockTest, means: list[float], outward: int) -> float:
    """Take the first accepted one of `means`, which run inwards, and bisect from there to the set's edge."""
    first = next(position for position, mean in enumerate(means) if test.accepts(mean))
    inside, outside = means[first], means[first - 1]
    if first == 0:
        step = test.reach
        while test.accepts(outside := inside + outward * step):
            if step > _FARTHEST * test.reach:
                raise NoAnswer("The interval is unbounded: the test accepts effects of any size.")
            inside, step = outside, 2 * step
    for _ in range(math.ceil(math.log2(abs(outside - inside) / (_TOLERANCE * test.reach)) - _ROUNDING)):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if test.accepts(middle) else (inside, middle)
    return inside


def _polynomials(length: int, degree: int) -> Floats:
    """Orthogonal polynomials of degree 1 and up over the post period, with mean 0 and mean square 1."""
    powers = np.vander(np.linspace(-1, 1, length), min(degree + 1, length), increasing=True)
    return np.linalg.qr(powers)[0][:, 1:].T * math.sqrt(length)


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
