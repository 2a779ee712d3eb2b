"""Fit a few markets as one: the mean of the treated units that share a pool, an onset and an end."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from backdate.core.errors import InputError, count
from backdate.fitting.blocks import Blocks
from backdate.fitting.plan import Plan
from backdate.panel.model import CLUSTER, END, MEMBERS, SPEND, Units
from backdate.panel.question import least_history
from backdate.settings import Settings

_NAMED = 3


def as_fitted(blocks: Blocks, plan: Plan, settings: Settings) -> Blocks:
    """The blocks that the estimator sees: with `together`, one series for each group, weighted by its members."""
    if not settings.together:
        return blocks
    sums = blocks.over_treated(_sum_groups, dict.fromkeys(blocks.pools, plan))
    groups = [group for pool in sorted(sums) for _, group in sorted(sums[pool].items())]
    return blocks.with_treated(
        Units.concat([_mean(group, plan, least_history(settings)) for group in groups])
    )


class _Groups(dict[tuple[int, int], dict[str, Any]]):
    """Sums by onset and end."""

    def __add__(self, other: _Groups) -> _Groups:
        joined = _Groups(self | other)
        for key in self.keys() & other.keys():
            joined[key] = {name: value + other[key][name] for name, value in self[key].items()}
            joined[key]["first"] = sorted(joined[key]["first"], key=lambda row: row["unit"])[:_NAMED]
        return joined


def _sum_groups(treated: Units, plan: Plan) -> _Groups:
    groups = _Groups()
    for key, rows in (
        pd.DataFrame({"onset": treated.onsets, END: treated.ends}).groupby(["onset", END]).indices.items()
    ):
        units = treated.take(rows)
        weights = np.ones_like(units.outcomes) if units.denominators is None else units.denominators
        groups[key] = {
            "onsets": units.onsets.sum(),
            "members": len(units),
            "first": units.attributes.sort_values("unit").head(_NAMED).to_dict("records"),
            # A period that one member lacks stays NaN: the mean of the others would jump there.
            "amount": np.where(weights == 0, 0, units.amounts).sum(axis=0),
            "weight": weights.sum(axis=0),
            "spend": units.attributes[SPEND].sum() if SPEND in units.attributes else 0.0,
            "terms": np.array([term.raw(units.attributes).sum() for term in plan.covariates.terms]),
        }
    return groups


def _mean(group: dict[str, Any], plan: Plan, least: int) -> Units:
    members, onset = group["members"], int(group["onsets"] // group["members"])
    row = group["first"][0] | {
        "unit": _name([row["unit"] for row in group["first"]], members),
        MEMBERS: members,
    }
    row |= {SPEND: group["spend"]} if SPEND in row else {}
    row |= {CLUSTER: row["unit"]} if CLUSTER in row and members > 1 else {}
    row |= {
        term.mean_column: total / members
        for term, total in zip(plan.covariates.terms, group["terms"], strict=True)
    }
    with np.errstate(invalid="ignore"):
        outcomes = group["amount"] / group["weight"]
    series = Units(pd.DataFrame([row]), outcomes[None], np.array([onset]), group["weight"][None])
    known = ~np.isnan(outcomes)
    if known[: onset - plan.anticipation].sum() < least or not known[onset : plan.stops(series)[0]].any():
        raise InputError(
            f"`together` uses the periods that all of {row['unit']!r} have, and too few are left before or after "
            "the onset. Set `missing` to zero or interpolate, or `exclude` the units with gaps."
        )
    return series


def _name(first: Sequence[str], members: int) -> str:
    return " + ".join([*first, *([count(members - len(first), "other")] if members > len(first) else [])])
