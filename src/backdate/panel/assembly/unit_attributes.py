"""Reduce rows to what holds for a whole unit: its onset, pool, segments and stratifying values."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from backdate.core.arrays import Bools, Floats, Ints
from backdate.panel.census import Flaws
from backdate.panel.model import CLUSTER, END, NEVER, POOL, covariate_column, segment_column, stratify_column
from backdate.panel.schema.rows import Rows
from backdate.panel.schema.rules import Rules
from backdate.panel.schema.treatment import OFF, ON, UNSTATED
from backdate.parsing.amounts import parse_amounts
from backdate.parsing.text import Coded

BLANK_LABEL = "(blank)"


@dataclass(frozen=True)
class Group:
    """The rows of some whole units, placed on the timeline."""

    rows: Rows
    rules: Rules
    flaws: Flaws
    included: Bools
    """By unit: named, and not excluded."""
    keys: Floats
    """By distinct time: its key, or NaN."""
    kept: Bools | slice
    """The rows of included units at times that are kept."""

    @property
    def units(self) -> NDArray[np.int32]:
        return self.rows.labels["unit"].codes

    def numbers(self, role: str) -> Floats | None:
        """Each row's number in a column of amounts, or None if the column holds categories."""
        column = self.rows.amounts[role]
        if not isinstance(column, Coded):
            return column
        mark = self.rules.marks.get(role)
        return None if mark is None else parse_amounts(column.values, mark)[0][column.codes]

    def least(self, values: Floats, rows: Bools | slice) -> Floats:
        """Each unit's least value, from those of the given rows; infinity where it has none."""
        least = np.full(len(self.included), np.inf)
        np.minimum.at(least, self.units[rows], values)
        return least


def stated_onsets(group: Group, ends: Ints) -> Floats:
    """Return the key of each unit's onset, or infinity for never."""
    rules, labels = group.rules, group.rows.labels
    if "flag" in labels:
        onsets = _from_flags(group, labels["flag"], ends)
    elif "onset" in labels:
        onsets = _from_column(group, labels["onset"], rules.onsets, "several_onsets")
    else:
        common = next(iter(rules.onsets.values()), np.inf)
        onsets = np.where(labels["unit"].among(rules.settings.treated), common, np.inf)
    return np.where(group.included, onsets, np.inf)


def stated_ends(group: Group) -> Floats:
    """Return the first key past each unit's campaign, or infinity while it runs."""
    if END in group.rows.labels:
        return _from_column(group, group.rows.labels[END], group.rules.ends, "several_ends")
    return np.full(len(group.included), next(iter(group.rules.ends.values()), np.inf))


def _from_column(group: Group, column: Coded, readable: dict[str, float], flaw: str) -> Floats:
    keys = np.array([readable.get(text, np.nan) for text in column.texts])
    stated = ~np.isnan(keys)[column.codes]
    values = keys[column.codes[stated]]
    first, last = group.least(values, stated), -group.least(-values, stated)
    texts = {key: text for text, key in sorted(readable.items())}
    flaws = (first < last) & group.included
    group.flaws.note(flaw, flaws, lambda unit: f"{texts[first[unit]]} and {texts[last[unit]]}")
    return first


def _from_flags(group: Group, column: Coded, ends: Ints) -> Floats:
    timeline, horizon = group.rules.timeline, group.rules.settings.horizon
    states = np.array([group.rules.flags.get(text, OFF) for text in column.texts], np.int8)[column.codes]
    times = group.rows.labels["time"].codes
    on = (states == ON) & ~np.isnan(group.keys)[times]
    onsets = np.where(group.included, group.least(group.keys[times[on]], on), np.inf)

    in_panel = (timeline.slot_of(group.keys) >= 0)[times]
    unstated = (states == UNSTATED) & in_panel
    group.flaws.note("blank_flags", group.flaws.per_unit(group.units[unstated]) * group.included)

    off = (states == OFF) & in_panel & np.isfinite(onsets)[group.units]
    keys = group.keys[times[off]]
    later = keys >= onsets[group.units[off]]
    stops = group.least(np.where(later, keys, np.inf), off)
    last_off = -group.least(np.where(later, np.inf, -keys), off)
    (began, _), (rested, _) = timeline.locate(onsets), timeline.locate(last_off)
    vague = (began != NEVER) & np.isfinite(last_off) & (began > rested + 1)
    group.flaws.note("vague_onset", vague, lambda unit: timeline.clock.label(onsets[unit]))
    window_ends = np.minimum(began + min(horizon or NEVER, NEVER), ends)
    group.flaws.note(
        "switches_off",
        timeline.locate(stops)[0] < window_ends,
        lambda unit: timeline.clock.label(stops[unit]),
    )
    return onsets


def attributes_of(group: Group, onsets: Ints) -> pd.DataFrame:
    """Return `Units.attributes` for every unit of the group."""
    rules, rows, settings = group.rules, group.rows, group.rules.settings
    # Segments and strata matter only for treated units, but any unit may be treated in a plan.
    measured = onsets != NEVER if settings.treatment_ways else group.included
    columns: dict[str, NDArray] = {"unit": group.flaws.names, POOL: np.full(len(onsets), "", object)}
    if POOL in rows.labels:
        columns[POOL] = _label(group, POOL, rows.labels[POOL], group.included)
    for i, name in enumerate(settings.segment_by):
        if (role := f"segment_{i}") in rows.labels:
            columns[segment_column(name)] = _label(group, role, rows.labels[role], measured)
        else:
            cohorts = np.array([*rules.onset_labels, BLANK_LABEL], object)
            columns[segment_column(name)] = cohorts[onsets.clip(max=len(rules.periods))]
    if CLUSTER in rows.labels:
        groups = _label(group, CLUSTER, rows.labels[CLUSTER], group.included)
        group.flaws.note("no_cluster", (groups == BLANK_LABEL) & group.included)
        columns[CLUSTER] = np.where(groups == BLANK_LABEL, BLANK_LABEL + group.flaws.names, groups)
    for i, name in enumerate(settings.stratify_by):
        columns[stratify_column(name)] = _trait(group, f"stratify_{i}", onsets, measured, "no_level")
    for i, name in enumerate(settings.covariates):
        early = np.full(len(onsets), rules.early_periods)
        columns[covariate_column(name)] = _trait(
            group, f"covariate_{i}", early, group.included, "no_covariate"
        )
    return pd.DataFrame({name: pd.Series(values, dtype=values.dtype) for name, values in columns.items()})


def _trait(group: Group, role: str, before: Ints, checked: Bools, flaw: str) -> NDArray:
    """A category, or a number. One that varies is averaged over the periods `before` a unit's entry."""
    if (values := group.numbers(role)) is None:
        column = group.rows.amounts[role]
        assert isinstance(column, Coded)
        return _label(group, role, column, checked)
    level = _level(group, values, before)
    group.flaws.note(f"{flaw}:{role}", np.isnan(level) & checked)
    return level


def _label(group: Group, role: str, column: Coded, checked: Bools) -> NDArray[np.object_]:
    """Each unit's one value. It is enough for some of its rows to state it."""
    units, codes = group.units[group.kept], column.codes[group.kept]
    last = np.zeros(len(checked), np.int32)
    np.maximum.at(last, units, codes)
    first = last.copy()
    other = (codes != last[units]) & (codes > 0)
    np.minimum.at(first, units[other], codes[other])
    texts = column.texts.copy()
    texts[0] = BLANK_LABEL
    group.flaws.note(
        f"varies:{role}",
        (first < last) & checked,
        lambda unit: f"{texts[first[unit]]} and {texts[last[unit]]}",
    )
    return texts[last]


def _level(group: Group, values: Floats, onsets: Ints) -> Floats:
    """Each unit's value if it has just one, and otherwise its mean before the onset."""
    known = np.zeros(len(values), bool)
    known[group.kept] = np.isfinite(values[group.kept])
    low, high = group.least(values[known], known), -group.least(-values[known], known)
    periods = group.rules.timeline.locate(group.keys)[0]
    known &= (low < high)[group.units]
    known[known] = periods[group.rows.labels["time"].codes[known]] < onsets[group.units[known]]
    order = np.argsort(values[known])  # so that the sums do not depend on the order of the rows
    units = group.units[known][order]
    sums, counts = np.bincount(units, values[known][order], len(onsets)), group.flaws.per_unit(units)
    return np.where(low == high, low, np.where(counts > 0, sums / np.maximum(counts, 1), np.nan))
