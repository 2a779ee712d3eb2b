"""The traits of every estimator and interval. Labels, lists and special cases elsewhere are read from here."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import Flag, auto


class Need(Flag):
    """What an interval needs from the fitting, beyond each unit's real gap."""

    NOTHING = 0
    PLACEBOS = auto()
    """The bootstrap of the paper's placebos. Their windows contain the real one, so an effect widens it."""
    WINDOWS = auto()
    """Backdated windows that end before the onset."""
    ERROR_PARTS = auto()
    """The donors' leave-one-out errors, which only a regression across them gives."""
    DONOR_PLACEBOS = auto()
    """Each donor fitted as if it were treated."""
    SERIES = auto()
    """The donors' series on the driver."""
    TREATED_SERIES = auto()
    """A sample of the treated units' series on the driver."""
    REFITS = DONOR_PLACEBOS | SERIES | TREATED_SERIES
    """Any of these is gone once a run is stored."""


@dataclass(frozen=True)
class EstimatorTraits:
    """What an estimator needs and what it offers. The defaults are those of the simplex estimators."""

    description: str
    intervals: tuple[str, ...] = ("placebo", "studentized", "gaussian", "rolling")
    """Those of a study that names none, the headline first."""
    offers: Need = ~Need.ERROR_PARTS
    """The needs of intervals that it can meet."""
    needs_complete_donors: bool = True
    needs_whole_pool: bool = True
    """Whether every task must hold all of a pool's donors."""
    fits_each_unit: bool = True
    """Whether each unit gets weights of its own, at a cost for each, and not the cohort as a whole."""
    allows_for_selection: bool = False
    """Whether it is unbiased for units that were picked on their earlier outcomes."""
    takes_sequential_donors: bool = False
    bridges_levels: bool = True
    """Whether it can match a unit that lies above or below all donors."""
    takes_ridge: bool = False
    limits_covariates: bool = False
    """Whether each term of a covariate adds unknowns to a dense system, so that their number has a limit."""
    slow: bool = False
    """Whether a backtest on a large panel leaves it out unless asked."""

    def supports(self, interval: str) -> bool:
        return INTERVALS[interval].needs in self.offers


@dataclass(frozen=True)
class IntervalTraits:
    description: str
    needs: Need = Need.NOTHING
    sees_bias: bool = False
    """Whether its width includes the model's own error, measured at backdated onsets."""
    random: bool = False
    """Whether `seed` and `replicates` change it."""

    @property
    def sees_shared_error(self) -> bool:
        """Whether it measures the error that all treated units share, on windows free of the effect."""
        return bool(self.needs & (Need.WINDOWS | Need.ERROR_PARTS))


DEFAULT_ESTIMATOR = "sc"
RECOMMENDED_ESTIMATOR = "auto"

_REGRESSION = EstimatorTraits(
    "one ridge regression across donors for each onset",
    intervals=("combined",),
    offers=~Need.REFITS,
    needs_complete_donors=False,
    needs_whole_pool=False,
    fits_each_unit=False,
    allows_for_selection=True,
    takes_sequential_donors=True,
    limits_covariates=True,
)

ESTIMATORS = {
    "auto": replace(_REGRESSION, description="the best estimate and interval for the panel's shape"),
    "regression": _REGRESSION,
    "sc": EstimatorTraits("the paper's synthetic control: an average of donors", bridges_levels=False),
    "demeaned": EstimatorTraits("an average of donors, shifted to the unit's level"),
    "augmented": EstimatorTraits("a shifted average of donors with a ridge correction", takes_ridge=True),
    "sdid": EstimatorTraits("synthetic difference in differences", slow=True),
}

INTERVALS = {
    "combined": IntervalTraits(
        "sampling error plus the shared error that history shows", Need.ERROR_PARTS, True
    ),
    "placebo": IntervalTraits("the paper's bootstrap of backdated fits", Need.PLACEBOS, True, random=True),
    "studentized": IntervalTraits(
        "that bootstrap, scaled by the units' spread", Need.PLACEBOS, True, random=True
    ),
    "gaussian": IntervalTraits("the spread of the units' gaps"),
    "rolling": IntervalTraits("the cohort's error in windows before the onset", Need.WINDOWS, True),
    "gaussian_ratio": IntervalTraits("the spread of the units' own ratios"),
    "jackknife": IntervalTraits("leaving out one treated unit at a time"),
    "subsampling": IntervalTraits("random subsets of the treated units", random=True),
    "in_space": IntervalTraits("each donor as if it were treated", Need.DONOR_PLACEBOS),
    "conformal_constant": IntervalTraits("a permutation test of a constant effect", Need.SERIES),
    "conformal_linear": IntervalTraits("a permutation test of a linear effect", Need.SERIES),
    "conformal_quadratic": IntervalTraits("a permutation test of a quadratic effect", Need.SERIES),
    "parametric": IntervalTraits("redraws of a factor model", Need.SERIES | Need.TREATED_SERIES, random=True),
    "scpi": IntervalTraits("the prediction interval of the scpi package", Need.SERIES, random=True),
}


def needs_of(intervals: Iterable[str]) -> Need:
    """All that some intervals need."""
    needs = Need.NOTHING
    for name in intervals:
        needs |= INTERVALS[name].needs
    return needs


def intervals_needing(need: Need) -> tuple[str, ...]:
    return tuple(name for name, traits in INTERVALS.items() if traits.needs & need)
