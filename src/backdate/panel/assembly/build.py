"""Build a whole panel in memory from a pandas frame."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from backdate.core import limits
from backdate.core.arrays import Bools
from backdate.core.findings import Finding
from backdate.panel.assembly.assemble import assemble_rows, early_donors
from backdate.panel.model import END, POOL, Panel, Units
from backdate.panel.overview import summarise
from backdate.panel.quality.whole_rows import Sampler
from backdate.panel.schema.rows import Rows, canonical_rows, lay_out
from backdate.panel.schema.rules import Survey, make_rules, unit_names
from backdate.parsing.amounts import shapes_of
from backdate.parsing.text import NO_AMOUNT, Coded, encode
from backdate.parsing.time_text import TIMELESS
from backdate.settings import Settings


def build_panel(
    frame: pd.DataFrame,
    settings: Settings,
    assignments: pd.DataFrame | None = None,
    notes: Sequence[Finding] = (),
) -> Panel:
    """Check and assemble a frame. Flaws come back as problems, unless they leave nothing to check."""
    try:
        return _build(frame, settings, assignments, notes)
    except MemoryError:
        raise limits.out_of_memory("The panel") from None


def _build(
    frame: pd.DataFrame, settings: Settings, assignments: pd.DataFrame | None, notes: Sequence[Finding]
) -> Panel:
    frame, layout = lay_out(frame, settings)
    rows = canonical_rows(frame, layout)
    rules, assigned = make_rules(survey(rows, settings), layout, settings, assignments, notes)
    unit = rows.labels["unit"]
    limits.check_local_cells(len(unit.values) - 1, len(rules.timeline.slots))
    if assigned is not None:
        plan = assigned.drop(columns="key").set_index("unit").reindex(pd.Index(unit.texts, dtype=object))
        planned = {role: encode(plan[role]) for role in plan}
        by_row = {role: Coded(each.codes[unit.codes], each.values) for role, each in planned.items()}
        rows = Rows(rows.labels | by_row, rows.amounts)

    batch = assemble_rows(rows, rules)
    overview = summarise([batch.census], rules, assignments, Sampler.of(frame, layout))
    treated, donors = batch.treated, batch.donors
    if settings.donors_by and overview.donors:
        treated = treated.take(treated.attributes[POOL].isin(list(overview.donors)).to_numpy())
    if overview.not_yet_treated:
        donors = Units.concat([donors, early_donors(treated, settings)])
        donors = donors.take(np.argsort(donors.attributes["unit"].to_numpy(), kind="stable"))
    return Panel(overview, treated, donors)


def survey(rows: Rows, settings: Settings) -> Survey:
    """List the distinct values that the rules are made from."""
    unit, time, outcome = rows.labels["unit"], rows.labels["time"], rows.amounts["outcome"]
    counted = ~unit.among(("", *unit_names(settings.exclude)))[unit.codes]
    if isinstance(outcome, Coded):
        observed = ~outcome.among(NO_AMOUNT, any_case=True)[outcome.codes]
    else:
        observed = ~np.isnan(outcome)

    timeless = time.like(TIMELESS)
    timed = counted & ~timeless[time.codes] if timeless[time.used(counted)].any() else counted

    def distinct(role: str, among: Bools = counted) -> list[str]:
        column = rows.labels.get(role)
        return [] if column is None else column.texts[column.used(among)].tolist()

    flag_times = []
    if settings.covariates and (flag := rows.labels.get("flag")):
        pairs = np.unique((flag.codes.astype(np.int64) * len(time.values) + time.codes)[counted])
        flag_times = list(
            zip(flag.texts[pairs // len(time.values)], time.texts[pairs % len(time.values)], strict=True)
        )
    return Survey(
        times={text: text for text in distinct("time")},
        observed=time.texts[time.used(counted & observed)].tolist(),
        onsets=distinct("onset"),
        flags=distinct("flag", timed),
        ends=distinct(END),
        flag_times=flag_times,
        shapes={
            role: shapes_of(column.values.filter(column.used(counted)))
            for role, column in rows.amounts.items()
            if isinstance(column, Coded)
        },
    )
