"""A study from end to end: read, check, fit, judge, store."""

from __future__ import annotations

import secrets
from contextlib import closing
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any, Protocol

import pandas as pd
import pyarrow as pa

from backdate.core.errors import InputError, count
from backdate.core.findings import Finding, Problem
from backdate.core.locations import as_output, is_catalog_name
from backdate.engines.local import LocalEngine
from backdate.fitting.blocks import Blocks
from backdate.fitting.plan import make_plan
from backdate.inference.checking.checks import obstacles, run_checks
from backdate.inference.checking.denominator import moved_denominator
from backdate.inference.estimate import estimate
from backdate.panel.assembly.build import build_panel
from backdate.panel.model import END, Overview, Panel
from backdate.pipeline.conclusion import conclude, gather
from backdate.reading import sources
from backdate.reading.source import Source
from backdate.results.data import ResultData
from backdate.results.stages import LargeTables
from backdate.runtime.progress import Progress
from backdate.settings import Settings
from backdate.storage.opening import open_store
from backdate.storage.recorder import Recorder
from backdate.storage.runs import Origin

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_LONGEST_RUN_ID = 250
_NO_TREATMENT = (
    "Say which units were treated and when, with one of: `treated_column` (a 0/1 column), `onset_column` "
    "(each unit's first treated period), `treated` with `onset`, or `assignments` (a table of unit and onset)."
)


class Engine(Blocks, LargeTables, Protocol):
    """Where the fits run. Making one reads and checks the panel."""

    name: str
    overview: Overview

    def check_pools(self) -> None:
        """Raise `InputError` for a pool that is too large for a simplex estimator."""

    def close(self) -> None:
        """Free what it holds."""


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

    spark = _spark_for(study, data, progress)
    progress.stage("Reading the panel")
    source = sources.on_spark(data, study, spark) if spark else sources.in_memory(data, study)
    store = open_store(study.output, "spark" if spark else "local", spark) if study.output else None
    with (
        Recorder(store, study, run_id, named) as recorder,
        closing(_open_engine(study, source, spark, recorder, progress)) as engine,
    ):
        overview = engine.overview
        _raise_errors(overview)
        if found := _obstacles(engine, study):
            raise InputError("\n".join(found))
        recorder.check()

        cohorts = overview.cohorts
        plan = make_plan(
            study,
            len(overview.periods),
            cohorts["onset"].to_numpy(),
            cohorts["units"].to_numpy(),
            cohorts[END].to_numpy(),
            overview.covariates,
        )
        progress.stage(f"Fitting {count(int(cohorts['units'].sum()), 'treated unit')}")
        progress.update(0, int(cohorts["units"].sum()))
        warnings = moved_denominator(engine, overview, study)
        fits = estimate(engine, plan, study)
        fits.warnings += warnings
        if study.checks:
            progress.stage("Running the checks")
        checked = run_checks(engine, fits, plan, study)

        progress.stage("Computing the intervals")
        weights = (lambda: pa.concat_tables(fits.weights)) if fits.weights else recorder.stored_weights
        conclusion = conclude(gather(fits, plan, overview, study.horizon, weights, checked), study, run_id)
        origin = Origin(engine.name, source.name, source.version, overview.periods.labels[-1])
        return recorder.record(conclusion, engine, origin, progress)


def validate(study: Settings, data: Any, progress: Progress) -> tuple[list[Problem], Overview | None]:
    """Every problem of the panel, and its overview unless a problem left nothing to check."""
    overview: Overview | None
    problems = [] if study.treatment_ways else [Finding.error(_NO_TREATMENT)]
    spark = _spark_for(study.replace(output=None), data, progress)
    progress.stage("Reading the panel")
    try:
        source = sources.on_spark(data, study, spark) if spark else sources.in_memory(data, study)
        with closing(_open_engine(study, source, spark, None, progress)) as engine:
            overview = engine.overview
            problems += [*overview.problems, *map(Finding.error, _obstacles(engine, study))]
    except InputError as error:
        problems, overview = [*problems, Finding.error(str(error))], None
    return [Problem.of(each) for each in problems], overview


def open_panel(study: Settings, data: Any, progress: Progress) -> Engine:
    """The checked panel on the engine that a fit would use, with nothing stored. Raises `InputError`."""
    data = study.data if data is None else data
    spark = _spark_for(study.replace(output=None), data, progress)
    progress.stage("Reading the panel")
    source = sources.on_spark(data, study, spark) if spark else sources.in_memory(data, study)
    engine = _open_engine(study, source, spark, None, progress)
    _raise_errors(engine.overview)
    return engine


def load_panel(study: Settings, data: Any) -> Panel:
    """The whole panel in memory, from any source. Raises `InputError` on its errors."""
    source = sources.in_memory(study.data if data is None else data, study)
    panel = build_panel(source.frame, study, _assignments(study), source.notes)
    _raise_errors(panel.overview)
    return panel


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


def _open_engine(
    study: Settings, source: Source, spark: SparkSession | None, recorder: Recorder | None, progress: Progress
) -> Engine:
    assignments = _assignments(study)
    if spark is None:
        return LocalEngine(build_panel(source.frame, study, assignments, source.notes), progress)
    from backdate.engines.spark import SparkEngine

    # The settings travel to the executors, so a frame of assignments must not stay in them.
    settings = study.replace(assignments=study.to_dict()["assignments"], tracking_uri=None)
    return SparkEngine(
        spark,
        source.frame,
        settings,
        assignments,
        recorder if recorder and recorder.store else None,
        progress,
        source.notes,
    )


def _obstacles(engine: Engine, study: Settings) -> list[str]:
    """What stands in the way of this study on a panel that is sound in itself."""
    found = list(obstacles(engine.overview, study))
    try:
        if study.traits.simplex:
            engine.check_pools()
    except InputError as error:
        found.append(str(error))
    return found


def _assignments(study: Settings) -> pd.DataFrame | None:
    if study.assignments is None:
        return None
    frame: pd.DataFrame = sources.in_memory(study.assignments, study, whole=True).frame
    return frame


def _raise_errors(overview: Overview) -> None:
    if errors := [problem.message for problem in overview.problems if problem.severity == "error"]:
        raise InputError("\n".join(errors))
