"""The other ways of giving the treatment, where they turn out to describe flights, as a table of `launches`."""

from __future__ import annotations

import numpy as np
import pandas as pd

from backdate.panel.model import SPEND
from backdate.panel.overview import Overview
from backdate.panel.schema.assignments import ONSET_NAMES, first_found
from backdate.panel.schema.launches import END_NAMES
from backdate.panel.schema.rows import flatten
from backdate.panel.schema.treatment import NEVER_WORDS
from backdate.parsing.text import encode
from backdate.settings import Settings

_ONE_LAUNCH = "treatment"


def from_assignments(table: pd.DataFrame, settings: Settings) -> pd.DataFrame | None:
    """None unless a unit has several onsets, and the table tells them apart by their ends or by their launch."""
    table, headers = flatten(table)
    ends = [settings.end_column] if settings.end_column else END_NAMES
    onsets = sorted(ONSET_NAMES, key=lambda name: name == "launch")
    unit, onset, end, launch = (
        first_found(list(names), headers) for names in ([settings.unit, "unit"], onsets, ends, ["launch"])
    )
    if unit is None or onset is None or (end is None and launch in (None, onset)):
        return None
    units, starts = (encode(table.iloc[:, at]) for at in (unit, onset))
    dated = ~starts.among(NEVER_WORDS, any_case=True)[starts.codes]
    pairs = pd.DataFrame({"unit": units.codes, "onset": starts.codes})[dated].drop_duplicates()
    if not pairs["unit"].duplicated().any():
        return None
    names = [{unit: settings.unit, onset: "onset"}.get(at, name) for at, name in enumerate(headers)]
    named = table.set_axis(names, axis=1)[dated]
    return named.assign(launch=_ONE_LAUNCH) if launch in (None, onset) else named


def from_flags(overview: Overview, settings: Settings) -> pd.DataFrame | None:
    """None unless the `treated_column` switches off and on again within the periods that count."""
    if overview.flights is None:
        return None
    flights, labels = (
        overview.flights.sort_values(["unit", "onset"]),
        np.array(overview.periods.labels, object),
    )
    columns = {
        "launch": settings.treated_column,
        "onset": labels[flights["onset"]],
        "end": labels[flights["stop"] - 1],
    }
    table = pd.DataFrame({"unit": flights["unit"].to_numpy(), **columns})
    if SPEND in overview.units:  # each unit's whole spend goes with its first flight
        spend = table["unit"].map(overview.units.set_index("unit")[SPEND])
        table["spend"] = spend.where(~table["unit"].duplicated(), 0.0)
    return table
