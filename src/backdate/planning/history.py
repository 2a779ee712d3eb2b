"""The untreated part of a panel. Planning sees nothing else."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from backdate.core.arrays import Bools, Floats, Ints
from backdate.core.errors import InputError, count, did_you_mean, some
from backdate.panel.encoding import Encoding
from backdate.panel.model import CLUSTER, END, NEVER, POOL, SPEND, Units
from backdate.planning.roster import Roster
from backdate.settings import Settings
from backdate.settings.methods import EstimatorTraits

MAX_COHORT = 300
"""Units in a pretend cohort of a simplex estimator, unless the user asks for a size."""

MAX_DONORS = 1000
"""Donors that a simplex estimator keeps of each pool, unless the user says."""

_MOST_TREATED = 2000

_MOST_CELLS = 2**24
"""Of a cohort that is read into memory. Its donors may have twice as many."""

_DONORS_EACH = 10
"""Donors for each treated unit, past which more would narrow a regression's interval by under 5%."""


class TooFewUnits(InputError):
    """The estimator can use too few of the panel's units to stage a launch."""


@dataclass(frozen=True)
class History:
    """Units with their outcomes blanked from their real onsets on, less any anticipation."""

    settings: Settings
    traits: EstimatorTraits
    """Those of the estimators that the units were chosen for."""
    covariates: Encoding
    units: Units
    """Their ends, where they have any, include the cooldown."""
    serves: Bools
    """Whether the unit is a donor in the real study."""
    could_serve: Bools
    """Whether it would be one if it had not been treated."""
    cohort: Ints
    """Rows of the real or planned cohort, or of a random sample of a huge one. Empty without either."""
    cohort_size: int
    """Its size before any sampling."""
    pools: Ints
    """Each unit's donor pool, as a number."""
    notes: tuple[str, ...] = ()
    spend: float | None = None
    """The study's, as an amount."""
    _ranks: dict[int, Floats] = field(default_factory=dict)

    @property
    def n_periods(self) -> int:
        return int(self.units.outcomes.shape[1])

    @property
    def largest_cohort(self) -> int:
        """The most units in a pretend cohort whose size the user does not give."""
        return _largest_cohort(self.traits, self.n_periods)

    @cached_property
    def seen(self) -> NDArray[np.int32]:
        """Units × (periods + 1): how many outcomes each has before each period."""
        seen = np.zeros((len(self.units), self.n_periods + 1), dtype=np.int32, order="F")
        np.cumsum(~np.isnan(self.units.outcomes), axis=1, out=seen[:, 1:])
        return seen

    def ranks(self, before: int) -> Floats:
        """Units × (level, trend) over the periods before `before`, as ranks from 0 to 1 within each pool."""
        if before not in self._ranks:
            traits = pd.DataFrame(_level_and_trend(self.units.amounts[:, :before])).groupby(self.pools)
            ranks = (traits.rank() - 0.5) / traits.transform("count")
            self._ranks[before] = ranks.fillna(0.5).to_numpy()
        return self._ranks[before]

    @cached_property
    def clusters(self) -> tuple[History, Ints] | None:
        """With `cluster_by`: the history of the clusters' totals, and each unit's row in it."""
        units = self.units
        if CLUSTER not in units.attributes:
            return None
        keys = [units.onsets == NEVER, units.attributes[CLUSTER].to_numpy()]
        facts = pd.DataFrame({"onset": units.onsets, END: units.ends, "pool": self.pools}).groupby(keys)
        row, onsets = facts.ngroup().to_numpy(), facts["onset"].min().to_numpy()
        totals = pd.DataFrame(units.amounts).groupby(row).sum(min_count=1).to_numpy()
        totals = _blanked(totals, onsets - self.settings.anticipation)
        pools = facts["pool"].first().to_numpy() * (facts["pool"].nunique() == 1).all()
        cohort, whole = np.flatnonzero(onsets < NEVER), np.ones(len(onsets), dtype=bool)
        groups = Units(pd.DataFrame({END: facts[END].max().to_numpy()}), totals, onsets)
        about = (self.settings, self.traits, self.covariates)
        return History(*about, groups, whole, whole, cohort, len(cohort), pools), row


def untreated_history(
    roster: Roster,
    settings: Settings,
    planned: Sequence[str] = (),
    max_donors: int | None = None,
    asked_size: int = 0,
    traits: EstimatorTraits | None = None,
    keep: Sequence[str] = (),
) -> History:
    """Read the units that the estimator can use, thin huge pools and cohorts at random, and blank the treated.

    `traits` override those of the study's estimator, and the donors in `keep` survive the thinning.
    """
    rng, periods = np.random.default_rng(settings.seed), len(roster.overview.periods)
    traits = traits or settings.traits
    listed = roster.units.assign(could_serve=roster.units["complete"] | (not traits.needs_complete_donors))
    listed["serves"] &= listed["could_serve"]
    treated = listed[(listed["onset"] < NEVER) & listed[POOL].isin(listed[POOL][listed["serves"]])]
    donors = listed[(listed["onset"] == NEVER) & listed["serves"]]
    if (real := (listed["onset"] < NEVER).sum()) and planned:
        raise InputError(
            f"`planned` is for a launch to come, but the study already has {count(int(real), 'treated unit')}. "
            "Remove `planned` or the treatment setting."
        )
    if not real and (settings.end is not None or settings.end_column):
        raise InputError(
            "`end` and `end_column` need treated units. For a launch to come, remove them and give its "
            "duration, with any cooldown counted in."
        )
    if not real and isinstance(settings.spend, str):
        raise InputError(
            f"`spend` sums column {settings.spend!r} over the treated periods, and there are none yet. "
            "For a launch to come, give the amount that you plan to spend."
        )
    if planned:
        check_known("planned", planned, listed["unit"])
        if lacking := sorted(set(planned) - set(donors["unit"])):
            raise TooFewUnits(f"`planned` names {some(lacking)}, with gaps. Fill them with `missing`.")
        chosen = donors["unit"].isin(planned)
        treated, donors = donors[chosen].assign(serves=False), donors[~chosen]
    size, notes, usable = len(treated), [], len(treated) + len(donors)
    if usable < 3 or (real and not size):
        raise TooFewUnits(
            f"Planning needs at least 3 units with complete outcomes, and there are {usable}. "
            "Add units, or fill the gaps with `missing`."
        )

    most = max(_MOST_TREATED, asked_size, _largest_cohort(traits, periods))
    if roster.overview.not_yet_treated:
        most = max(most, max_donors or MAX_DONORS)
    if size > most:
        treated = treated.iloc[np.sort(rng.choice(size, most, replace=False))]
        notes.append(f"A random {most:,} of the {size:,} treated units stand for the cohort.")
    if size:
        donors = donors[donors[POOL].isin(treated[POOL])]

    if not max_donors and not traits.needs_whole_pool:
        max_donors = _DONORS_EACH * max(len(treated), asked_size, MAX_DONORS)
    most = max(max_donors or MAX_DONORS, 2 * asked_size)
    place = (
        pd.Series(rng.random(len(donors))).groupby(donors[POOL].to_numpy()).rank(method="first").to_numpy()
    )
    if (place <= most).sum() > (room := max(2 * _MOST_CELLS // periods, 2 * asked_size)):
        most, more = max(int(np.sort(place)[room]) - 1, 2), "More would not fit in memory."
    else:
        more = "Raise `max_donors` to use more."
    if (place > most).any():
        notes.append(
            f"A random {most:,} donors are used from any larger pool (the largest has {place.max():,.0f}), "
            f"so the real fits may be closer than these. {more}"
        )
    kept = pd.concat([treated, donors[(place <= most) | donors["unit"].isin(keep)]])
    if roster.on_cluster and len(kept) < usable:
        notes.append(sampled_note(len(kept), usable))

    units = roster.read(kept)
    if planned:
        units = replace(units, onsets=np.where(np.arange(len(units)) < len(treated), periods, NEVER))
    if END in units.attributes:
        units = replace(units, attributes=units.attributes.assign(**{END: units.ends + settings.cooldown}))
    return History(
        settings,
        traits,
        roster.overview.covariates,
        replace(units, outcomes=_blanked(units.outcomes, units.onsets - settings.anticipation)),
        kept["serves"].to_numpy(),
        kept["could_serve"].to_numpy(),
        np.arange(len(treated)),
        size,
        pd.factorize(units.attributes[POOL])[0],
        tuple(notes),
        float(listed[SPEND].sum()) if isinstance(settings.spend, str) else settings.spend,
    )


def sampled_note(read: int, units: int) -> str:
    return f"The units were sampled on the cluster: {read:,} of {units:,} were brought to the driver."


def check_known(option: str, names: Sequence[str], usable: pd.Series) -> None:
    if unknown := sorted(set(names) - set(usable[usable.isin(names)])):
        raise InputError(
            f"`{option}` names {some(unknown)}, not among the units with the outcomes that the estimator needs."
            f"{did_you_mean(unknown[0], usable.head(10_000))} Correct it, or fill the gaps with `missing`."
        )


def _largest_cohort(traits: EstimatorTraits, periods: int) -> int:
    return MAX_COHORT if traits.fits_each_unit else max(_MOST_CELLS // periods, MAX_COHORT)


def _blanked(outcomes: Floats, until: Ints) -> Floats:
    return np.where(np.arange(outcomes.shape[1]) < until[:, None], outcomes, np.nan)


def _level_and_trend(outcomes: Floats) -> Floats:
    """The mean, and the least-squares slope as a share of the mean size. NaN where there is none."""
    seen = ~np.isnan(outcomes)
    values, periods = np.where(seen, outcomes, 0), seen.sum(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        time = np.arange(outcomes.shape[1]) * seen
        time = (time - (time.sum(axis=1) / periods)[:, None]) * seen
        slope = (time * values).sum(axis=1) / (time**2).sum(axis=1)
        return np.column_stack([values.sum(axis=1) / periods, slope * periods / np.abs(values).sum(axis=1)])
