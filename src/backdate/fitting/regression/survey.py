"""The first passes over a pool: who serves until when, and a sample that is the same however the units are split."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from backdate.core.arrays import Floats, Ints
from backdate.core.hashing import stable_hash
from backdate.fitting import tuning
from backdate.fitting.plan import Plan
from backdate.panel.model import NEVER, Units


@dataclass(frozen=True)
class Sample:
    """The `size` units of lowest hash and, so that every window has some donors, those that serve longest."""

    units: Units
    hashes: NDArray[np.uint64]
    until: Ints
    size: int

    @staticmethod
    def of(units: Units, until: Ints, size: int) -> Sample:
        return Sample(units, stable_hash(units.attributes["unit"]), until, size).thinned()

    def __len__(self) -> int:
        return len(self.units)

    def __add__(self, other: Sample) -> Sample:
        units = Units.concat([self.units, other.units])
        return Sample(
            units, np.r_[self.hashes, other.hashes], np.r_[self.until, other.until], self.size
        ).thinned()

    def thinned(self) -> Sample:
        order = np.argsort(self.hashes, kind="stable")
        kept = np.arange(len(order)) < self.size
        kept[np.argsort(-self.until[order], kind="stable")[: min(tuning.FEWEST_SAMPLED, self.size)]] = True
        rows = order[kept]
        return Sample(self.units.take(rows), self.hashes[rows], self.until[rows], self.size)


@dataclass(frozen=True)
class DonorSurvey:
    """What a first pass learns of a pool's donors."""

    drawn: Sample
    leaving: Ints
    """As in `RegressionLayout`."""
    lowest: Floats
    highest: Floats
    last_seen: Ints
    """How many never-treated donors were last observed in each period."""

    @staticmethod
    def of(donors: Units, state: tuple[Plan, int]) -> DonorSurvey:
        plan, size = state
        until = plan.untreated_until(donors)
        outcomes = untreated(donors, until).outcomes
        return DonorSurvey(
            drawn=Sample.of(donors, until, size),
            leaving=np.bincount(np.maximum(until, 0), minlength=plan.n_periods + 1),
            lowest=np.fmin.reduce(outcomes),
            highest=np.fmax.reduce(outcomes),
            last_seen=np.bincount(last_seen(outcomes)[donors.onsets == NEVER], minlength=plan.n_periods),
        )

    def __add__(self, other: DonorSurvey) -> DonorSurvey:
        return DonorSurvey(
            self.drawn + other.drawn,
            self.leaving + other.leaving,
            np.fmin(self.lowest, other.lowest),
            np.fmax(self.highest, other.highest),
            self.last_seen + other.last_seen,
        )

    @property
    def until(self) -> Ints:
        """One past the last period in which each sampled donor is untreated."""
        return self.drawn.until

    @cached_property
    def sample(self) -> Units:
        """The sampled donors, without the periods from their own onsets on."""
        return untreated(self.drawn.units, self.until)

    @property
    def whole(self) -> bool:
        return len(self.drawn) == self.leaving.sum()

    def whole_or(self, size: int) -> DonorSurvey:
        """With a sample of at most `size`, unless that is all of the pool."""
        return self if self.whole else replace(self, drawn=replace(self.drawn, size=size).thinned())

    @property
    def needs_second_round(self) -> bool:
        """The sample's error reaches the chain through the later starters, and counts for more in a larger pool."""
        donors, starters = self.leaving.sum(), self.leaving[:-1].sum()
        return bool(donors / len(self.drawn) * (starters / donors) ** 2 > tuning.SECOND_ROUND)

    @property
    def sampling_weights(self) -> Floats:
        """How many of the pool's donors each sampled one stands for, among those that serve as long."""
        until = np.maximum(self.until, 0)
        return np.asarray(self.leaving[until] / np.bincount(until)[until])


@dataclass(frozen=True)
class TreatedSurvey:
    """What a first pass learns of a pool's treated units."""

    spans: frozenset[tuple[int, int]]
    """Their pairs of onset and stop."""
    drawn: Sample

    @staticmethod
    def of(treated: Units, state: tuple[Plan, int]) -> TreatedSurvey:
        plan, size = state
        spans = frozenset(zip(treated.onsets.tolist(), plan.stops(treated).tolist(), strict=True))
        return TreatedSurvey(spans, Sample.of(treated, np.zeros(len(treated), np.int64), size))

    def __add__(self, other: TreatedSurvey) -> TreatedSurvey:
        return TreatedSurvey(self.spans | other.spans, self.drawn + other.drawn)


def untreated(donors: Units, until: Ints) -> Units:
    """The donors without their periods from `until` on."""
    before = np.arange(donors.outcomes.shape[1]) < until[:, None]
    return donors if before.all() else replace(donors, outcomes=np.where(before, donors.outcomes, np.nan))


def last_seen(outcomes: Floats) -> Ints:
    """Each unit's last observed period."""
    return np.asarray(outcomes.shape[1] - 1 - (~np.isnan(outcomes[:, ::-1])).argmax(axis=1))
