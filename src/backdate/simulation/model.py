"""The latent factor model of Wei, Park, Kalangi and Huang (2026), and departures from it."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from backdate.core.arrays import Floats, Ints
from backdate.core.errors import InputError, did_you_mean
from backdate.inference.fit_arrays import as_units, trial
from backdate.inference.sample import IntervalInput
from backdate.settings import Settings

# Each maps a period's midpoint, as a share of the post period, to a height.
_PROFILES: dict[str, Callable[[Floats], Floats]] = {
    "constant": np.ones_like,
    "ramp": lambda x: x,
    "tent": lambda x: np.minimum(x, 1 - x),
    "pulse": lambda x: (np.abs(x - 0.5) <= 0.25).astype(np.float64),
}
SHAPES = tuple(_PROFILES)
"""constant; ramp, rising from zero; tent, peaking midway; pulse, on for the middle half only."""
INTENSITIES = (0.0, 0.5, 1.0, 2.0, 5.0, 10.0)
"""The paper's effects per period, as multiples of `FactorModel.typical_bias`."""

_LEAST_COUNTS = {"treated": 1, "donors": 1, "periods": 4, "post_periods": 1, "factors": 1, "stagger": 0}


@dataclass(frozen=True)
class SimulatedPanel:
    """One draw. The arrays are units × periods, and periods count from 0."""

    treated: Floats
    """Observed outcomes, `effects` included."""
    donors: Floats
    """The donors' outcomes."""
    onsets: Ints
    """Each treated unit's first treated column."""
    effects: Floats
    """The true effect on each treated unit in each period."""

    @property
    def total_effect(self) -> float:
        """What G would be with an exact counterfactual."""
        return float(self.effects.sum())

    @property
    def relative_effect(self) -> float:
        """What R would be with an exact counterfactual: the paper's coverage target."""
        after = np.arange(self.treated.shape[1]) >= self.onsets[:, None]
        return self.total_effect / float(self.treated.sum(where=after))

    def to_frame(self) -> pd.DataFrame:
        """Rows of `unit`, `time` (from 1), `outcome` and `onset`, for `Study(onset_column="onset")`."""
        treated, donors = _names("treated", len(self.treated)), _names("donor", len(self.donors))
        periods = self.treated.shape[1]
        onsets = pd.array([*(self.onsets + 1), *[None] * len(donors)], dtype="Int64")
        return pd.DataFrame(
            {
                "unit": np.repeat(treated + donors, periods),
                "time": np.tile(np.arange(1, periods + 1), len(onsets)),
                "outcome": np.vstack([self.treated, self.donors]).ravel(),
                "onset": onsets.repeat(periods),
            }
        )


@dataclass(frozen=True, kw_only=True)
class FactorModel:
    """Y = level + loadings · factors + effect + noise. The defaults are the paper's primary null design.

    Examples:
        >>> panel = FactorModel(treated=30, level=20, effect=0.5, shape="ramp").draw(seed=1)
        >>> round(panel.total_effect)
        300
    """

    treated: int = 50
    """Treated units, M."""
    donors: int = 50
    """Untreated units."""
    periods: int = 80
    """The panel's length, T."""
    post_periods: int = 20
    """The length of the post period, L, for the units that start first."""
    factors: int = 3
    """r independent, stationary AR(1) series with mean zero and innovations of variance one."""
    persistence: float = 0.8
    """The factors' autocorrelation, ρ."""
    noise: float = 0.3
    """Standard deviation of the independent normal noise."""
    displacement: float = 0.25
    """η, added to the treated units' Uniform(0, 1) loading on the first factor."""
    level: float = 0.0
    """Added to every outcome. At zero, as in the paper, R divides by a total that may be near zero."""
    effect: float = 0.0
    """γ, the mean effect per treated period, in the outcome's units."""
    shape: str = "constant"
    """How the effect is spread over each unit's post period: one of `SHAPES`."""
    stagger: int = 0
    """The onsets are spread evenly over this many periods after the first."""
    loading_change: float = 0.0
    """Breaks A1: added to the first loading from the onset on, and not counted as effect."""
    nonlinear_bias: float = 0.0
    """Breaks A2: treated units always carry this multiple of z² − 1, for the standardised first factor z."""

    def __post_init__(self) -> None:
        for name in (spec.name for spec in fields(self) if spec.name != "shape"):
            value = getattr(self, name)
            if name in _LEAST_COUNTS:
                _require_count(name, value, _LEAST_COUNTS[name])
            elif not isinstance(value, numbers.Real) or not math.isfinite(value):
                raise InputError(f"`{name}` must be a finite number, not {value!r}.")
        if self.shape not in SHAPES:
            raise InputError(
                f"`shape` cannot be {self.shape!r}.{did_you_mean(str(self.shape), SHAPES)} "
                f"Choose from: {', '.join(SHAPES)}."
            )
        if not -1 < self.persistence < 1:
            raise InputError(f"`persistence` must lie between -1 and 1, not {self.persistence!r}.")
        if self.noise < 0:
            raise InputError(f"`noise` is a standard deviation, so it cannot be {self.noise!r}.")
        if self.periods - self.post_periods < 3:
            raise InputError("`periods` must exceed `post_periods` by 3 or more, to leave a history to fit.")
        if self.stagger >= self.post_periods:
            raise InputError("`stagger` must be below `post_periods`, so that every unit is treated in time.")

    def replace(self, **changes: Any) -> FactorModel:
        """A copy with some parameters changed."""
        return replace(self, **changes)

    def draw(self, seed: int | Sequence[int] = 0) -> SimulatedPanel:
        """Draw a panel.

        Args:
            seed: Models of the same size share their random numbers for the same one.
        """
        rng = np.random.default_rng(seed)
        spread = 1 / math.sqrt(1 - self.persistence**2)
        factors = rng.standard_normal((self.periods, self.factors))
        factors[0] *= spread
        for period in range(1, self.periods):
            factors[period] += self.persistence * factors[period - 1]

        def outcomes(units: int) -> Floats:
            common = rng.random((units, self.factors)) @ factors.T
            return self.level + common + self.noise * rng.standard_normal((units, self.periods))

        donors, treated, first = outcomes(self.donors), outcomes(self.treated), factors[:, 0]
        delays = np.linspace(0, self.stagger, self.treated).round().astype(np.int64)
        onsets = self.periods - self.post_periods + delays
        effects = np.zeros_like(treated)
        for onset in np.unique(onsets):
            length = self.periods - onset
            profile = _PROFILES[self.shape]((np.arange(length) + 0.5) / length)
            effects[onsets == onset, onset:] = self.effect * profile / profile.mean()
        after = np.arange(self.periods) >= onsets[:, None]
        treated += (self.displacement + self.loading_change * after) * first
        treated += self.nonlinear_bias * ((first / spread) ** 2 - 1)
        return SimulatedPanel(treated + effects, donors, onsets, effects)

    def typical_bias(self, replications: int = 1000, seed: int = 0) -> float:
        """The paper's b̃: the median |R| of the plain synthetic control when there is no effect."""
        _require_count("replications", replications, 1)
        null, settings = self.replace(effect=0.0), Settings(intervals=("gaussian",), max_shift=1)
        errors = [fit_panel(null.draw((seed, index)), settings).estimate for index in range(replications)]
        return float(np.median(np.abs(errors)))


def fit_panel(panel: SimulatedPanel, settings: Settings) -> IntervalInput:
    """Fit a drawn panel with the code that fits a study."""
    return trial(as_units(panel.treated, panel.onsets), as_units(panel.donors, prefix="d"), settings)


def _require_count(name: str, value: Any, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < least:
        raise InputError(f"`{name}` must be a whole number of {least} or more, not {value!r}.")


def _names(prefix: str, units: int) -> list[str]:
    return [f"{prefix}_{row:0{len(str(units))}d}" for row in range(1, units + 1)]


PRIMARY = FactorModel()
SECOND = FactorModel(factors=5, persistence=0.5, displacement=0.35)
"""The paper's second family."""
