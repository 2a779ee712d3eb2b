"""A block of units on its way through the steps: back from the last onset to the first, and forward again.

Going back, each starter's outcomes are overwritten by their predictions, so that it can be a donor to earlier
onsets as if it had not started. Going forward they are put back, and each entry's demand on the predictions
is passed on to the donors that made them. Arrays are periods × units, in the feature map's unit.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from backdate.core.arrays import Bools, Floats, Ints
from backdate.core.hashing import stable_hash
from backdate.fitting import tuning as regression_tuning
from backdate.fitting.portfolio import tuning
from backdate.fitting.portfolio.lineup import Step
from backdate.fitting.regression.features import FeatureMap, Predictors, Series
from backdate.fitting.regression.ridge import DonorRows, Fit
from backdate.panel.launches import Flights
from backdate.panel.model import Units


@dataclass(frozen=True)
class StepFit:
    """A step with all that has been learnt of it. Without a `fit` it has too few donors."""

    step: Step
    fit: Fit | None = None
    shares: Floats | None = None
    """Periods × starting × starting: see `shares_of`."""
    loadings: Floats | None = None
    """Asking × periods × features. Times a donor's features and weight, they give its part in the demand."""


@dataclass(frozen=True)
class Chain:
    """What travels to a pool's blocks."""

    flights: Flights
    measured: Bools
    feature_map: FeatureMap
    proportional: bool
    """Whether a launch is taken to move a unit in proportion to its size, and not by a fixed amount."""
    links: list[StepFit]


@dataclass(frozen=True)
class Starters:
    """A block's units that start at one step, over the step's periods."""

    rows: Ints
    design: Predictors
    under: Bools
    """Starting × periods × units: the cells that count for each entry."""
    amounts: Floats
    """What turns a value into an amount of the outcome; zero where no entry counts it."""
    outcomes: Floats
    """As they would be without later launches."""
    predicted: Floats
    sizes: Floats
    """What a lift is a share of, as an amount."""
    seen: Bools
    """Which of `outcomes` there were before this step."""

    @cached_property
    def parts(self) -> Floats:
        """`under`, with each cell divided evenly among its entries."""
        return np.asarray(self.under / np.maximum(self.under.sum(axis=0), 1))

    @cached_property
    def gaps(self) -> Floats:
        return (self.outcomes - self.predicted) * self.amounts

    @property
    def overlap(self) -> Floats:
        """Periods × starting × starting: the matrix of the least squares by which entries share the gaps."""
        return np.asarray(self.parts.transpose(1, 0, 2) @ (self.under * self.sizes).transpose(1, 2, 0))

    def shares(self, link: StepFit) -> Floats:
        """Starting × periods × units: each entry's share in each gap. They add up to one."""
        assert link.shares is not None
        return np.asarray(link.shares @ self.parts.transpose(1, 0, 2)).transpose(1, 0, 2)


def shares_of(overlap: Floats) -> Floats:
    """The map from the gaps, divided evenly among the entries of each cell, to each entry's total.

    In each period a gap is the unit's size times the sum of its entries' lifts. Where the units leave the lifts
    open, the even division stays, so that the totals always add up.
    """
    identity = np.eye(overlap.shape[1])
    scale = np.sqrt(np.einsum("tkk->tk", overlap))
    scale = np.where(scale > 0, scale, 1)
    scales = scale[:, :, None] * scale[:, None]
    inverse = np.linalg.pinv(overlap / scales, 1e-9, hermitian=True) / scales
    return np.asarray(identity + (overlap.sum(axis=1)[:, :, None] * identity - overlap) @ inverse)


class Walk(Series):
    """A series whose features include the launches that each unit has had."""

    def __init__(self, units: Units, chain: Chain) -> None:
        super().__init__(units, chain.feature_map)
        self.units, self.chain = units, chain
        self.flights = chain.flights.among(stable_hash(units.attributes["unit"]))
        self._steps = {link.step.onset: link.step for link in chain.links}
        self._demand: dict[int, tuple[int, Floats]] = {}

    def design(self, cut: int, rows: Ints | slice = slice(None)) -> Predictors:
        """A launch is two more covariates: how much of a unit's recent history it covers, and whether it runs."""
        step, flights = self._steps[cut], self.flights
        if len(step.hidden):
            over = flights.take(np.isin(flights.launch, step.hidden) & (flights.stop <= cut))
            design = Series(without(self.units, over), self.feature_map).design(cut, rows)
        else:
            design = super().design(cut, rows)

        begun = (flights.onset < cut) | ((flights.onset == cut) & ~self.chain.measured[flights.launch])
        had = flights.take(begun & np.isin(flights.launch, step.known))
        lately, under = np.zeros((2, len(step.known), len(self.units)))
        fading = np.exp(np.minimum(np.array([had.stop, had.onset]) - cut, 0) / tuning.REMEMBERED_PERIODS)
        cell = np.searchsorted(step.known, had.launch), had.unit
        np.add.at(lately, cell, fading[0] - fading[1])
        np.add.at(under, cell, had.stop > cut)
        size = design.size if self.chain.proportional else 1.0
        scaled, plain = np.split(design.features, [len(design.features) - self.feature_map.balanced])
        return replace(
            design, features=np.concatenate([scaled, lately[:, rows] * size, plain, under[:, rows] * size])
        )

    def until(self, step: Step) -> Ints:
        """Until when each unit serves the step's regression: throughout, or not at all."""
        return np.where(roles(self.flights, step, len(self.units))[1], step.stop, 0)

    def donors(self, link: StepFit) -> DonorRows:
        assert link.fit is not None
        return link.fit.model.frame.rows(self, self.until(link.step))

    def back(self, link: StepFit) -> Starters:
        """Overwrite the starters' outcomes. What cannot be predicted becomes a hole."""
        step, rows = link.step, np.flatnonzero(roles(self.flights, link.step, len(self.units))[0])
        window, periods = slice(step.onset, step.stop), np.arange(step.onset, step.stop)
        now = self.flights.take(
            (self.flights.onset == step.onset) & np.isin(self.flights.launch, step.starting)
        )
        stops = np.zeros((len(step.starting), len(rows)), np.int64)
        stops[np.searchsorted(step.starting, now.launch), np.searchsorted(rows, now.unit)] = now.stop
        under = periods[:, None] < stops[:, None]
        outcomes, seen, exposed = self.values[window, rows], self.seen[window, rows], under.any(axis=0)

        design = link.fit.model.frame.design(self, rows) if link.fit else self.design(step.onset, rows)
        predicted, counted = outcomes, np.zeros_like(seen)
        if link.fit:
            predicted = design.level + link.fit.model.coefficients @ design.features
            served = link.fit.model.donors >= regression_tuning.MIN_DONORS_PER_PERIOD
            counted = exposed & seen & served[:, None] & ~design.new.any(axis=0)
        self.values[window, rows] = np.where(counted, predicted, outcomes)
        self.seen[window, rows] = np.where(exposed, counted, seen)

        amounts = np.where(counted, self.chain.feature_map.unit, 0.0)
        if self.units.denominators is not None:
            amounts *= np.nan_to_num(self.units.denominators[rows, window].T)
        sizes = np.maximum(predicted, 0) + tuning.SIZE_FLOOR if self.chain.proportional else 1.0
        return Starters(rows, design, under & counted, amounts, outcomes, predicted, sizes * amounts, seen)

    def forward(self, link: StepFit, starters: Starters) -> Floats:
        """Put the starters' outcomes back. Returns asking × periods × features: the demand on their predictions."""
        step, rows = link.step, starters.rows
        window, counted = slice(step.onset, step.stop), starters.under.any(axis=0)
        self.values[window, rows], self.seen[window, rows] = starters.outcomes, starters.seen
        self._demand = {entry: each for entry, each in self._demand.items() if entry in step.asking}
        own = dict(zip(step.starting.tolist(), starters.shares(link) * starters.amounts, strict=True))
        asked = np.empty((len(step.asking), step.stop - step.onset, len(starters.design.features)))
        for at, entry in enumerate(step.asking.tolist()):
            demand = self._demand_of(entry, step)
            earlier, mine = demand[:, rows], own.get(entry, 0.0)
            asked[at] = np.where(counted, earlier - mine, 0) @ starters.design.features.T
            demand[:, rows] = np.where(counted, mine, earlier)
        return asked

    def pass_on(self, link: StepFit) -> tuple[DonorRows, Floats]:
        """Hand the demand to the donors. Returns them, and asking × periods × units: the weight of each value."""
        assert link.loadings is not None
        donors = self.donors(link)
        weights = link.loadings @ donors.design.features
        weights *= donors.seen * donors.weights
        for entry, part in zip(link.step.asking.tolist(), weights, strict=True):
            self._demand_of(entry, link.step)[:] += part
        return donors, weights

    def _demand_of(self, entry: int, step: Step) -> Floats:
        """A view, over the step's periods, of how much the entry's total moves with each value."""
        first, demand = self._demand.get(entry, (step.onset, np.zeros((0, len(self.units)))))
        demand = demand[step.onset - first :]
        if (lacking := step.stop - step.onset - len(demand)) > 0:
            demand = np.concatenate([demand, np.zeros((lacking, len(self.units)))])
        self._demand[entry] = step.onset, demand
        return demand[: step.stop - step.onset]


def roles(flights: Flights, step: Step, units: int) -> tuple[Bools, Bools]:
    """Which units start at the step, and which could have and did not."""
    starts, waits = np.zeros(units, bool), np.ones(units, bool)
    starts[flights.unit[(flights.onset == step.onset) & np.isin(flights.launch, step.starting)]] = True
    running = flights.running(step.onset)
    waits[running.unit[np.isin(running.launch, step.barring)]] = False
    return starts, waits & ~starts


def without(units: Units, flights: Flights) -> Units:
    """The units with holes where the flights were."""
    edges = np.zeros((len(units), units.outcomes.shape[1] + 1), np.int32)
    np.add.at(edges, (flights.unit, flights.onset), 1)
    np.add.at(edges, (flights.unit, flights.stop), -1)
    return replace(units, outcomes=np.where(edges.cumsum(axis=1)[:, :-1] > 0, np.nan, units.outcomes))
