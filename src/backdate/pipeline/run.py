"""A study from end to end: read, check, fit, judge, store."""

from __future__ import annotations

import secrets
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from backdate.core.errors import InputError, count
from backdate.core.findings import Finding, Problem
from backdate.core.locations import as_output, is_catalog_name
from backdate.engines.interface import Engine, Panel
from backdate.engines.local import LocalEngine, LocalPanel
from backdate.fitting.plan import make_plan
from backdate.inference.checking.checks import obstacles, run_checks
from backdate.inference.checking.denominator import moved_denominator
from backdate.inference.estimate import estimate
from backdate.panel.model import END
from backdate.panel.overview import Overview
from backdate.panel.question import Question
from backdate.pipeline.conclusion import FitSummary, conclude, gather
from backdate.pipeline.outcomes import Judge, conclude_all
from backdate.pipeline.portfolio import check_launches, conclude_portfolio, fit_portfolio
from backdate.pipeline.treatment import Treatment
from backdate.reading import sources
from backdate.reading.source import Source
from backdate.results.data import ResultData
from backdate.results.stages import Stages
from backdate.runtime.progress import Progress
from backdate.settings import Settings
from backdate.storage.opening import open_store
from backdate.storage.recorder import Recorder
from backdate.storage.runs import Origin

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_LONGEST_RUN_ID = 250
_FOR_OUTCOME = "For the outcome {!r}: {}"
_NO_TREATMENT = (
    "Say which units were treated and when, with one of: `treated_column` (a 0/1 column), `onset_column` "
    "(each unit's first treated period), `treated` with `onset`, `assignments` (a table of unit and onset), or "
    "`launches` (a table of unit, launch and onset)."
)


def run(study: Settings, data: Any, run_id: str | None, progress: Progress) -> ResultData:
    """See `Study.fit`."""
    if not study.treatment_ways:
        raise InputError(_NO_TREATMENT)
    if run_id is not None and not (0 < len(run_id) <= _LONGEST_RUN_ID and run_id.isprintable()):
        raise InputError(
            f"`run_id` must be 1 to {_LONGEST_RUN_ID} printable characters, not {run_id[:40]!r}."
        )
    if study.output:
        study = study.replace(output=as_output(study.output, study.engine == "spark"))
    named, run_id = run_id is not None, run_id or f"{datetime.now(UTC):%Y%m%d-%H%M%S}-{secrets.token_hex(3)}"

    spark, treatment = _spark_for(study, data, progress), Treatment.of(study)
    reading = treatment.question.settings
    source = _read(reading, data, spark, progress)
    store = open_store(study.output, "spark" if spark else "local", spark) if study.output else None
    with (
        Recorder(store, study, run_id, named) as recorder,
        closing(_open_panel(reading, source, spark, recorder if store else None, progress)) as panel,
    ):
        treatment, engines = _ask(panel, treatment)
        study, questions = treatment.study, treatment.questions
        _raise_errors(_problems(questions, engines))
        recorder.check(study)

        def judge_of(column: str) -> Judge:
            with _about(column, study):
                if treatment.launches is not None:
                    summary = fit_portfolio(engines[column], treatment.launches, study, column, progress)
                    return partial(conclude_portfolio, summary, run_id=run_id)
                fitted = _fit(engines[column], questions[column].settings, recorder.stored_weights, progress)
            return partial(conclude, fitted, run_id=run_id)

        conclusion, engine = conclude_all(study, judge_of), engines[study.outcome]
        origin = Origin(engine.name, source.name, source.version, engine.overview.periods.labels[-1])
        return recorder.record(conclusion, engine, origin, progress)


def _ask(panel: Panel, treatment: Treatment) -> tuple[Treatment, dict[str, Engine]]:
    """Only the panel's answer shows that a `treated_column` comes in flights. It is then asked again."""
    questions = treatment.questions
    engines = dict(zip(questions, panel.ask(*questions.values()), strict=True))
    if flights := treatment.in_flights(engines[treatment.study.outcome].overview):
        return _ask(panel, flights)
    return treatment, engines


def _fit(
    engine: Engine, study: Settings, stored_weights: Callable[[], pa.Table], progress: Progress
) -> FitSummary:
    """Fit one question. `stored_weights` reads the weights that stayed on the executors."""
    overview, cohorts = engine.overview, engine.overview.cohorts
    onsets, units, ends = (cohorts[name].to_numpy() for name in ("onset", "units", END))
    plan = make_plan(
        study, len(overview.periods), onsets, units, ends, overview.covariates, overview.dose_bands
    )
    progress.stage(f"Fitting {count(int(units.sum()), 'treated unit')}")
    progress.update(0, int(units.sum()))
    warnings = moved_denominator(engine, overview, study)
    fits = estimate(engine, plan, study)
    fits.warnings += warnings
    if study.checks:
        progress.stage("Running the checks")
    checked = run_checks(engine, fits, plan, study)

    progress.stage("Computing the intervals")
    weights = (lambda: pa.concat_tables(fits.weights)) if fits.weights else stored_weights
    return gather(fits, plan, overview, study.horizon, weights, checked)


def validate(study: Settings, data: Any, progress: Progress) -> tuple[list[Problem], Overview | None]:
    """Every problem of the panel, and its overview unless a problem left nothing to check."""
    overview: Overview | None
    problems = [] if study.treatment_ways else [Finding.error(_NO_TREATMENT)]
    spark = _spark_for(study.replace(output=None), data, progress)
    try:
        treatment = Treatment.of(study)
        reading = treatment.question.settings
        with closing(
            _open_panel(reading, _read(reading, data, spark, progress), spark, None, progress)
        ) as panel:
            treatment, engines = _ask(panel, treatment)
            overview = engines[study.outcome].overview
            problems += _problems(treatment.questions, engines)
        if treatment.launches is not None and not any(each.severity == "error" for each in problems):
            overview, found = check_launches(treatment.launches, treatment.study, overview)
            problems += found
    except InputError as error:
        problems, overview = [*problems, Finding.error(str(error))], None
    return [Problem.of(each) for each in problems], overview


@contextmanager
def asked(study: Settings, data: Any, progress: Progress) -> Iterator[Engine]:
    """The study's question, on the engine that a fit would use, with nothing stored. Raises `InputError`."""
    data = study.data if data is None else data
    spark, question = _spark_for(study.replace(output=None), data, progress), _question(study)
    with closing(_open_panel(study, _read(study, data, spark, progress), spark, None, progress)) as panel:
        (engine,) = panel.ask(question)
        _raise_errors(engine.overview.problems)
        yield engine


def load_panel(study: Settings, data: Any) -> LocalEngine:
    """The study's question in memory, from any source. Raises `InputError` on its errors."""
    source = sources.in_memory(study.data if data is None else data, study)
    (engine,) = LocalPanel(source.frame, study, notes=source.notes).ask(_question(study))
    _raise_errors(engine.overview.problems)
    return engine


def _spark_for(study: Settings, data: Any, progress: Progress) -> SparkSession | None:
    """The session to run on, or None for the local engine."""
    in_catalog = study.output is not None and is_catalog_name(study.output)
    if study.engine == "local" and in_catalog:
        raise InputError(
            f"Output {study.output!r} is a catalog schema, which needs `engine: spark`. "
            f"For a folder of that name, write ./{study.output}."
        )
    if study.engine == "local" or not (study.engine or in_catalog or sources.needs_spark(data)):
        return None
    from backdate.runtime.spark_session import get_spark

    progress.stage("Starting Spark")
    return data.sparkSession if sources.is_spark_frame(data) else get_spark()


def _read(study: Settings, data: Any, spark: SparkSession | None, progress: Progress) -> Source:
    progress.stage("Reading the panel")
    return sources.on_spark(data, study, spark) if spark else sources.in_memory(data, study)


def _open_panel(
    study: Settings, source: Source, spark: SparkSession | None, stages: Stages | None, progress: Progress
) -> Panel:
    if spark is None:
        return LocalPanel(source.frame, study, progress, source.notes)
    from backdate.engines.spark import Workspace
    from backdate.engines.spark_panel import SparkPanel

    return SparkPanel(Workspace(spark, stages, progress), source.frame, study, source.notes)


def _obstacles(engine: Engine, study: Settings) -> list[str]:
    """What stands in the way of this study on a panel that is sound in itself."""
    found = list(obstacles(engine.overview, study))
    try:
        if study.traits.needs_whole_pool:
            engine.check_pools()
    except InputError as error:
        found.append(str(error))
    return found


def _question(study: Settings) -> Question:
    """For planning, which stages one launch."""
    if (treatment := Treatment.of(study)).launches is not None:
        raise InputError(
            "Planning stages one launch at a time in untreated history, so it does not go with `launches` or flights. "
            "Remove the treatment, and cut the panel to a quiet stretch with `as_of` or `skip_periods`."
        )
    return treatment.question


def _problems(questions: Mapping[str, Question], engines: Mapping[str, Engine]) -> list[Finding]:
    """Those of the study's own outcome, and then those that only another one has."""
    found = {
        column: [
            *engine.overview.problems,
            *map(Finding.error, _obstacles(engine, questions[column].settings)),
        ]
        for column, engine in engines.items()
    }
    shared = found.pop(next(iter(found)))
    return shared + [
        replace(each, message=_FOR_OUTCOME.format(column, each.message))
        for column, problems in found.items()
        for each in problems
        if each not in shared
    ]


@contextmanager
def _about(column: str, study: Settings) -> Iterator[None]:
    """Say which outcome an error is about, unless it is the study's own."""
    try:
        yield
    except InputError as error:
        if column == study.outcome:
            raise
        raise InputError(_FOR_OUTCOME.format(column, error)) from None


def _raise_errors(problems: Iterable[Finding]) -> None:
    if errors := [problem.message for problem in problems if problem.severity == "error"]:
        raise InputError("\n".join(errors))
