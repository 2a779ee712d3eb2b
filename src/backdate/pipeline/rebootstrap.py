"""Judge a finished run again from its tables, without refitting."""

from __future__ import annotations

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from typing import Any

from backdate.core.errors import InputError, did_you_mean
from backdate.fitting.totals import ALL
from backdate.panel.model import stratify_column
from backdate.pipeline.conclusion import FitSummary, conclude
from backdate.results import tables
from backdate.results.data import ResultData
from backdate.results.schemas import OPTIONAL
from backdate.settings import INTERVAL_SETTINGS
from backdate.settings.methods import INTERVALS, Need, intervals_needing


def rebootstrap(result: ResultData, changes: Mapping[str, Any]) -> ResultData:
    """See `Result.rebootstrap`."""
    for name in changes:
        if name not in INTERVAL_SETTINGS:
            raise InputError(
                f"`{name}` cannot change without a new fit.{did_you_mean(name, INTERVAL_SETTINGS)} "
                f"These can: {', '.join(INTERVAL_SETTINGS)}."
            )
    before = result.study
    study = before.replace(**{name: value for name, value in changes.items() if value is not None})
    if new := [name for name in study.stratify_by if name not in before.stratify_by]:
        raise InputError(f"The run did not keep column {new[0]!r}. Fit again with it in `stratify_by`.")
    effects, windows = result._load("unit_effects"), tables.stored_windows(result._load("windows"))
    for name in intervals_needing(Need.WINDOWS):
        if name in study.intervals and name not in before.intervals and not len(windows[ALL].shifts):
            raise InputError(f"`{name}` needs fits of its own. Fit again with it in `intervals`.")

    fitted = effects["status"] == tables.FITTED
    units = tables.stored_units(effects, result._load("placebo_gaps"))
    unused = [stratify_column(name) for name in before.stratify_by if name not in study.stratify_by]
    evidence = FitSummary(
        units=replace(units, attributes=units.attributes.drop(columns=unused)),
        onset_labels=effects[fitted].sort_values("unit")["onset"].to_numpy(),
        left_out=effects.loc[~fitted, ["unit", "onset", "status", "reason"]],
        windows=windows,
        trajectory=result._load("trajectory"),
        event_study=result._load("event_study"),
        weights=lambda: result._load("weights"),
        n_donors=result.n_donors,
        facts=deepcopy(result.diagnostics),
        error_parts=result._load("error_parts").drop(columns="run_id"),
        fixed_tables={name: result._load(name) for name, table in OPTIONAL.items() if table.fixed},
    )
    # Methods that refit cannot run here, but their stored answers hold while the settings behind them do.
    holding = (
        intervals_needing(Need.REFITS) if (study.alpha, study.metric) == (before.alpha, before.metric) else ()
    )
    if (study.seed, study.replicates) != (before.seed, before.replicates):
        holding = tuple(name for name in holding if not INTERVALS[name].random)
    known = {name: answer for name, answer in result.intervals.items() if name in holding}
    return conclude(evidence, study, result.run_id, known).result
