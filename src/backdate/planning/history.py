"""The untreated part of a panel. Planning sees nothing else."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from backdate.core.arrays import Bools, Floats, Ints
from backdate.core.errors import InputError, count, did_you_mean, some
from backdate.panel.model import NEVER, POOL, Panel, Units

MAX_COHORT = 300
"""Units in a pretend cohort, unless the user asks for a size."""

MAX_DONORS = 1000
"""Default for the donors that are kept of each pool."""

_MOST_TREATED = 2000


@dataclass(frozen=True)
class History:
    """Units with their outcomes blanked from their real onsets on."""

    units: Units
    serves: Bools
    """Whether the unit is a donor in the real study."""
    cohort: Ints
    """Rows of the real or planned cohort, or of a random sample of a huge one. Empty without either."""
    cohort_size: int
    """Its size before any sampling."""
    pools: Ints
    """Each unit's donor pool, as a number."""
    notes: tuple[str, ...]
    _ranks: dict[int, Floats] = field(default_factory=dict)

    @property
    def n_periods(self) -> int:
        return int(self.units.outcomes.shape[1])

    def ranks(self, before: int) -> Floats:
        """Units × (level, trend) over the periods before `before`, as ranks from 0 to 1 within each pool."""
        if before not in self._ranks:
            traits = pd.DataFrame(_level_and_trend(self.units.outcomes[:, :before])).groupby(self.pools)
            ranks = (traits.rank() - 0.5) / traits.transform("count")
            self._ranks[before] = ranks.fillna(0.5).to_numpy()
        return self._ranks[before]


def untreated_history(
    panel: Panel, seed: int, planned: Sequence[str], max_donors: int, largest_cohort: int
) -> History:
    """Blank what was treated, and thin huge pools and cohorts at random."""
    rng = np.random.default_rng(seed)
    treated, donors = panel.treated, panel.donors.take(panel.donors.onsets == NEVER)
    if planned:
        treated, donors = _set_aside(treated, donors, planned)
    size, notes = len(treated), []

    most = max(_MOST_TREATED, largest_cohort)
    if panel.overview.not_yet_treated:
        most = max(most, max_donors)
    if size > most:
        treated = treated.take(np.sort(rng.choice(size, most, replace=False)))
        notes.append(f"A random {most:,} of the {size:,} treated units stand for the cohort.")
    if size:
        donors = donors.take(donors.attributes[POOL].isin(treated.attributes[POOL]).to_numpy())

    most = max(max_donors, 2 * largest_cohort)
    place = pd.Series(rng.random(len(donors))).groupby(donors.attributes[POOL]).rank(method="first")
    if (place > most).any():
        notes.append(
            f"A random {most:,} donors are used from any larger pool (the largest has {place.max():,.0f}), "
            "so the real fits may be closer than these. Raise `max_donors` to use more."
        )
        donors = donors.take((place <= most).to_numpy())

    units = Units.concat([treated, donors])
    if len(units) < 3:
        raise InputError(
            f"Planning needs at least 3 units with complete outcomes, and there are {len(units)}. "
            "Add units, or fill the gaps with `missing`."
        )
    untreated = np.arange(units.outcomes.shape[1]) < units.onsets[:, None]
    serves = units.onsets == NEVER
    if panel.overview.not_yet_treated:
        serves |= units.attributes["unit"].isin(panel.donors.attributes["unit"]).to_numpy()
    return History(
        replace(units, outcomes=np.where(untreated, units.outcomes, np.nan)),
        serves,
        np.arange(len(treated)),
        size,
        pd.factorize(units.attributes[POOL])[0],
        tuple(notes),
    )


def _set_aside(treated: Units, donors: Units, planned: Sequence[str]) -> tuple[Units, Units]:
    """Make the planned units a cohort whose onset is the period after the panel's last."""
    if len(treated):
        raise InputError(
            f"`planned` is for a launch to come, but the study already has "
            f"{count(len(treated), 'treated unit')}. Remove `planned` or the treatment setting."
        )
    names = donors.attributes["unit"]
    if unknown := sorted(set(planned) - set(names)):
        raise InputError(
            f"`planned` names {some(unknown)}, not among the units with an outcome in every period."
            f"{did_you_mean(unknown[0], names.head(10_000))} Correct it, or fill the gaps with `missing`."
        )
    chosen = names.isin(planned).to_numpy()
    onsets = np.full(chosen.sum(), donors.outcomes.shape[1])
    return replace(donors.take(chosen), onsets=onsets), donors.take(~chosen)


def _level_and_trend(outcomes: Floats) -> Floats:
    """The mean, and the least-squares slope as a share of the mean size. NaN where there is none."""
    seen = ~np.isnan(outcomes)
    values, periods = np.where(seen, outcomes, 0), seen.sum(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        time = np.arange(outcomes.shape[1]) * seen
        time = (time - (time.sum(axis=1) / periods)[:, None]) * seen
        slope = (time * values).sum(axis=1) / (time**2).sum(axis=1)
        return np.column_stack([values.sum(axis=1) / periods, slope * periods / np.abs(values).sum(axis=1)])
