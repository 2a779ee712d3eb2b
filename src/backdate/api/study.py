"""A study: the settings, and what can be done with them."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Collection, Iterable
from contextlib import closing
from typing import TYPE_CHECKING, Any

from backdate.core.errors import InputError, did_you_mean
from backdate.runtime.progress import Progress
from backdate.settings import Settings

if TYPE_CHECKING:
    from backdate.api.result import Result
    from backdate.core.errors import Problem
    from backdate.planning import Backtest, Power

PathLike = str | os.PathLike[str]


class Study(Settings):
    """What to measure and how. Immutable, and checked when made.

    Its fields are the keys of a study file and, with dashes, the command's flags; docs/settings.md lists them.
    Wherever a method takes `data`, that is a pandas or Spark DataFrame, a file, a Delta path or a catalog
    table, and defaults to the study's own `data`.
    """

    def __new__(cls, **settings: Any) -> Study:
        _check_names(settings, [spec.name for spec in dataclasses.fields(cls)], "setting")
        if hasattr(settings.get("data"), "columns"):
            raise InputError("`data` names a file or a table. Pass a frame to the method: study.fit(frame).")
        return super().__new__(cls)

    @classmethod
    def from_yaml(cls, path: PathLike, **overrides: Any) -> Study:
        """Read a study file. An override that gives the treatment replaces the file's way of giving it."""
        from backdate.settings.study_file import read_study_file

        settings = read_study_file(path)
        ways = [("treated_column",), ("onset_column",), ("assignments",), ("treated", "onset")]
        if given := [way for way in ways if any(overrides.get(name) is not None for name in way)]:
            dropped = {name for way in ways if way not in given for name in way}
            settings = {name: value for name, value in settings.items() if name not in dropped}
        return cls(**settings | overrides)

    def fit(
        self,
        data: Any = None,
        *,
        engine: str | None = None,
        output: PathLike | None = None,
        run_id: str | None = None,
        progress: bool = True,
    ) -> Result:
        """Estimate the effect and its intervals.

        With an `output`, the Delta tables are written there and the run is logged to MLflow. Repeating a
        `run_id` replaces that run. Raises `InputError` on bad input, before any fitting.
        """
        from backdate.api.result import Result
        from backdate.pipeline import run as pipeline

        study = self.replace(engine=engine or self.engine, output=output or self.output)
        with Progress(progress) as display:
            found = pipeline.run(
                study, self.data if data is None else data, None if run_id is None else str(run_id), display
            )
        return Result._of(found)

    def validate(self, data: Any = None, *, engine: str | None = None) -> list[Problem]:
        """List all of the panel's problems without fitting. Each has a `severity` and a `message`."""
        from backdate.pipeline import run as pipeline

        study = self.replace(engine=engine or self.engine)
        return pipeline.validate(study, self.data if data is None else data, Progress(False))[0]

    def backtest(self, data: Any = None, *, progress: bool = True, **options: Any) -> Backtest:
        """Measure each estimator and interval on pretend cohorts from the untreated data; see docs/planning.md."""
        from backdate import planning
        from backdate.pipeline import run as pipeline
        from backdate.planning.backtesting import reading_settings

        _check_names(options, planning.backtest.__kwdefaults__ or (), "option")
        reading = reading_settings(self, options.get("estimators"))
        with Progress(progress) as display, closing(pipeline.open_panel(reading, data, display)) as panel:
            return planning.backtest(panel, self, display, **options)

    def power(self, data: Any = None, *, progress: bool = True, **options: Any) -> Power:
        """Find the smallest lift that a launch could detect, by duration and size; see docs/planning.md."""
        from backdate import planning
        from backdate.pipeline import run as pipeline

        _check_names(options, planning.power.__kwdefaults__ or (), "option")
        with Progress(progress) as display, closing(pipeline.open_panel(self, data, display)) as panel:
            return planning.power(panel, self, display, **options)

    def __repr__(self) -> str:
        defaults = Study().to_dict() | {"intervals": list(self.traits.intervals)}
        given = [f"{name}={value!r}" for name, value in self.to_dict().items() if value != defaults[name]]
        return f"Study({', '.join(given)})"


def _check_names(given: Iterable[str], known: Collection[str], kind: str) -> None:
    for name in given:
        if name not in known:
            raise InputError(f"There is no {kind} `{name}`.{did_you_mean(name, known)}")


def load_run(output: PathLike, run_id: str | None = None, *, engine: str | None = None) -> Result:
    """Open a finished run from its tables: by default the one that finished last.

    Either engine reads what either wrote. A folder is read without Spark unless `engine` is "spark".
    """
    from backdate.api.result import Result
    from backdate.storage import runs
    from backdate.storage.opening import open_store

    store = open_store(os.fspath(output), engine)
    found = runs.stored_result(store, runs.find_run(store, None if run_id is None else str(run_id)))
    return Result._of(found, study=Study(**vars(found.study)))
