"""What the treated units ask of each regression's donors: the features that their weights must match."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from backdate.core.arrays import Floats, Ints
from backdate.fitting import tuning
from backdate.fitting.plan import Plan
from backdate.fitting.regression.chain import Chain, chain_of
from backdate.fitting.regression.features import FeatureMap
from backdate.fitting.regression.layout import still_serving
from backdate.fitting.regression.learn import Pool
from backdate.fitting.regression.ridge import Fit
from backdate.fitting.regression.treated_errors import Span
from backdate.fitting.sums import Tally

_BYTES_PER_PASS = 32 * 2**20
_BY_ROW = ("windows", "segments", "starts", "stops", "exposures", "loadings")


@dataclass(frozen=True)
class Inherited:
    """What earlier onsets ask of a link of the chain, through the predictions that stand in for its treated units."""

    exposure: Floats
    """Segments × periods from the cut on: the weight that those predictions have in earlier counterfactuals."""
    loadings: Floats
    """Those of one unit with the link's mean features."""
    untreated: Floats
    """By period: the share of the link's donors that have not started yet."""


@dataclass(frozen=True)
class BalanceTarget:
    """One regression's, with a row for each span and segment."""

    fit: Fit
    windows: Ints
    segments: Ints
    starts: Ints
    """From the cut, as are `stops`."""
    stops: Ints
    exposures: Floats
    """What a gap of 1 in every period adds up to."""
    loadings: Floats
    """A donor's weight in each period is its regression weight times the product of its features with this."""
    cohort: Floats
    """The summed features of all units for which it is the real fit."""
    inherited: Inherited | None = None

    @property
    def real(self) -> Ints:
        """The rows of the whole cohort's real window."""
        return np.flatnonzero((self.windows == 0) & (self.segments == 0))

    @property
    def periods(self) -> int:
        """How many, from the cut on, anything is asked of."""
        return int(self.stops.max(initial=0)) if self.inherited is None else len(self.inherited.untreated)

    def of_segments(self, wanted: Ints) -> BalanceTarget:
        """As it travels to the donors: for some segments only, and without the matrices that only the driver reads."""
        rows, inherited = np.isin(self.segments, wanted), self.inherited
        if inherited is not None:
            kept = np.isin(np.arange(len(inherited.exposure)), wanted)
            inherited = replace(inherited, exposure=np.where(kept[:, None], inherited.exposure, 0))
        columns = {name: getattr(self, name)[rows] for name in _BY_ROW}
        fit = replace(self.fit, gram=np.empty((0, 0)), precision=np.empty((0, 0)))
        return replace(self, fit=fit, inherited=inherited, **columns)


@dataclass(frozen=True)
class BalanceTargets:
    plan: Plan
    feature_map: FeatureMap
    chain: Chain
    shape: tuple[int, int]
    """Segments × windows."""
    each: list[BalanceTarget]

    @staticmethod
    def of(pool: Pool, features: Tally[Span], segments: Sequence[str]) -> BalanceTargets:
        """`segments` are those of all pools, the whole cohort first."""
        number, rows = {name: at for at, name in enumerate(segments)}, defaultdict(list)
        for span, by_segment in sorted(features.items()):
            for name, sums in sorted(by_segment.items()):
                rows[span.key].append((span.window, number[name], span.start, span.stop, sums))
        each = []
        for key, entries in rows.items():
            windows, members, starts, stops, sums = map(np.array, zip(*entries, strict=True))
            fit, starts, stops = pool.fits[key], starts - key.cut, stops - key.cut
            loadings = fit.solve(sums) / (stops - starts)[:, None]
            cohort = sums[(windows == 0) & (members == 0)].sum(axis=0)
            each.append(BalanceTarget(fit, windows, members, starts, stops, sums[:, 0], loadings, cohort))
        if pool.layout.plan.sequential:
            each = list(_with_inheritance(each, pool, len(segments)))
        shape = len(segments), 1 + len(pool.layout.window_shifts) + tuning.FORECASTS
        return BalanceTargets(pool.layout.plan, pool.feature_map, chain_of(pool.fits), shape, each)


def in_batches(targets: Mapping[str, BalanceTargets]) -> Iterator[dict[str, BalanceTargets]]:
    """The pools' targets, for as many segments at a time as a task can be sent."""
    largest = max(sum(target.loadings.nbytes for target in pool.each) for pool in targets.values())
    segments = next(iter(targets.values())).shape[0]
    for wanted in np.array_split(np.arange(segments), min(-(-largest // _BYTES_PER_PASS), segments)):
        batch = {}
        for name, pool in targets.items():
            each = [target.of_segments(wanted) for target in pool.each]
            batch[name] = replace(pool, each=[target for target in each if target.periods])
        yield batch


def _with_inheritance(targets: list[BalanceTarget], pool: Pool, segments: int) -> Iterator[BalanceTarget]:
    """Follow the weights up the chain, from the first onset to the last, on the sampled donors."""
    survey, series, until = pool.survey, pool.series, pool.survey.until
    owed: dict[int, Floats] = {}
    later, sampling_weights = still_serving(survey.leaving)[1:], survey.sampling_weights
    for target in targets:
        fit, frame = target.fit, target.fit.model.frame
        if not frame.extent.sequential:
            yield target
            continue
        cut, stop = frame.key.cut, frame.extent.stop
        exposure = np.zeros((segments, stop - cut))
        if cut in owed:
            exposure[:, : owed[cut].shape[1]] = owed[cut]
        mean = fit.solve(target.cohort / target.cohort[0])
        yield replace(target, inherited=Inherited(exposure, mean, later[cut:stop] / later[cut]))

        rows, period = frame.rows(series, until), np.arange(stop - cut)
        weights = (
            np.vstack([mean, target.loadings]) @ rows.design.features * (rows.weights * sampling_weights)
        )
        within = (period >= target.starts[:, None]) & (period < target.stops[:, None])
        members = (np.arange(segments)[:, None] == target.segments).astype(float)
        for start in np.unique(until[(until > cut) & (until < stop)]).tolist():
            starters, after = until == start, slice(start - cut, None)
            shares = weights[:, starters] @ rows.seen[after, starters].T / fit.presence[after]
            passed = exposure[:, after] * shares[0] + members @ (shares[1:] * within[:, after])
            if start in owed:  # earlier onsets' windows end no later
                passed[:, : owed[start].shape[1]] += owed[start]
            owed[start] = passed
