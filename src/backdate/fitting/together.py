"""Fit a few markets as one: the mean of the treated units that share a pool, their dates and their blanks.

A unit that lacks periods which the others have gets a series apart, since a mean without it would jump there.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from backdate.core.arrays import Floats, Ints
from backdate.core.errors import InputError, count
from backdate.fitting.blocks import Blocks
from backdate.fitting.plan import Plan
from backdate.fitting.sums import Additive, Tally
from backdate.panel.model import CLUSTER, MEMBERS, POOL, SPEND, Units
from backdate.settings import Settings

MAX_SERIES = 10_000
"""The driver holds them all."""

_NAMED = 3

Group = tuple[str, int, int, bytes]
"""Pool, onset, end, and the periods that are blank."""


def as_fitted(blocks: Blocks, plan: Plan, settings: Settings) -> Blocks:
    """The blocks whose treated units are the result's rows: with `together`, one series for each group."""
    if not settings.together:
        return blocks
    sums = blocks.over_treated(_sum_groups, dict.fromkeys(blocks.pools, plan))
    series = [each for pool in sorted(sums) for _, each in sorted(sums[pool].items())]
    if len(series) > MAX_SERIES:
        raise InputError(
            f"`together` joins units that share their dates and their missing periods, which leaves {len(series):,} "
            "series here. Remove `together`, or set `missing` to zero or interpolate."
        )
    return blocks.with_treated(Units.concat([each.series(plan) for each in series]))


def groups(treated: Units, plan: Plan) -> Iterator[tuple[Group, Ints]]:
    """The rows of each group. A series falls in the group of its members."""
    blank = np.isnan(treated.outcomes) & (exposures(treated) != 0)
    if not plan.has_end:  # nothing after the window is read
        blank &= np.arange(plan.n_periods) < plan.stops(treated)[:, None]
    columns = treated.attributes[POOL], treated.onsets.tolist(), treated.ends.tolist(), map(bytes, blank)
    rows: dict[Group, list[int]] = {}
    for row, group in enumerate(zip(*columns, strict=True)):
        rows.setdefault(group, []).append(row)
    return ((group, np.array(members)) for group, members in rows.items())


def exposures(units: Units) -> Floats:
    """Units × periods: what a gap is multiplied by to give an amount."""
    return np.ones_like(units.outcomes) if units.denominators is None else units.denominators


def series_name(first: Sequence[str], members: int) -> str:
    """From the members' names in order, of which the first few will do."""
    return " + ".join([*first[:_NAMED], *([count(members - _NAMED, "other")] if members > _NAMED else [])])


@dataclass(frozen=True)
class _First:
    """The attributes of the first few members by name."""

    rows: list[dict[str, Any]]

    def __add__(self, other: _First) -> _First:
        return _First(sorted(self.rows + other.rows, key=lambda row: row["unit"])[:_NAMED])


@dataclass(frozen=True)
class _Members(Additive):
    """Sums over a group's members.

    Rates are averaged with fixed weights, each member's mean denominator in the window. With each period's own
    denominators the mean would move with the mix of members, which no donor can predict.
    """

    first: _First
    count: int
    onset: int
    spend: float
    terms: Floats
    weight: float
    level: float
    """Weight × the mean rate before the onset."""
    change: Floats
    """By period: weight × (rate − level), among those that have a rate. Their weight is `present`."""
    present: Floats
    amount: Floats
    exposure: Floats

    @staticmethod
    def of(units: Units, plan: Plan) -> _Members:
        exposure, onset, attributes = exposures(units), int(units.onsets[0]), units.attributes
        weights = np.nanmean(exposure[:, onset : plan.stops(units)[0]], axis=1)
        levels, idle = np.nanmean(units.outcomes[:, :onset], axis=1), exposure == 0
        return _Members(
            first=_First(attributes.sort_values("unit").head(_NAMED).to_dict("records")),
            count=len(units),
            onset=int(units.onsets.sum()),
            spend=attributes[SPEND].sum() if SPEND in attributes else 0.0,
            terms=np.array([term.raw(attributes).sum() for term in plan.covariates.terms]),
            weight=weights.sum(),
            level=weights @ levels,
            change=weights @ np.where(idle, 0, units.outcomes - levels[:, None]),
            present=weights @ ~idle,
            amount=np.where(idle, 0, units.amounts).sum(axis=0),
            exposure=exposure.sum(axis=0),
        )

    def series(self, plan: Plan) -> Units:
        name = series_name([row["unit"] for row in self.first.rows], self.count)
        row = self.first.rows[0] | {"unit": name, MEMBERS: self.count}
        row |= {SPEND: self.spend} if SPEND in row else {}
        row |= {CLUSTER: name} if CLUSTER in row and self.count > 1 else {}
        row |= {
            term.mean_column: total / self.count
            for term, total in zip(plan.covariates.terms, self.terms, strict=True)
        }
        with np.errstate(invalid="ignore"):
            outcomes = self.level / self.weight + self.change / self.present
        amounts = np.where(np.isnan(outcomes), np.nan, self.amount)
        onsets = np.array([self.onset // self.count])
        return Units(pd.DataFrame([row]), outcomes[None], onsets, self.exposure[None], amounts[None])


def _sum_groups(treated: Units, plan: Plan) -> Tally[Group]:
    return Tally({group: _Members.of(treated.take(rows), plan) for group, rows in groups(treated, plan)})
