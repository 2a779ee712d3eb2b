"""Judge a finished run again from its tables, without refitting."""

from __future__ import annotations

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

from backdate.core.errors import InputError, did_you_mean
from backdate.fitting.totals import ALL
from backdate.panel.model import stratify_column
from backdate.panel.question import for_outcome
from backdate.pipeline.conclusion import FitSummary, conclude
from backdate.pipeline.outcomes import Judge, conclude_all, with_tables
from backdate.pipeline.portfolio import PortfolioSummary, conclude_portfolio
from backdate.results import packed, tables
from backdate.results.data import ResultData, ResultTables
from backdate.results.schemas import OPTIONAL
from backdate.settings import INTERVAL_SETTINGS, Settings
from backdate.settings.methods import INTERVALS, Need, intervals_needing, needs_of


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
    if before.outcomes[1:] and Need.PLACEBOS in needs_of(study.intervals) & ~needs_of(before.intervals):
        raise InputError("The other outcomes were not backdated. Fit again with these `intervals`.")
    if (
        before.guardrails
        and study.intervals == before.intervals
        and study.intervals[0] in _holding(before, study)
    ):
        # Such a method cannot give the guardrails' bounds again, but those that it gave still hold.
        kept = {name: partial(result._load, name) for name in ("outcomes", "outcome_fits")}
        return with_tables(_judge(result, study), **kept).result
    fits = result._load("outcome_fits")

    def judge_of(column: str) -> Judge:
        own = column == study.outcome
        return partial(_judge, result if own else packed.unpack(result, fits, for_outcome(before, column)))

    return conclude_all(study, judge_of).result


def _judge(result: ResultData, study: Settings) -> ResultTables:
    """Conclude from one outcome's tables."""
    if study.launches is not None:
        return conclude_portfolio(PortfolioSummary.stored(result), study, result.run_id)
    before = result.study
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
    known = {name: answer for name, answer in result.intervals.items() if name in _holding(before, study)}
    return conclude(evidence, study, result.run_id, known)


def _holding(before: Settings, study: Settings) -> list[str]:
    """Methods that refit cannot run here, but their stored answers hold while the settings behind them do."""
    if (study.alpha, study.metric) != (before.alpha, before.metric):
        return []
    redrawn = (study.seed, study.replicates) != (before.seed, before.replicates)
    return [name for name in intervals_needing(Need.REFITS) if not (redrawn and INTERVALS[name].random)]
