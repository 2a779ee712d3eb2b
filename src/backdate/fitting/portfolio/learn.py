"""Fit each pool's chain: on a sample, and then, if it has more units, on a few passes over them all.

A pass measures every step at once, with later starters filled in by the last pass's models. The sample then
shows how each correction carries over to the earlier steps, so the passes do not grow with the onsets.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from backdate.core.arrays import Bools, Floats
from backdate.core.errors import InputError
from backdate.core.hashing import stable_hash
from backdate.fitting import tuning as regression_tuning
from backdate.fitting.blocks import Blocks
from backdate.fitting.portfolio import tuning
from backdate.fitting.portfolio.lineup import Lineup, Step, steps_of
from backdate.fitting.portfolio.walk import Chain, Starters, StepFit, Walk, roles, shares_of, without
from backdate.fitting.regression.features import FeatureMap
from backdate.fitting.regression.layout import Extent, Key
from backdate.fitting.regression.odds import Choice, Odds, Traits
from backdate.fitting.regression.ridge import Fit, Moments, fit_sample
from backdate.fitting.sums import Additive, Tally
from backdate.panel.launches import Flights, Launches
from backdate.panel.model import POOL, Units
from backdate.panel.overview import Overview
from backdate.settings import Settings

Hashes = NDArray[np.uint64]


@dataclass(frozen=True)
class Sweep(Additive):
    """Sums over a walk back and forward, by onset."""

    moments: Tally[int]
    overlap: Tally[int]
    asked: Tally[int]
    gaps: Tally[int]
    """Periods × starting: the gaps, divided evenly among the entries of each cell."""


@dataclass(frozen=True)
class PortfolioPool:
    chain: Chain
    sample: Units
    units: int
    sweep: Sweep
    """Over all units, with these models or those of the pass before."""

    @property
    def whole(self) -> bool:
        return len(self.sample) == self.units


def learn(
    blocks: Blocks, overview: Overview, launches: Launches, lineup: Lineup, settings: Settings
) -> dict[str, PortfolioPool]:
    """The chain of each pool in which something starts."""
    found = {}
    for name, units in launches.units.groupby(POOL):
        hashes = units["hash"].to_numpy()
        flights = lineup.flights.among(hashes)
        if steps := list(steps_of(flights, lineup.measured, len(hashes), settings.horizon)):
            found[str(name)] = hashes, flights, steps
    if not found:
        return {}
    cells = regression_tuning.SAMPLED_CELLS // (len(overview.periods) * len(found))
    size = min(max(cells, regression_tuning.FEWEST_SAMPLED), regression_tuning.MOST_SAMPLED)
    drawn = {name: _draw(*each, size) for name, each in found.items()}
    samples = blocks.over_donors(_pick, {name: np.union1d(*each) for name, each in drawn.items()})
    lags = _affordable_lags([step for _, _, steps in found.values() for step in steps])

    pools = {}
    for name, (hashes, flights, steps) in found.items():
        units = Units.concat(samples[name])
        order = np.argsort(sampled := stable_hash(units.attributes["unit"]))
        units, fair = units.take(order), np.isin(sampled[order], drawn[name][0])
        flights = replace(flights, unit=hashes[flights.unit])
        chain = _prepare(units.take(fair), flights, lineup.measured, steps, lags, overview, settings)
        odds = None if settings.design == "randomized" else _odds(units, fair, chain)
        pools[name] = _fit_sample(units.take(fair), chain, odds, len(hashes))
    _fit_all(blocks, pools)
    return pools


def sweep(units: Units, chain: Chain) -> Sweep:
    walk, sums, starters = Walk(units, chain), Sweep(Tally(), Tally(), Tally(), Tally()), []
    for link in reversed(chain.links):
        if link.fit:
            donors = walk.donors(link)
            sums.moments[link.step.onset] = Moments.of(donors, link.fit.model, donors.gram())
        starters.append(_noted(sums, link, walk.back(link)))
    for link in chain.links:
        sums.asked[link.step.onset] = walk.forward(link, starters.pop())
        if link.fit:
            walk.pass_on(link)
    return sums


def _noted(sums: Sweep, link: StepFit, starters: Starters) -> Starters:
    sums.overlap[link.step.onset] = starters.overlap
    sums.gaps[link.step.onset] = np.einsum("ktu,tu->tk", starters.parts, starters.gaps)
    return starters


def _draw(hashes: Hashes, flights: Flights, steps: list[Step], size: int) -> tuple[Hashes, Hashes]:
    """The units to fit the chain on, and further starters from which the odds alone are learnt."""
    fair, starters = np.arange(len(hashes)) < size, np.zeros(len(hashes), bool)
    most = min(tuning.SAMPLED_PER_STEP, -(-size // len(steps)))
    for step in steps if len(hashes) > size else ():
        starts, waits = roles(flights, step, len(hashes))
        fair[np.flatnonzero(waits)[: tuning.SAMPLED_PER_STEP]] = True
        starters[np.flatnonzero(starts)[:most]] = True
    return hashes[fair], hashes[starters]


def _pick(units: Units, hashes: Hashes) -> list[Units]:
    return [units.take(np.isin(stable_hash(units.attributes["unit"]), hashes))]


def _affordable_lags(steps: list[Step]) -> int:
    """How many lags a regression gets, so that the chain stays small enough to travel."""
    onsets, rows, others = np.array(
        [
            (each.onset, (each.stop - each.onset) * (len(each.asking) + 1), 2 * len(each.known))
            for each in steps
        ]
    ).T
    for lags in range(regression_tuning.MOST_LAGS, regression_tuning.FEWEST_LAGS - 1, -4):
        width = np.minimum(onsets, lags) + regression_tuning.FEWEST_LAGS + others
        if (numbers := width @ (rows + 3 * width)) <= regression_tuning.NUMBERS_HELD // 4:
            break
    if numbers > 4 * regression_tuning.NUMBERS_HELD:
        raise InputError(
            f"These launches call for {len(steps):,} regressions and forecasts of {rows.sum():,} periods, too many "
            "to hold. Set a `horizon`, sum to longer periods with `frequency`, or use fewer groups in `donors_by`."
        )
    return lags


def _prepare(
    sample: Units,
    flights: Flights,
    measured: Bools,
    steps: list[Step],
    lags: int,
    overview: Overview,
    settings: Settings,
) -> Chain:
    """A chain that has its features, and no regression yet."""
    periods = len(overview.periods)
    own = flights.among(stable_hash(sample.attributes["unit"]))
    hidden = own.take(np.isin(own.launch, np.concatenate([step.hidden for step in steps])))
    typical = steps[len(steps) // 2].onset
    feature_map = FeatureMap.of(
        without(sample, hidden), np.full(len(sample), periods), typical, lags, overview.covariates
    )
    proportional = not settings.logged and not (sample.outcomes < 0).mean() > tuning.NEGATIVE_SHARE
    return Chain(flights, measured, feature_map, proportional, [StepFit(step) for step in steps])


def _odds(units: Units, fair: Bools, chain: Chain) -> Odds | None:
    traits, choices = Traits(units, chain.feature_map.unit, chain.feature_map.covariates), []
    flights = chain.flights.among(traits.hashes)
    for link in chain.links:
        starts, waits = roles(flights, link.step, len(units))
        choices.append(
            Choice(link.step.onset, traits, np.flatnonzero(starts), traits, np.flatnonzero(waits & fair))
        )
    return Odds.fit(choices)


def _fit_sample(sample: Units, chain: Chain, odds: Odds | None, units: int) -> PortfolioPool:
    walk, sums, links, starters = Walk(sample, chain), Sweep(Tally(), Tally(), Tally(), Tally()), [], []
    for link in reversed(chain.links):
        link = _fitted(walk, link.step, odds)
        starters.append(_noted(sums, link, walk.back(link)))
        links.append(replace(link, shares=shares_of(sums.overlap[link.step.onset])))
    return PortfolioPool(replace(chain, links=_loaded(walk, links, starters)), sample, units, sums)


@dataclass(frozen=True)
class _WithLaunches(FeatureMap):
    """Gives the launches' features the covariates' prior, so that a running launch is allowed for in full."""

    launches: int = 0

    @property
    def balanced(self) -> int:
        return super().balanced + self.launches


def _fitted(walk: Walk, step: Step, odds: Odds | None) -> StepFit:
    key, extent = Key(step.onset, step.stop), Extent(step.stop, step.stop, real=False)
    features = _WithLaunches(**vars(walk.feature_map), launches=len(step.known))
    return StepFit(step, fit_sample(walk, walk.until(step), key, extent, features, 0, odds))


def _loaded(
    walk: Walk,
    links: list[StepFit],
    starters: list[Starters],
    scale: float = 1.0,
    rest: dict[int, Floats] | None = None,
) -> list[StepFit]:
    """The links in order of onset, with their loadings. `rest` is what all units ask beyond `scale` samples."""
    loaded = []
    for link, each in zip(reversed(links), reversed(starters), strict=True):
        asked = walk.forward(link, each)
        if link.fit:
            asked = scale * asked + rest[link.step.onset] if rest else asked
            link = replace(link, loadings=link.fit.solve(asked) / link.fit.presence[:, None])
            walk.pass_on(link)
        loaded.append(link)
    return loaded


def _fit_all(blocks: Blocks, pools: dict[str, PortfolioPool]) -> None:
    """Replace the chain of each pool that is larger than its sample by that of all its units."""
    pending = [name for name, pool in pools.items() if not pool.whole]
    enough: dict[str, float] = {}
    for _ in range(tuning.MOST_PASSES):
        if not pending:
            break
        for name, sums in blocks.over_donors(sweep, {name: pools[name].chain for name in pending}).items():
            pools[name], moved = _corrected(pools[name], sums)
            # The sample's error is as much larger than that of all units as the sample is smaller.
            share = len(pools[name].sample) / pools[name].units
            if moved <= enough.setdefault(name, moved * share):
                pending.remove(name)


def _corrected(pool: PortfolioPool, everyone: Sweep) -> tuple[PortfolioPool, float]:
    """One Newton step for the whole chain, and the loss that it saves."""
    before, walk = sweep(pool.sample, pool.chain), Walk(pool.sample, pool.chain)
    links, starters, saved = [], [], 0.0
    for link in reversed(pool.chain.links):
        onset = link.step.onset
        link = replace(link, shares=shares_of(everyone.overlap[onset]))
        if link.fit:
            fit, gain = _stepped(walk, link, before.moments[onset], everyone.moments[onset])
            link, saved = replace(link, fit=fit), saved + gain
        starters.append(walk.back(link))
        links.append(link)
    scale = pool.units / len(pool.sample)
    rest = {onset: asked - scale * before.asked[onset] for onset, asked in everyone.asked.items()}
    chain = replace(pool.chain, links=_loaded(walk, links, starters, scale, rest))
    return replace(pool, chain=chain, sweep=everyone), saved


def _stepped(walk: Walk, link: StepFit, before: Moments, everyone: Moments) -> tuple[Fit, float]:
    """The link's fit on all donors, once the later links have changed in `walk`."""
    assert link.fit is not None
    donors, model = walk.donors(link), link.fit.model
    scale, fit = everyone.gram[0, 0] / before.gram[0, 0], link.fit.among(everyone)
    carried = scale * (Moments.of(donors, model, before.gram).gradient - before.gradient)
    slope = fit.slope(model, everyone) + carried
    step = fit.solve(slope)
    # A period that some donors lack is flatter than all donors' products say. The sample shows by how much.
    along, penalty = (
        scale * (step @ donors.design.features) ** 2 * donors.weights,
        np.vecdot(step @ fit.precision, step),
    )
    whole = np.maximum(along.sum(axis=1) + penalty, 1e-300)
    present = ((along * donors.seen).sum(axis=1) + fit.presence * penalty) / whole
    step /= np.maximum(present, fit.presence / 2)[:, None]
    return fit.moved(step), float(np.vdot(slope, step))
