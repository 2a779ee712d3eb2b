"""A study: the settings, and what can be done with them."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import os
from collections.abc import Collection, Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from backdate.core.errors import InputError, did_you_mean
from backdate.runtime.progress import Progress
from backdate.settings import Settings

if TYPE_CHECKING:
    from backdate.api.result import Result
    from backdate.core.findings import Problem
    from backdate.planning import Backtest, Markets, Power

PathLike = str | os.PathLike[str]


S = TypeVar("S", bound=Settings)


def _with_its_settings(cls: type[S]) -> type[S]:
    """List the settings in the class's docstring and refuse unknown ones, while keeping the real signature."""
    specs = dataclasses.fields(cls)
    arguments = "".join(f"\n    {spec.name}: {spec.metadata['help']}" for spec in specs)
    cls.__doc__ = inspect.cleandoc(cls.__doc__ or "").replace("Examples:", f"Args:{arguments}\n\nExamples:")
    initialise = cls.__init__

    @functools.wraps(initialise)
    def checked(self: S, **settings: Any) -> None:
        _check_names(settings, [spec.name for spec in specs], "setting")
        if hasattr(settings.get("data"), "columns"):
            raise InputError("`data` names a file or a table. Pass a frame to the method: study.fit(frame).")
        initialise(self, **settings)

    cls.__init__ = checked  # type: ignore[assignment,method-assign]
    return cls


@_with_its_settings
@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Study(Settings):
    """What to measure and how. Immutable, and checked when made.

    Its arguments are the keys of a study file and, with dashes, the command's flags.
    Wherever a method takes `data`, that is a pandas or Spark DataFrame, a file, a Delta path or a catalog
    table, and defaults to the study's own `data`.

    Examples:
        >>> import backdate
        >>> study = backdate.Study(unit="store", time="week", outcome="sales", onset_column="launched")
        >>> study.replace(estimator="auto").intervals
        ('combined',)
    """

    @classmethod
    def from_yaml(cls, path: PathLike, **overrides: Any) -> Study:
        """Read a study file.

        Args:
            path: The YAML file. Paths in it are relative to its folder.
            **overrides: Settings that replace the file's. One that gives the treatment replaces the file's
                way of giving it.

        Examples:
            >>> from pathlib import Path
            >>> _ = Path("spring.yml").write_text("{unit: store, outcome: sales, estimator: auto}")
            >>> Study.from_yaml("spring.yml", alpha=0.1).outcome
            'sales'
        """
        from backdate.settings.study_file import read_study_file

        settings = read_study_file(path)
        ways = [("treated_column",), ("onset_column",), ("assignments",), ("launches",), ("treated", "onset")]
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

        Args:
            data: The panel.
            engine: "local" or "spark". By default files and pandas frames run locally, and the rest on Spark.
            output: A folder or catalog.schema. The Delta tables are written there, and MLflow logs the run.
            run_id: The stored run's name. Repeating one replaces that run.
            progress: Whether to show progress on standard error.

        Raises:
            InputError: On bad input, before any fitting.

        Examples:
            >>> import backdate
            >>> study = backdate.Study(
            ...     unit="store", time="week", outcome="sales", onset_column="launched", estimator="auto"
            ... )
            >>> result = study.fit(backdate.example_campaign(lift=0.06), progress=False)
            >>> f"{result.lift:.0%}"
            '6%'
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
        """List all of the panel's problems without fitting.

        Args:
            data: The panel.
            engine: "local" or "spark", as in `fit`.

        Returns:
            The problems, each with a `severity`, a `message` and a `code`.

        Examples:
            >>> import backdate
            >>> study = backdate.Study(unit="shop", time="week", outcome="sales", onset_column="launched")
            >>> [problem.severity for problem in study.validate(backdate.example_campaign())]
            ['error']
        """
        from backdate.pipeline import run as pipeline

        study = self.replace(engine=engine or self.engine)
        return pipeline.validate(study, self.data if data is None else data, Progress(False))[0]

    def backtest(self, data: Any = None, *, progress: bool = True, **options: Any) -> Backtest:
        """Find which estimator and interval to trust, from pretend launches in the untreated data.

        Args:
            data: The panel. Units are sampled on the cluster from a large Spark frame or table.
            progress: Whether to show progress on standard error.
            **options: `draws` (200), `estimators` (all), `cohort_size` and `duration` (as the real launch),
                `planned` (the units of a launch to come) and `max_donors` (of each pool).

        Returns:
            The `recommended` estimator and interval, and a `table` of each pair's false alarms and width.

        Examples:
            >>> import backdate
            >>> sales = backdate.example_campaign(treated=6, donors=30, weeks=50)
            >>> study = backdate.Study(unit="store", time="week", outcome="sales", onset_column="launched")
            >>> backtest = study.backtest(sales, estimators="auto", draws=10, progress=False)
            >>> backtest.table["method"].tolist()
            ['combined']
        """
        from backdate import planning
        from backdate.pipeline import run as pipeline
        from backdate.planning.backtesting import reading_settings

        _check_names(options, planning.backtest.__kwdefaults__ or (), "option")
        reading = reading_settings(self, options.get("estimators"))
        with Progress(progress) as display, pipeline.asked(reading, data, display) as panel:
            return planning.backtest(panel, self, display, **options)

    def power(self, data: Any = None, *, progress: bool = True, **options: Any) -> Power:
        """Find the smallest lift to which the readout would say yes, by duration and cohort size.

        Args:
            data: The panel. Units are sampled on the cluster from a large Spark frame or table.
            progress: Whether to show progress on standard error.
            **options: `durations` and `cohort_sizes` (half, once and twice the launch's), `lifts` (points of
                the curves), `target` (0.8), `unevenness` (0.5), `draws` (100), `planned` (the units of a
                launch to come) and `max_donors` (of each pool).

        Returns:
            `confirmed_lift` for the verdict, `detectable_lift` for the headline interval alone, and a `table`
            of both for each design.

        Examples:
            >>> import backdate
            >>> sales = backdate.example_campaign(treated=6, donors=30, weeks=50)
            >>> study = backdate.Study(unit="store", time="week", outcome="sales", onset_column="launched")
            >>> study = study.replace(estimator="auto")
            >>> power = study.power(sales, durations=4, cohort_sizes=6, draws=10, progress=False)
            >>> 0 < power.confirmed_lift < 0.5
            True
        """
        from backdate import planning
        from backdate.pipeline import run as pipeline

        _check_names(options, planning.power.__kwdefaults__ or (), "option")
        with Progress(progress) as display, pipeline.asked(self, data, display) as panel:
            return planning.power(panel, self, display, **options)

    def choose_markets(
        self,
        data: Any = None,
        *,
        size: int | Sequence[int] | None = None,
        durations: int | Sequence[int] | None = None,
        include: Sequence[str] | None = None,
        donors_only: Sequence[str] | None = None,
        exclude: Sequence[str] | None = None,
        max_share: float | None = None,
        cost_per_outcome: float | None = None,
        budget: float | None = None,
        progress: bool = True,
        **options: Any,
    ) -> Markets:
        """Rank sets of units for a test, from a panel with no treatment yet.

        The sets are searched and ranked on the panel's earlier dates, and measured on its later ones.

        Args:
            data: The panel. Units are sampled on the cluster from a large Spark frame or table.
            size: How many units to treat: one number or several. By default a tenth, and at most 10.
            durations: Periods that the test might run for. By default `horizon`, or a sixth of the panel's.
            include: Units that must be treated.
            donors_only: Units that must not be treated, but stay donors.
            exclude: Units to remove altogether, beside the study's own `exclude`.
            max_share: The most of the panel's total outcome that may be treated; 0.2 is 20%.
            cost_per_outcome: What one more unit of the outcome is expected to cost. It gives each set's budget.
            budget: Keep only the sets that need no more than this.
            progress: Whether to show progress on standard error.
            **options: `sets` (5 rows for each size and duration), `target` (0.8) and `max_donors` (1,000).

        Returns:
            The ranked `table`, the `best` units, and their `study`, which `to_yaml` writes as a file.

        Examples:
            >>> import backdate
            >>> sales = backdate.example_campaign(treated=2, donors=18, weeks=50)
            >>> before = sales[sales["week"] < sales["launched"].min()]
            >>> plan = backdate.Study(unit="store", time="week", outcome="sales", estimator="auto")
            >>> markets = plan.choose_markets(before, size=3, durations=6, sets=2, progress=False)
            >>> len(markets.best), markets.study.horizon
            (3, 6)
        """
        from backdate import planning
        from backdate.pipeline import run as pipeline
        from backdate.planning.markets.eligibility import check_study

        _check_names(options, planning.choose_markets.__kwdefaults__ or (), "option")
        check_study(self)
        # The winner's study file names the data that it was chosen on.
        named = data if isinstance(data, str | os.PathLike) else self.data
        study = self.replace(data=named, exclude=(*self.exclude, *self.replace(exclude=exclude).exclude))
        options |= {"size": size, "durations": durations, "include": include, "donors_only": donors_only}
        options |= {"max_share": max_share, "cost_per_outcome": cost_per_outcome, "budget": budget}
        with Progress(progress) as display, pipeline.asked(study, data, display) as panel:
            return planning.choose_markets(panel, study, display, **options)

    def __repr__(self) -> str:
        defaults = Study().to_dict() | {"intervals": list(self.traits.intervals)}
        given = [f"{name}={value!r}" for name, value in self.to_dict().items() if value != defaults[name]]
        return f"Study({', '.join(given)})"


def _check_names(given: Iterable[str], known: Collection[str], kind: str) -> None:
    for name in given:
        if name not in known:
            raise InputError(f"There is no {kind} `{name}`.{did_you_mean(name, known)}")


def load_run(output: PathLike, run_id: str | None = None, *, engine: str | None = None) -> Result:
    """Open a finished run from its tables. Either engine reads what either wrote.

    Args:
        output: The folder or catalog.schema that holds the tables.
        run_id: Which run. By default the one that finished last.
        engine: "local" or "spark". By default a folder is read without Spark.

    Examples:
        >>> import backdate
        >>> study = backdate.Study(
        ...     unit="store", time="week", outcome="sales", onset_column="launched", estimator="auto"
        ... )
        >>> stored = study.fit(backdate.example_campaign(), output="launches", progress=False)
        >>> backdate.load_run("launches").lift == stored.lift
        True
    """
    from backdate.api.result import Result
    from backdate.storage import runs
    from backdate.storage.opening import open_store

    store = open_store(os.fspath(output), engine)
    found = runs.stored_result(store, runs.find_run(store, None if run_id is None else str(run_id)))
    return Result._of(found, study=Study(**vars(found.study)))
