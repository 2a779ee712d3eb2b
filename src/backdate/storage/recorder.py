"""Everything one run leaves behind: its Delta tables and its MLflow run."""

from __future__ import annotations

import shlex
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import pyarrow as pa

from backdate.core.errors import InputError
from backdate.core.findings import Finding
from backdate.core.locations import refuse_masked
from backdate.core.masking import is_masked
from backdate.results.data import ResultData, ResultTables
from backdate.results.schemas import OPTIONAL, stamp
from backdate.results.stages import LargeTables
from backdate.runtime.progress import Progress
from backdate.settings import Settings
from backdate.storage import attempts, runs
from backdate.storage.attempts import Attempts
from backdate.storage.store import Store
from backdate.storage.tracking import Tracker, patiently

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

    from backdate.storage.spark_store import SparkStore

_OVERTAKEN = "A later run with the id {!r} finished first, so this one is not stored."
_NEW_FILE = "rename this one first, or add `--tracking-uri sqlite:///other.db`"


class Recorder:
    """One attempt at a run. Without a store or a `tracking_uri` it writes nothing."""

    def __init__(self, store: Store | None, study: Settings, run_id: str, repeated: bool) -> None:
        self.store, self._study, self._run_id, self._repeated = store, study, run_id, repeated
        self._tracker: Tracker | None = None
        self._checked = self._held = False
        self._attempt_id = ""
        self._life = ExitStack()

    def check(self, study: Settings | None = None) -> None:
        """Find an unwritable output or an unreachable MLflow now, before any work that they would waste.

        `study` is the study as it will be fitted, which may fill more tables than it first seemed to.
        """
        changed = study is not None and study is not self._study
        self._study = study or self._study
        if self.store and (changed or not self._checked):
            self.store.check(name for name, table in OPTIONAL.items() if table.wanted(self._study))
        if self._checked:
            return
        if self.store:
            finished = self.store.attempts("runs", self._run_id) if self._repeated else []
            self._attempt_id = attempts.new_attempt(self._run_id, max(finished, default=None))
            self._life.enter_context(attempts.alive(self.store.folder, self._attempt_id))
        if self.store or self._study.tracking_uri:
            folder = self.store.folder if self.store else None
            self._tracker = Tracker(self._study.tracking_uri, self._study.experiment, folder)
            self._tracker.check()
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
        if not (self.store and self._attempt_id):
            return
        store, own = self.store, Attempts.only(self._attempt_id)
        over = own if error else Attempts(Attempts.of_run(self._run_id).first, own.stop)
        with self._life, suppress(Exception):  # what stays is left to `prune`
            for name, attempt_id in store.scratch_tables().items() if self._held else ():
                if attempt_id in over:
                    store.drop_scratch(name)
        if self._held and isinstance(error, Exception) and self._repeated and self._withdrawn(store):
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
        row = runs.run_row(result, origin, self._attempt_id) | {"mlflow_run_id": None}
        replaced = runs.mlflow_runs(self.store, self._run_id) if self.store and self._repeated else []

        def finished_row() -> pa.Table:
            row["finished_at"] = datetime.now(UTC)
            if tracker.is_reached:
                with suppress(Exception):  # it gets another try once the run is stored
                    row["mlflow_run_id"] = tracker.start(row)
            return runs.as_table(row)

        def stamped(name: str) -> pa.Table:
            return stamp(name, conclusion.rows[name](), self._run_id, self._attempt_id)

        if self.store:
            progress.stage("Writing the tables")
            filled = [name for name, rows in conclusion.rows.items() if name not in OPTIONAL or len(rows())]
            tables: dict[str, Callable[[], Any]] = {name: partial(stamped, name) for name in filled}
            tables |= engine.large_tables(conclusion, self._attempt_id)
            if not self.store.publish(self._run_id, self._attempt_id, tables, finished_row, self._repeated):
                return _warn(result, Finding("not_stored", _OVERTAKEN.format(self._run_id), "note"))

        progress.stage("Logging to MLflow")
        try:
            _log(tracker, self.store, row, result, replaced)
        except Exception as error:
            said = f"The run is not logged to MLflow at {tracker.uri}: {tracker.describe(error)}."
            remedy = _remedy(tracker, self.store, self._run_id) if self.store else ""
            return _warn(result, Finding("not_logged", said + remedy, "note"))
        return result


def log_stored_run(
    store: Store, run_id: str | None, tracking_uri: str | None, experiment: str | None
) -> dict[str, Any]:
    """Log a finished run to MLflow from its tables, and return its `runs` row, which now points there."""
    row = runs.find_run(store, run_id)
    result = runs.stored_result(store, row)
    uri = tracking_uri or result.study.tracking_uri
    refuse_masked(uri or "")
    tracker = Tracker(uri, experiment or result.study.experiment, store.folder)
    replaced, row["mlflow_run_id"] = row["mlflow_run_id"], None
    try:
        _log(tracker, store, row, result, [replaced] if replaced else [])
    except Exception as error:
        fix = f"To start a new file, {_NEW_FILE}." if tracker.is_default else "Try again later."
        raise InputError(f"Cannot log to MLflow at {tracker.uri}: {tracker.describe(error)}. {fix}") from None
    return row


def _log(
    tracker: Tracker, store: Store | None, row: dict[str, Any], result: ResultData, replaced: list[str]
) -> None:
    """Log a run, opening its MLflow run first unless its row names one."""
    if not row["mlflow_run_id"]:
        row["mlflow_run_id"] = patiently(lambda: tracker.start(row))
        if store:
            store.amend(row["run_id"], row["attempt_id"], runs.as_table(row))
    tracker.close_earlier(row["study"], replaced, row["mlflow_run_id"])
    tracker.finish(row["mlflow_run_id"], result)


def _remedy(tracker: Tracker, store: Store, run_id: str) -> str:
    command = shlex.join(["backdate", "log", "--output", store.location, f"--run-id={run_id}"])
    if tracker.is_default:
        return f" The tables are whole. To log the run later, run `{command}`; for a new file, {_NEW_FILE}."
    whole_uri = ", with the whole URI as `--tracking-uri`" if is_masked(tracker.uri) else ""
    return f" The tables are whole. To log the run later, run `{command}`{whole_uri}."


def _warn(result: ResultData, finding: Finding) -> ResultData:
    return replace(result, _findings=(*result._findings, finding))
