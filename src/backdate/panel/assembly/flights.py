"""The runs of periods in which a `treated_column` is on."""

from __future__ import annotations

import numpy as np
import pandas as pd

from backdate.core.arrays import Ints
from backdate.core.errors import count, some
from backdate.core.findings import Finding
from backdate.panel.assembly.unit_attributes import Group
from backdate.panel.schema.treatment import OFF, ON


def flights_of(group: Group, ends: Ints) -> pd.DataFrame:
    """Rows of `unit`, `onset` and `stop`, up to each unit's end. A period that says neither keeps the last state."""
    labels, timeline = group.rows.labels, group.rules.timeline
    if "flag" not in labels:
        return pd.DataFrame({"unit": np.empty(0, object), "onset": np.arange(0), "stop": np.arange(0)})
    flag, time, count = labels["flag"], labels["time"].codes, len(timeline.periods)
    states = np.array([group.rules.flags.get(text, OFF) for text in flag.texts], np.int8)[flag.codes]
    placed = (timeline.slot_of(group.keys) >= 0)[time] & group.included[group.units]
    treated = np.flatnonzero(group.flaws.per_unit(group.units[placed & (states == ON)]))
    position = np.full(len(group.included), -1)
    position[treated] = np.arange(len(treated))
    rows = np.flatnonzero(placed & (position >= 0)[group.units])
    periods = timeline.locate(np.nan_to_num(group.keys))[0][time[rows]]

    # Twice the period, plus one if it is on: a running maximum then carries the last stated state forward.
    stated = np.zeros((len(treated), count), np.int32)
    for state in (OFF, ON):
        cells = (states[rows] == state) & (periods < count)
        stated[position[group.units[rows[cells]]], periods[cells]] = 2 * periods[cells] + state
    on = (np.maximum.accumulate(stated, axis=1) % 2 == 1) & (np.arange(count) < ends[treated, None])
    unit, edges = np.nonzero(np.diff(on, axis=1, prepend=False, append=False))
    return pd.DataFrame(
        {"unit": group.flaws.names[treated[unit[::2]]], "onset": edges[::2], "stop": edges[1::2]}
    )


def restarting(flights: pd.DataFrame, horizon: int | None) -> list[str]:
    """The units whose first flight ends within the periods that count, and is not their last."""
    first = flights[flights["unit"].duplicated(keep=False)].drop_duplicates("unit")
    return sorted(first["unit"][first["stop"] - first["onset"] < (horizon or np.inf)])


def about_flights(units: list[str]) -> Finding:
    return Finding(
        "treatment_in_flights",
        f"Treatment switches off and on again for {count(len(units), 'unit')}: {some(units)}. Every period from the "
        "first onset on counts as treated here, which dilutes the effect. `estimator: auto` counts only the periods "
        "in which it is on, as with `launches`, unless another setting does not go with that, such as `segment_by`.",
    )
