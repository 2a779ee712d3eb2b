"""What a regression knows of a unit: its lags, level, activity and covariates. Arrays here are rows × units."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from backdate.core.arrays import Bools, Floats, Ints
from backdate.fitting import tuning
from backdate.fitting.regression.holes import Patterns
from backdate.fitting.regression.odds import Odds, Traits
from backdate.panel.encoding import Encoding
from backdate.panel.model import MIN_HISTORY, Units


@dataclass(frozen=True)
class FeatureMap:
    """How one pool's series become features: the same for its donors and its treated units."""

    unit: float
    """The donors' typical outcome, by which all outcomes are divided."""
    patterns: Patterns
    sparse: bool
    incomplete: bool
    lags: int
    covariates: Encoding
    typical: Floats
    """The donors' mean covariates. Measured from these, one that they all share explains nothing."""
    blind: Ints
    """Periods that no donor has. They say nothing of a treated unit either, so they count as its holes."""
    newcomers: bool = False
    """Whether units with little or no history are predicted from the donors that are as new."""

    @staticmethod
    def of(
        donors: Units, until: Ints, cut: int, lags: int, covariates: Encoding, sequential: bool = False
    ) -> FeatureMap:
        """From some donors, each untreated before `until`, judged by the periods before `cut`."""
        outcomes, terms = donors.outcomes, covariates.matrix(donors.attributes)
        seen = ~np.isnan(outcomes)
        history = outcomes[:, :cut][seen[:, :cut]]
        unit = float(np.abs(history).mean()) if history.any() else 1.0
        values = np.where(seen, outcomes, 0) / unit
        proportional = bool(history.any() and (history >= 0).all())
        zeros = tuning.SEQUENTIAL_SPARSE_SHARE if sequential else tuning.SPARSE_SHARE
        return FeatureMap(
            unit=unit,
            patterns=Patterns.of(values.T, seen.T.astype(float), proportional),
            sparse=bool((history == 0).sum() > zeros * len(history)),
            incomplete=bool((~seen[:, :cut] & (np.arange(cut) < until[:, None])).any()),
            lags=lags,
            covariates=covariates,
            typical=terms[0] + (terms - terms[0]).mean(axis=0),
            blind=np.flatnonzero(~seen[:, : until.max()].any(axis=0)),
            newcomers=sequential and bool((seen.argmax(axis=1) > seen.argmax(axis=1).min()).any()),
        )

    @property
    def balanced(self) -> int:
        """The number of terms that are all but unpenalised: the covariates, and the two kinds of newcomer."""
        return len(self.covariates) + (2 if self.newcomers else 0)

    def width(self, cut: int) -> int:
        """The number of features: a constant, the lags, the level, any others, and last the covariates."""
        memories = len(tuning.ACTIVITY_MEMORIES)
        activity, holes = 4 * memories + 1 if self.sparse else 0, memories if self.incomplete else 0
        return 2 + len(lag_bins(cut, self.lags)) + activity + holes + 2 * self.balanced


@dataclass(frozen=True)
class Predictors:
    """Some units as they were before a cut."""

    features: Floats
    level: Floats
    size: Floats
    """Mean |outcome|."""
    volatility: Floats
    periods: Floats
    """How many were observed."""
    new: Bools
    """2 × units: whether a unit has no history, and whether it has some but too little."""

    def take(self, rows: Ints) -> Predictors:
        return Predictors(*(values[..., rows] for values in vars(self).values()))


class Series:
    """A block's outcomes, prepared once for all cuts. No cut's features depend on the periods after it."""

    def __init__(self, units: Units, feature_map: FeatureMap) -> None:
        self._units, self.feature_map = units, feature_map
        self.values = np.divide(units.outcomes.T, feature_map.unit, order="C")
        self.seen = ~np.isnan(self.values)
        self.complete = bool(self.seen.all()) and not len(feature_map.blind)
        self._covariates = (feature_map.covariates.matrix(units.attributes) - feature_map.typical).T
        self._history = self.values
        if not self.complete:
            self.values[~self.seen] = 0
            self._mask = self.seen.astype(float)
        if len(feature_map.blind):
            self._mask[feature_map.blind] = 0
            self._history = self.values * self._mask
        self._sizes = np.abs(self._history)
        if feature_map.sparse:
            self._activity = (self._history != 0).astype(float), np.sqrt(self._sizes)
        self._odds: dict[int, Floats] = {}
        self._latest: tuple[int, Predictors] | None = None
        self._centred: tuple[tuple[int, bytes], Predictors] | None = None

    def odds(self, model: Odds, cut: int) -> Floats:
        """Each unit's odds of starting at `cut`. A series meets only one model."""
        if cut not in self._odds:
            waiting = {each for each in model.cuts if each < self._units.onsets.max()}
            self._odds |= model.by_cut(self._traits, sorted({cut, *waiting} - self._odds.keys()))
        return self._odds[cut]

    @cached_property
    def _traits(self) -> Traits:
        return Traits(self._units, self.feature_map.unit, self.feature_map.covariates)

    def centred(self, cut: int, centre: Floats) -> Predictors:
        """`design` less `centre`. The latest is kept, since regressions at one cut often share it."""
        design, key = self.everyone(cut), (cut, centre.tobytes())
        if self._centred is None or self._centred[0] != key:
            self._centred = key, replace(design, features=design.features - centre[:, None])
        return self._centred[1]

    def everyone(self, cut: int) -> Predictors:
        """The `design` of all units. The latest is kept, so callers go in order of cut."""
        if self._latest is None or self._latest[0] != cut:
            self._latest = cut, self.design(cut)
        return self._latest[1]

    def design(self, cut: int, rows: Ints | slice = slice(None)) -> Predictors:
        feature_map, memories = self.feature_map, _memories(cut)
        lags = self._history[:cut, rows]
        if not self.complete:
            lags = feature_map.patterns.fill(lags, self._mask[:cut, rows])
        bins, count = lag_bins(cut, feature_map.lags), lags.shape[1]
        features, level = np.empty((feature_map.width(cut), count)), lags.sum(axis=0) / cut
        features[0] = 1
        if len(bins) == cut:
            centred = np.subtract(lags, level, out=features[1 : 1 + cut])
        else:
            centred = lags - level if self.complete else np.subtract(lags, level, out=lags)
            for at, (first, stop) in enumerate(
                pairwise([*bins.tolist(), cut]), 1
            ):  # far quicker than reduceat
                features[at] = (
                    centred[first] if stop == first + 1 else centred[first:stop].sum(axis=0) / (stop - first)
                )

        if self.complete:
            present, periods = np.ones((len(memories), 1)), np.full(count, float(cut))
        else:
            present = np.maximum(memories @ self._mask[:cut, rows], 1e-300)
            periods, centred = (
                (present[-1] * cut).round(),
                np.multiply(centred, self._mask[:cut, rows], out=lags),
            )
        volatility = np.sqrt(np.einsum("tu,tu->u", centred, centred) / np.maximum(periods, 1))
        size = memories[-1] @ self._sizes[:cut, rows] / present[-1]

        others = [level[None]]
        if feature_map.sparse:
            active, roots = (memories @ values[:cut, rows] / present for values in self._activity)
            others += [active, active * size, roots, roots * np.sqrt(size), volatility[None]]
        if feature_map.incomplete:
            others.append((1 - present) * volatility)
        covariates = self._covariates[:, rows]
        new = np.array([periods == 0, (periods > 0) & (periods < min(cut, MIN_HISTORY))])
        if feature_map.newcomers:
            covariates = np.vstack([covariates, new])
        np.concatenate([*others, covariates * size, covariates], out=features[1 + len(bins) :])
        return Predictors(features, level, size, volatility, periods, new)


@lru_cache(1024)
def lag_bins(cut: int, most: int) -> Ints:
    """The first period of each lag. Of too many, the oldest are pooled, in bins that grow with age."""
    if cut <= most:
        return np.arange(cut)
    single = int(most * tuning.UNPOOLED_LAGS)
    older = np.geomspace(single, cut, most - single + 1)[1:].round().astype(np.int64)
    return np.unique(cut - np.r_[1 : single + 1, older])


@lru_cache(256)
def lag_prior(cut: int, most: int) -> Floats:
    """A square root of the prior covariance of the lags' coefficients: any lag, recent ones, smooth averages."""
    age, bins = np.arange(cut)[::-1], lag_bins(cut, most)
    recent = 1 / (1 + age)
    smooth = np.exp(-age / np.array(tuning.SMOOTH_MEMORIES)[:, None])
    smooth = np.add.reduceat(smooth / np.linalg.norm(smooth, axis=1, keepdims=True), bins, axis=1)
    alone = np.add.reduceat(
        tuning.ANY_LAG_PRIOR / cut + tuning.RECENT_LAG_PRIOR * recent / recent.sum(), bins
    )
    return np.linalg.cholesky(np.diag(alone) + smooth.T @ smooth / len(smooth))


@lru_cache(256)
def _memories(cut: int) -> Floats:
    """Rows of weights for averages of the periods before `cut`, from a short memory to an even one."""
    weights = np.exp(-np.arange(cut)[::-1] / np.array(tuning.ACTIVITY_MEMORIES)[:, None])
    weights[weights < 1e-30] = 0  # subnormal numbers are slow
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))
