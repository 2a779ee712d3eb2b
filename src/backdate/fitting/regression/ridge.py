"""One weighted ridge regression: fitted on donors at hand, and corrected by sums over any number of them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from backdate.core.arrays import Bools, Floats, Ints
from backdate.fitting import tuning
from backdate.fitting.regression.equations import NormalEquations
from backdate.fitting.regression.features import FeatureMap, Predictors, Series, lag_prior
from backdate.fitting.regression.layout import Extent, Key
from backdate.fitting.regression.odds import Odds
from backdate.fitting.sums import Additive

_LEAST_UNEXPLAINED = 1e-6  # 1 − leverage
_ROUNDING = 1e-12
_LEAST_VARIANCE = 1e-8  # as a share of the level's, which keeps the system well within double precision


@dataclass(frozen=True)
class DonorRows:
    """A block's donors as one regression sees them. Those that do not serve it have no weight."""

    design: Predictors
    weights: Floats
    responses: Floats
    """Periods from the cut on × donors, less each donor's level."""
    seen: Bools

    @property
    def newcomers(self) -> Floats:
        return np.asarray(self.design.new @ np.sign(self.weights))

    def gram(self) -> Floats:
        scaled = self.design.features * np.sqrt(self.weights)
        return scaled @ scaled.T

    def has_gram_of(self, other: DonorRows) -> bool:
        return self.design is other.design and np.array_equal(self.weights, other.weights)


@dataclass(frozen=True)
class Frame:
    """What turns units into a regression's rows."""

    key: Key
    extent: Extent
    volatility: float
    """The donors' mean."""
    centre: Floats
    """Taken from the features, to keep their digits. Zero for the constant."""
    odds: Odds | None = None
    mean_odds: float = 1.0

    def design(self, series: Series, rows: Ints | None = None) -> Predictors:
        if rows is None:
            return series.centred(self.key.cut, self.centre)
        design = series.design(self.key.cut, rows)
        return replace(design, features=design.features - self.centre[:, None])

    def scale(self, design: Predictors) -> Floats:
        """Each unit's volatility, drawn to the typical one where it lacks much of the history."""
        prior = tuning.VOLATILITY_PRIOR_PERIODS
        shrinkage = prior * (1 - design.periods / self.key.cut) / (design.periods + prior)
        return (1 - shrinkage) * design.volatility + (tuning.VOLATILITY_FLOOR + shrinkage) * self.volatility

    def weights(self, series: Series, design: Predictors, serves: Bools) -> Floats:
        """A donor counts for more if it is steady, and if it was likely to start at the cut."""
        weights = serves / self.scale(design)
        if self.odds is None:
            return weights
        return weights * self.odds.weights(series.odds(self.odds, self.key.cut) / self.mean_odds)

    def rows(self, series: Series, until: Ints, stop: int | None = None) -> DonorRows:
        design, periods = self.design(series), slice(self.key.cut, stop or self.extent.stop)
        serves = _serves(series, until, design, self.key, self.extent)
        responses = series.values[periods] - design.level
        return DonorRows(
            design, self.weights(series, design, serves), responses, series.seen[periods] & serves
        )


@dataclass(frozen=True)
class Model:
    """All that scoring a treated unit needs."""

    frame: Frame
    coefficients: Floats
    """Periods from the cut on × features."""
    donors: Floats
    """How many were observed in each of those periods."""
    newcomers: Floats | None
    """How many were of each kind in `Predictors.new`. None where any history at all will do."""
    penalty: float
    volatilities: Floats
    """Those of groups of like donors, in rising order."""
    period_errors: Floats
    """Periods × groups: the mean square of the leave-one-out residuals, each over its donor's scale."""
    window_errors: Floats
    """The same for the mean residual from the window's start to each period."""

    def knows(self, design: Predictors) -> Bools:
        """Which units have history enough for a prediction, or else enough donors that are as new."""
        if self.newcomers is None:
            return design.periods > 0
        return np.asarray(~design.new[self.newcomers < tuning.MIN_DONORS_PER_PERIOD].any(axis=0))

    def group(self, scale: Floats) -> Ints:
        """For each unit, the group of donors nearest to it in `Frame.scale`."""
        return np.searchsorted(np.sqrt(self.volatilities[1:] * self.volatilities[:-1]), scale)

    def residuals(self, rows: DonorRows) -> Floats:
        residuals = rows.responses - self.coefficients[: len(rows.seen)] @ rows.design.features
        return residuals if rows.seen.all() else residuals * rows.seen


@dataclass(frozen=True)
class Moments(Additive):
    """Weighted sums over donors."""

    gram: Floats
    gradient: Floats
    """Periods × features: residuals times features."""
    weight: Floats
    """By period, of the donors observed in it; `donors` is their number."""
    donors: Floats
    newcomers: Floats

    @staticmethod
    def of(rows: DonorRows, model: Model, gram: Floats) -> Moments:
        gradient = (model.residuals(rows) * rows.weights) @ rows.design.features.T
        return Moments(gram, gradient, *_presence(rows), rows.newcomers)


@dataclass(frozen=True)
class Fit:
    """A model with what its errors and its donors' weights are worked out from."""

    model: Model
    gram: Floats
    precision: Floats
    """The penalty's matrix."""
    whitener: Floats
    """W, with W'W the inverse of `gram + precision`."""
    presence: Floats
    """The share of the donors' weight that is observed in each period."""

    def solve(self, vectors: Floats) -> Floats:
        return vectors @ self.whitener.T @ self.whitener

    def leverage_ratios(self, rows: DonorRows) -> Floats:
        """Each donor's leverage h, as h / (1 − h)."""
        white = self.whitener @ rows.design.features
        leverage = rows.weights * np.einsum("fu,fu->u", white, white)
        return np.asarray(leverage / np.maximum(1 - leverage, _LEAST_UNEXPLAINED))

    def left_out(self, rows: DonorRows) -> Floats:
        """Each donor's residuals had it been left out; where some lack a period, to a close approximation."""
        return self.model.residuals(rows) * (
            1 + self.leverage_ratios(rows) / self.presence[: len(rows.seen), None]
        )

    def among(self, moments: Moments) -> Fit:
        """The same coefficients and penalty, among the donors of `moments`, of whose variance that is less."""
        share = self.model.penalty * self.gram[0, 0] / moments.gram[0, 0]
        newcomers = None if self.model.newcomers is None else moments.newcomers
        model = replace(self.model, donors=moments.donors, newcomers=newcomers, penalty=share)
        whitener = _whitener(moments.gram + self.precision)
        return Fit(model, moments.gram, self.precision, whitener, _share(moments.weight, moments.gram))

    def moved(self, step: Floats) -> Fit:
        return replace(self, model=replace(self.model, coefficients=self.model.coefficients + step))

    def slope(self, model: Model, moments: Moments) -> Floats:
        """The way down from the coefficients of `model`, at which `moments` were taken."""
        return moments.gradient - self.presence[:, None] * model.coefficients @ self.precision


def fit_sample(
    series: Series,
    until: Ints,
    key: Key,
    extent: Extent,
    feature_map: FeatureMap,
    lead: int,
    odds: Odds | None = None,
) -> Fit | None:
    """Fit on the donors at hand, with the penalty of least leave-one-out error. None if too few serve."""
    design = series.everyone(key.cut)
    serves = _serves(series, until, design, key, extent)
    if serves.sum() < tuning.MIN_DONORS_PER_PERIOD:
        return None
    volatility = max(_typical(design.volatility[serves]), _ROUNDING * _typical(design.size[serves])) or 1.0
    frame = Frame(key, extent, float(volatility), np.zeros(len(design.features)))
    if odds is not None:
        frame = replace(frame, odds=odds, mean_odds=series.odds(odds, key.cut)[serves].mean())
    weights = frame.weights(series, design, serves)
    frame.centre[1:] = design.features[1:] @ weights / weights.sum()
    design = frame.design(series)
    features = design.features
    periods = slice(key.cut, extent.stop)
    rows = DonorRows(design, weights, series.values[periods] - design.level, series.seen[periods] & serves)

    gram = rows.gram()
    root, variance = _prior(gram, key.cut, feature_map, int(serves.sum()), _typical(design.size[serves]))
    values, vectors = np.linalg.eigh(root.T @ gram[1:, 1:] @ root)
    diagonal, directions = np.r_[gram[0, 0], np.maximum(values, 0)], np.eye(len(gram))
    directions[1:, 1:] = (root @ vectors).T
    basis, inverse = directions @ features, np.linalg.inv(root)
    weight, donors = _presence(rows)
    presence, newcomers = _share(weight, gram), rows.newcomers if extent.sequential else None
    equations = NormalEquations(basis, diagonal, weights, rows.responses, rows.seen, presence)

    window = slice(lead, extent.judged - key.cut)
    responses, seen = rows.responses[window], rows.seen[window]
    if seen[:, serves].all():
        response = responses.mean(axis=0)
    else:  # the window's mean as a rough fit has it, corrected by the periods that each donor has
        rough = equations.solve(tuning.PILOT_PENALTY * variance, window.stop)[window] @ basis
        response = rough.mean(axis=0) + ((responses - rough) * seen).sum(axis=0) / np.maximum(
            seen.sum(axis=0), 1
        )
    share = _best_penalty(basis[1:], diagonal[1:] / variance, weights, response, variance, extent.sequential)
    precision = np.zeros(gram.shape)
    precision[1:, 1:] = share * variance * inverse.T @ inverse
    whitener = directions / np.sqrt(np.r_[diagonal[0], diagonal[1:] + share * variance])[:, None]
    model = Model(
        frame, equations.solve(share * variance) @ directions, donors, newcomers, share, *np.empty((3, 0))
    )
    fit = Fit(model, gram, precision, whitener, presence)
    if extent.sequential:  # a prediction that stands in has none of an outcome's noise
        rows = replace(rows, seen=rows.seen & (np.arange(key.cut, extent.stop)[:, None] < until))
    return replace(fit, model=_with_errors(fit, rows, lead))


def _serves(series: Series, until: Ints, design: Predictors, key: Key, extent: Extent) -> Bools:
    serves = until >= key.reach
    if series.complete:
        return serves
    known = ~design.new.any(axis=0)
    if extent.sequential and series.feature_map.newcomers:
        known |= series.seen[key.cut]
    return np.asarray(serves & known & series.seen[key.cut : extent.judged].any(axis=0))


def _typical(values: Floats) -> float:
    """The mean of values of one sign, in which a giant counts only as a large one."""
    positive = values[values > 0]
    if not len(positive):
        return 0.0
    rank = (len(positive) - 1) * 9 // 10
    return float(np.minimum(values, tuning.WINSOR_MULTIPLE * np.partition(positive, rank)[rank]).mean())


def _presence(rows: DonorRows) -> tuple[Floats, Floats]:
    if rows.seen.all():
        return np.full(len(rows.seen), rows.weights.sum()), np.full(len(rows.seen), float(len(rows.weights)))
    return rows.seen @ rows.weights, rows.seen.sum(axis=1).astype(float)


def _share(weight: Floats, gram: Floats) -> Floats:
    return np.where(weight > 0, weight / gram[0, 0], 1)


def _whitener(matrix: Floats) -> Floats:
    scale = np.sqrt(matrix.diagonal())
    return np.linalg.inv(np.linalg.cholesky(matrix / scale / scale[:, None])) / scale


def _prior(gram: Floats, cut: int, feature_map: FeatureMap, donors: int, size: float) -> tuple[Floats, float]:
    """A root of the prior covariance of all coefficients but the constant, and the variance it explains."""
    lags, covariates = lag_prior(cut, feature_map.lags), feature_map.balanced
    root = np.eye(len(gram) - 1)
    root[: len(lags), : len(lags)] = lags
    spread = np.einsum("fg,fg->g", root, gram[1:, 1:] @ root)
    history = len(root) - 2 * covariates
    variance = spread[:history].sum() - spread[len(lags)]
    variance = (
        max(variance, _LEAST_VARIANCE * spread[len(lags)], gram[0, 0] * (_ROUNDING * size) ** 2) or gram[0, 0]
    )
    if covariates:  # each may matter as much as the whole history, and by itself far more
        own = np.maximum(spread[history:], _ROUNDING * gram[0, 0])
        root[history:, history:] *= np.sqrt(
            variance / own * np.repeat([1, tuning.COVARIATE_PRIOR * donors], covariates)
        )
    return root, float(variance)


def _best_penalty(
    scores: Floats, values: Floats, weights: Floats, response: Floats, variance: float, cautious: bool
) -> float:
    """`scores` are the centred features in directions whose weighted sums of squares are `variance * values`.

    Absolute errors are steady, but can favour a penalty that biases the mean. A `cautious` choice is no higher
    than that of the weighted squared errors.
    """
    response = response - response @ weights / weights.sum()
    shrink = 1 / (values + tuning.PENALTIES[:, None]) / variance
    residuals = response - (shrink * (scores @ (weights * response))) @ scores
    leverage = weights * (1 / weights.sum() + shrink @ scores**2)
    errors = residuals / np.maximum(1 - leverage, _LEAST_UNEXPLAINED)
    losses = [np.abs(errors) @ (weights > 0), errors**2 @ weights][: 2 if cautious else 1]
    return float(tuning.PENALTIES[min(np.flatnonzero(loss <= loss.min() * (1 + 1e-9))[0] for loss in losses)])


def _with_errors(fit: Fit, rows: DonorRows, lead: int) -> Model:
    """The model with its errors among donors of like volatility, which a few treated units borrow."""
    scale, serving = fit.model.frame.scale(rows.design), np.flatnonzero(rows.weights)
    near = min(len(serving), max(tuning.SMALLEST_GROUP, len(serving) // tuning.VOLATILITY_GROUPS))
    ordered = np.sort(scale[serving])
    firsts = np.unique(np.linspace(0, len(serving) - near, tuning.VOLATILITY_GROUPS).round().astype(np.int64))
    lowest, highest = ordered[firsts] * (1 - 1e-9), ordered[firsts + near - 1] * (1 + 1e-9)
    members = ((scale[:, None] >= lowest) & (scale[:, None] <= highest)).astype(float)

    def mean_squares(errors: Floats, seen: Bools) -> Floats:
        squares, donors = errors**2 @ members, seen @ members
        everyone = squares.sum(axis=1, keepdims=True) / np.maximum(donors.sum(axis=1, keepdims=True), 1)
        return np.where(donors >= tuning.MIN_DONORS_PER_PERIOD, squares / np.maximum(donors, 1), everyone)

    errors, alone = fit.left_out(rows) / scale, slice(None if fit.model.frame.extent.real else 0)
    periods = rows.seen[lead:].cumsum(axis=0)
    return replace(
        fit.model,
        volatilities=ordered[firsts + near // 2],
        period_errors=mean_squares(errors[alone], rows.seen[alone]),
        window_errors=mean_squares(errors[lead:].cumsum(axis=0) / np.maximum(periods, 1), periods > 0),
    )
