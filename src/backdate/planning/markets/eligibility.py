"""Which units and durations a test can have, and why not when it can have none."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from backdate.core.arrays import Bools
from backdate.core.errors import InputError, count, some
from backdate.panel.link import link_of
from backdate.planning.cohorts import NoRoom
from backdate.planning.history import History
from backdate.planning.markets.search import Constraints
from backdate.planning.roster import volumes
from backdate.settings import Settings

MOST_CANDIDATES = 1000
"""Units among which sets are sought. The search holds a figure for each pair of them."""

_LEAST_HISTORY = 6
"""Periods before the search's last window: room for a few backdated ones."""


def check_study(settings: Settings) -> None:
    """Refuse the settings that contradict a choice of markets."""
    if ways := settings.treatment_ways:
        raise InputError(
            f"Markets are chosen before a test, but the study has a treatment (`{ways[0]}`). Remove it, and "
            "leave out what was treated with `as_of` or `exclude`."
        )
    if settings.design == "randomized":
        raise InputError(
            "Markets that are chosen for their fit are not chosen by chance. Remove `design: randomized`, "
            "or draw the units yourself and ask `power`."
        )
    if settings.cluster_by:
        raise InputError(
            f"Markets are chosen unit by unit. To choose whole groups, remove `cluster_by` and set "
            f"`unit: {settings.cluster_by}` with `duplicates: sum`."
        )


def split_at(history: History, durations: Sequence[int]) -> tuple[int, list[int], list[str]]:
    """The first period that the search does not see, the durations that fit, and notes on the others.

    The report gets a third of the periods, or up to half if it takes that to hold two windows.
    """
    periods, notes = history.n_periods, list[str]()
    for longest in sorted(durations, reverse=True):
        at = periods - max(periods // 3, min(2 * longest, periods // 2), longest)
        if at - longest - history.settings.anticipation >= _LEAST_HISTORY:
            return at, sorted(each for each in durations if each <= longest), notes
        notes.append(
            f"The panel's {count(periods, 'period')} cannot hold a test of {count(longest, 'period')} both to "
            "search on and to report on. Supply earlier periods or ask for a shorter duration."
        )
    raise NoRoom(notes[-1])


def active(history: History, at: int, duration: int) -> Bools:
    """The units with an outcome in half the periods on each side of the split, and with some at the end."""
    seen, periods = history.seen, history.n_periods
    enough = (2 * seen[:, at] >= at) & (2 * (seen[:, periods] - seen[:, at]) >= periods - at)
    return enough & (np.nansum(volumes(history.units, link_of(history.settings))[:, -duration:], axis=1) > 0)


def steadiest(history: History, at: int, rules: Constraints) -> Bools:
    """The allowed units or, of very many, those of a fitting size that move most like the others."""
    if 2 * rules.size > MOST_CANDIDATES:
        raise NoRoom(
            f"Sets of up to {MOST_CANDIDATES // 2} units can be searched, not {rules.size:,}. So many are best "
            "drawn by chance: set `design: randomized` and ask `power`."
        )
    if rules.allowed.sum() <= MOST_CANDIDATES:
        return rules.allowed
    series = pd.DataFrame(volumes(history.units, link_of(history.settings))[:, :at])
    changes = series.div(series.mean(axis=1), axis=0).diff(axis=1)
    roughness = (changes - changes.median()).std(axis=1).fillna(np.inf).to_numpy()
    oversize = np.maximum(rules.share, rules.max_share / rules.size)
    order = np.lexsort((roughness, oversize, ~rules.required, ~rules.allowed))
    return np.isin(np.arange(len(series)), order[:MOST_CANDIDATES])


def checked(rules: Constraints, allowed: Bools, names: pd.Series) -> Constraints:
    """The rules with only `allowed` units. Raises `NoRoom` if no set can meet them."""
    rules = replace(rules, allowed=rules.allowed & allowed)
    if unfit := names[rules.required & ~rules.allowed].tolist():
        raise InputError(
            f"`include` names {some(unfit)}, with too few outcomes or none at the panel's end. "
            "Remove it, or fill the gaps with `missing`."
        )
    if (required := int(rules.required.sum())) > rules.size:
        raise NoRoom(
            f"`include` names {count(required, 'unit')}, more than a `size` of {rules.size}. Raise it."
        )
    smallest = rules.smallest()
    if len(smallest) < rules.size or rules.required[smallest].sum() < required:
        raise NoRoom(
            f"There is no set of {count(rules.size, 'unit')} that leaves half of each pool as donors, among the "
            f"{rules.allowed.sum():,} that can be treated. Lower `size`, or name fewer units."
        )
    if (least := rules.share[smallest].sum()) > rules.max_share:
        raise NoRoom(
            f"The smallest set of {count(rules.size, 'unit')} has {100 * least:.3g}% of the outcome, more than a "
            f"`max_share` of {rules.max_share:g}. Raise that, or lower `size`."
        )
    return rules
