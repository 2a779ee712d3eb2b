"""Everything one run leaves behind: its Delta tables and its MLflow run."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import pyarrow as pa

from backdate.core.errors import InputError
from backdate.results.data import ResultData, ResultTables
from backdate.results.schemas import stamp
from backdate.results.stages import LargeTables
from backdate.runtime.progress import Progress
from backdate.settings import Settings
from backdate.storage import runs
from backdate.storage.store import Attempts, Store
from backdate.storage.tracking import Tracker, describe

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

    from backdate.storage.spark_store import SparkStore

_OVERTAKEN = "A later run with the id {!r} finished first, so this one is not stored."


class Recorder:
    """One attempt at a run. Without a store or a `tracking_uri` it writes nothing."""

    def __init__(self, store: Store | None, study: Settings, run_id: str, repeated: bool) -> None:
        self.store, self._study, self._run_id, self._repeated = store, study, run_id, repeated
        self._tracker: Tracker | None = None
        self._checked = self._held = False
        self._attempt_id = ""

    def check(self) -> None:
        """Find an unwritable output or an unreachable MLflow now, before any work that they would waste."""
        if self._checked:
            return
        if self.store:
            self.store.check()
            self._attempt_id = self.store.new_attempt(self._run_id, self._repeated)
        if self.store or self._study.tracking_uri:
            self._tracker = Tracker(self._study, self.store.folder if self.store else None)
        self._checked = True

    def hold(self, frame: DataFrame, stage: str) -> DataFrame:
        """Keep a Spark stage's output until the attempt ends."""
        self.check()
        self._held = True
        return cast("SparkStore", self.store).hold(frame, self._attempt_id, stage)

    def __enter__(self) -> Recorder:
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        """Drop this attempt's scratch tables. A finished one also drops those of the attempts it replaces."""
        if not self._held:
            return
        store, own = cast("SparkStore", self.store), Attempts.only(self._attempt_id)
        store.drop_scratch(own if error else Attempts(Attempts.of_run(self._run_id).first, own.stop))
        if isinstance(error, Exception) and self._repeated and self._withdrawn(store):
            raise InputError(f"{_OVERTAKEN.format(self._run_id)} Give each its own `run_id`.") from error

    def _withdrawn(self, store: Store) -> bool:
        with suppress(Exception):  # the first error says more
            return store.withdraw(self._run_id, self._attempt_id)
        return False

    def stored_weights(self) -> pa.Table:
        return runs.read_rows(cast(Store, self.store), "weights", self._run_id, self._attempt_id)

    def record(
        self,
        conclusion: ResultTables,
        engine: LargeTables,
        origin: runs.Origin,
        progress: Progress,
    ) -> ResultData:
        """Write the tables, then log. A failure of MLflow costs a warning and never the tables."""
        result, tracker = conclusion.result, self._tracker
        if tracker is None:
            return result
        row: dict[str, Any] = {}
        failures: list[Exception] = []
        replaced = runs.mlflow_runs(self.store, self._run_id) if self.store and self._repeated else []

        def finished_row() -> pa.Table:
            row.update(runs.run_row(result, origin, self._attempt_id))
            try:
                row["mlflow_run_id"] = tracker.start(row)
            except Exception as error:
                failures.append(error)
            return runs.as_table(row)

        def stamped(name: str) -> pa.Table:
            return stamp(name, conclusion.rows[name](), self._run_id, self._attempt_id)

        if self.store:
            progress.stage("Writing the tables")
            tables = {name: partial(stamped, name) for name in conclusion.rows} | engine.large_tables(
                conclusion, self._attempt_id
            )
            if not self.store.publish(self._run_id, self._attempt_id, tables, finished_row, self._repeated):
                return _warn(result, _OVERTAKEN.format(self._run_id))
        else:
            finished_row()

        progress.stage("Logging to MLflow")
        try:
            if not failures:
                tracker.finish(row["mlflow_run_id"], result)
                tracker.mark_replaced(replaced, row["mlflow_run_id"])
                return result
        except Exception as error:
            failures.append(error)
        remedy = " The tables are whole; `backdate log` logs the run from them." if self.store else ""
        return _warn(
            result, f"The run is not logged to MLflow at {tracker.uri}: {describe(failures[0])}.{remedy}"
        )


def log_stored_run(
    store: Store, run_id: str | None, tracking_uri: str | None, experiment: str | None
) -> dict[str, Any]:
    """Log a finished run to MLflow from its tables, and return its `runs` row, which now points there."""
    row = runs.find_run(store, run_id)
    result = runs.stored_result(store, row)
    study = result.study
    tracker = Tracker(
        study.replace(
            tracking_uri=tracking_uri or study.tracking_uri, experiment=experiment or study.experiment
        ),
        store.folder,
    )
    try:
        row["mlflow_run_id"] = tracker.start(row)
        tracker.finish(row["mlflow_run_id"], result)
    except Exception as error:
        raise InputError(
            f"Cannot log to MLflow at {tracker.uri}: {describe(error)}. Try again later."
        ) from error
    store.amend(row["run_id"], row["attempt_id"], runs.as_table(row))
    return row


def _warn(result: ResultData, warning: str) -> ResultData:
    return replace(result, warnings=[*result.warnings, warning])
