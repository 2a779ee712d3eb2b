"""A study with `launches`: from the table and the panel to each launch's figures, and from those to a result."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from backdate.core.errors import InputError, count
from backdate.core.findings import Finding, withholds
from backdate.engines.interface import Engine
from backdate.fitting.fits import UnitFits
from backdate.fitting.portfolio.learn import learn
from backdate.fitting.portfolio.lineup import Lineup
from backdate.fitting.portfolio.measure import measure
from backdate.fitting.totals import ALL
from backdate.inference import portfolio_checks
from backdate.inference.portfolio import METHOD, StandardError, Total, standard_errors
from backdate.inference.portfolio_doses import band_sums, dose_table
from backdate.inference.verdict import decide
from backdate.panel.looks import Look
from backdate.panel.model import END, NEVER, POOL
from backdate.panel.overview import Overview
from backdate.panel.question import for_outcome
from backdate.panel.schema.launches import read_launches
from backdate.parsing.text import as_text
from backdate.results import launch_tables
from backdate.results.data import ResultData, ResultTables
from backdate.results.schemas import as_frame
from backdate.results.tables import FITTED
from backdate.runtime.progress import Progress
from backdate.settings import Settings

_FIXED = ("unit_effects", "trajectory", "event_study", "launch_periods", "launch_overlap")
_EMPTY = ("placebo_gaps", "weights", "windows")


@dataclass(frozen=True)
class PortfolioSummary:
    """All that a portfolio's intervals and verdicts are drawn from."""

    tables: Mapping[str, pd.DataFrame]
    """Those that no setting of the intervals changes, and `launches` with at least its sums."""
    facts: Mapping[str, Any]

    @staticmethod
    def stored(result: ResultData) -> PortfolioSummary:
        return PortfolioSummary(
            {name: result._load(name) for name in (*_FIXED, "launches")}, result.diagnostics
        )


def check_launches(
    table: pd.DataFrame, study: Settings, overview: Overview
) -> tuple[Overview, list[Finding]]:
    """For `validate`: the overview with the units of the measured launches as one cohort, and the table's problems."""
    launches = read_launches(table, study, overview)
    lineup = Lineup.of(launches)
    if not lineup.measured.any():
        raise InputError(portfolio_checks.nothing_measured(launches, lineup, overview.periods))
    cohorts = pd.DataFrame([{POOL: "", "onset": 0, END: NEVER, "units": len(lineup.exposed)}])
    return replace(overview, cohorts=cohorts), list(launches.problems)


def fit_portfolio(
    engine: Engine, given: pd.DataFrame, study: Settings, outcome: str, progress: Progress
) -> PortfolioSummary:
    """Measure one of the study's outcomes. Raises `InputError` if no launch can be measured."""
    overview, launches = engine.overview, read_launches(given, study, engine.overview)
    if outcome != study.outcome:  # the spend and the doses are for the study's own outcome only
        study, launches = (
            for_outcome(study, outcome),
            replace(launches, spend=np.full(len(launches.names), np.nan), by_dose=None),
        )
    lineup = Lineup.of(launches)
    progress.stage(f"Fitting {count(int(lineup.measured.sum()), 'launch', 'launches')}")
    pools = learn(engine, overview, launches, lineup, study)
    evidence = measure(engine, pools) if pools else None
    if evidence is None or not evidence.cells[-1]:
        raise InputError(portfolio_checks.nothing_measured(launches, lineup, overview.periods))

    *errors, error = standard_errors(evidence)
    table = launch_tables.launches(launches, lineup, evidence, errors, overview.periods)
    units = launch_tables.unit_effects(evidence, launches, lineup, overview.periods)
    spend, of_spend = _spend(table, study)
    look = Look()
    if overview.timeline.until_due is not None:
        so_far = len(overview.periods) - int(np.flatnonzero(evidence.calendar[0])[0])
        look = Look(so_far, so_far + overview.timeline.until_due)
    findings = [
        *portfolio_checks.findings(table, launches, lineup, evidence, study),
        *of_spend,
        *portfolio_checks.moved_denominator(engine, overview, launches, lineup, study),
        *look.findings(as_text(study.decide_at)),
        *launches.problems,
        *overview.problems,
    ]
    facts = {
        "launches": len(launches.names),
        "measured_launches": sum(len(lineup.members[entry]) for entry in np.flatnonzero(evidence.cells[:-1])),
        "standard_error": error.size,
        "freedom": error.freedom,
        "donors": int(evidence.donors[-1]),
        "spend": spend,
        "look": asdict(look),
        "used": {"regression": 1.0},
        "fit_findings": [asdict(each) for each in findings],
    }
    if launches.by_dose and launches.bands is not None:
        progress.stage("Fitting the bands of doses")
        bands = Lineup.of(launches.by_dose)
        pools = learn(engine, overview, launches.by_dose, bands, study)
        facts["dose_sums"] = band_sums(launches.bands, bands, measure(engine, pools) if pools else None)
    tables = {
        "launches": table,
        "unit_effects": units,
        "trajectory": launch_tables.trajectory(evidence, overview.periods),
        "event_study": launch_tables.event_study(evidence),
        "launch_periods": launch_tables.launch_periods(launches, overview.periods),
        "launch_overlap": launch_tables.launch_overlap(launches, len(overview.periods)),
    }
    return PortfolioSummary(tables, facts)


def conclude_portfolio(summary: PortfolioSummary, study: Settings, run_id: str) -> ResultTables:
    """Judge the sum and each launch under the study's settings."""
    facts, everyone = summary.facts, summary.tables["unit_effects"]
    units = everyone[everyone["status"] == FITTED]
    total = Total(
        effect=float(units["gap_sum"].sum()),
        outcome=float(units["outcome_sum"].sum()),
        size=float(units["abs_outcome_sum"].sum()),
        cells=int(units["periods"].sum()),
        error=StandardError(facts["standard_error"], facts["freedom"]),
        logged=bool(study.logged),
        share=Look.of(facts).share,
    )
    metric, of_metric = _metric(total, study)
    found = total.interval(study.alpha, relative=metric == "relative")
    findings = (*of_metric, *(Finding(**each) for each in facts["fit_findings"]))
    withheld = withholds(findings)
    headline = {
        **asdict(found),
        **launch_tables.figures(total, study.alpha),
        "segment": ALL,
        "headline": True,
        "metric": metric,
        "n_treated": len(units),
        "verdict": decide({METHOD: found}, METHOD, withheld=withheld).label,
    }
    frames = {
        **summary.tables,
        **dict.fromkeys(_EMPTY, pd.DataFrame()),
        "launches": launch_tables.judged(summary.tables["launches"], study, total.share, withheld),
        "intervals": pd.DataFrame([headline]),
        "findings": pd.DataFrame([{"position": at, **asdict(each)} for at, each in enumerate(findings)]),
    }
    if "dose_sums" in facts:
        frames["dose_response"] = dose_table(facts["dose_sums"], study, total.share, withheld)
    result = ResultData(
        run_id=run_id,
        study=study,
        metric=metric,
        relative_effect=total.effect / total.outcome if total.outcome > 0 and not study.logged else None,
        lift=total.lift,
        total_effect=total.effect,
        mean_effect=total.effect / total.cells,
        n_treated=len(units),
        n_donors=facts["donors"],
        n_left_out=len(everyone) - len(units),
        intervals={METHOD: found},
        _findings=findings,
        diagnostics=dict(facts),
        placebo_draws=np.empty(0),
        spend=facts["spend"],
        _load=lambda name: as_frame(name, frames.get(name, pd.DataFrame()), run_id),
    )
    rows = {name: frame.copy for name, frame in frames.items()}
    return ResultTables(result, _no_fits(), np.arange(0), pd.DataFrame(), rows)


def _metric(total: Total, study: Settings) -> tuple[str, list[Finding]]:
    if study.logged or study.metric == "absolute":
        return "absolute", []
    if total.outcome > total.size / 2:
        return "relative", []
    why = "the outcomes under the launches are negative or nearly cancel"
    if study.metric == "relative":
        raise InputError(f"A relative effect would mislead, because {why}. Remove `metric: relative`.")
    message = f"The effect is given as an absolute total and not as a relative one, because {why}."
    return "absolute", [Finding("absolute_metric", message)]


def _spend(table: pd.DataFrame, study: Settings) -> tuple[float | None, list[Finding]]:
    """That of the measured launches, if all of them have one: a part of the cost would flatter the return."""
    measured = table[table["total_effect"].notna()]
    if isinstance(study.spend, float):
        return study.spend, list(portfolio_checks.unmatched_spend(table[table["part_of"].isna()]))
    if measured["spend"].notna().all():
        return float(measured["spend"].sum()) or None, list(portfolio_checks.unmatched_spend(measured))
    return None, list(portfolio_checks.lacking_spend(measured))


def _no_fits() -> UnitFits:
    """A portfolio backdates no unit, so the engines have no large table to write."""
    arrays: dict[str, Any] = {
        spec.name: np.empty(0) for spec in fields(UnitFits) if spec.name != "attributes"
    }
    return UnitFits(pd.DataFrame({"unit": np.empty(0, object)}), **arrays)
