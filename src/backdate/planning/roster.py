"""Every unit's name first, and then the outcomes of those that are wanted: a panel need not fit the driver."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from backdate.core.arrays import Floats
from backdate.engines.interface import Engine
from backdate.fitting.blocks import Blocks
from backdate.panel.link import Link, link_of
from backdate.panel.model import NEVER, POOL, SPEND, Units
from backdate.panel.overview import Overview
from backdate.settings import Settings


@dataclass(frozen=True)
class Roster:
    """The units of a panel, without their outcomes."""

    overview: Overview
    units: pd.DataFrame
    """A row per unit, in order of `unit`, with its `pool`, `onset`, `volume` and `spend`, whether it `serves` as a
    donor and whether it is `complete` while untreated."""
    on_cluster: bool
    _blocks: Blocks

    @staticmethod
    def of(blocks: Engine, settings: Settings) -> Roster:
        overview = blocks.overview
        state = (settings.anticipation, link_of(settings))
        donors = blocks.over_donors(_describe, dict.fromkeys(overview.donors, state))
        treated = blocks.over_treated(_describe, dict.fromkeys(overview.cohorts[POOL], state))
        parts = [
            part.assign(serves=serves)
            for serves, by_pool in ((True, donors), (False, treated))
            for found in by_pool.values()
            for part in found
        ]
        units = pd.concat(parts).drop_duplicates("unit").sort_values("unit", ignore_index=True)
        if overview.sequential and (never := units["onset"] == NEVER).any():
            units["serves"] &= never  # a pretend launch adds its own later starters to them
        return Roster(overview, units, blocks.name == "spark", blocks)

    def read(self, wanted: pd.DataFrame) -> Units:
        """The outcomes of some rows of `units`, in their order."""
        parts = []
        for treated, over in ((True, self._blocks.over_treated), (False, self._blocks.over_donors)):
            names = wanted[(wanted["onset"] < NEVER) == treated].groupby(POOL)["unit"]
            found = over(_select, {pool: frozenset(each) for pool, each in names})
            parts += [part for each in found.values() for part in each]
        units = Units.concat(parts)
        return units.take(pd.Index(units.attributes["unit"]).get_indexer(wanted["unit"]))


def volumes(units: Units, link: Link) -> Floats:
    """Units × periods: how much outcome there is, unlogged and without its sign."""
    return np.abs(link.amounts(units.amounts))


def _describe(units: Units, state: tuple[int, Link]) -> list[pd.DataFrame]:
    lead, link = state
    untreated = np.arange(units.outcomes.shape[1]) < (units.onsets - lead)[:, None]
    facts = {
        "onset": units.onsets,
        "volume": np.nansum(volumes(units, link), axis=1),
        SPEND: np.where(units.onsets < NEVER, units.attributes.get(SPEND, 0.0), 0.0),
        "complete": ~(np.isnan(units.outcomes) & untreated).any(axis=1),
    }
    return [units.attributes[["unit", POOL]].assign(**facts)]


def _select(units: Units, names: frozenset[str]) -> list[Units]:
    return [units.take(np.array([name in names for name in units.attributes["unit"].tolist()], dtype=bool))]
