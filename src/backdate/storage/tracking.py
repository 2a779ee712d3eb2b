"""Log runs to MLflow, and take them out again."""

from __future__ import annotations

import json
import logging
import math
import os
import re
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from backdate.core.errors import InputError
from backdate.core.locations import local_path, on_databricks, refuse_masked
from backdate.core.masking import without_password
from backdate.readout import page
from backdate.results.as_json import as_json, records
from backdate.results.data import ResultData
from backdate.results.scales import headline_figures
from backdate.storage import tracking_file
from backdate.storage.refusals import refusal
from backdate.storage.store import folder_lock

T = TypeVar("T")

_EFFECTS = ("relative_effect", "lift", "total_effect", "mean_effect", "n_treated", "n_donors", "n_left_out")
_BOUNDS = ("estimate", "low", "high", "p_value", "critical_value")
_OF_LAUNCHES = ("total_effect", "total_low", "total_high", "lift", "return_on_spend")
_TAGS = (
    "run_id",
    "attempt_id",
    "study",
    "answer",
    "engine",
    "source",
    "input_version",
    "metric",
    "trust",
    "guardrail",
)
_REPLACED_BY = "backdate.replaced_by"
_DATABASE = "backdate.database"
_ARTIFACTS: dict[str, Callable[[ResultData], str]] = {
    "settings.json": lambda result: json.dumps(result.study.to_dict(), indent=2),
    "result.json": lambda result: json.dumps(as_json(result), indent=2),
    "bootstrap_draws.csv": lambda result: "\n".join(["placebo_effect", *map(str, result.placebo_draws), ""]),
    "readout.html": page,
}
_MOST_LAUNCHES = 100  # MLflow takes 1,000 metrics in a batch; result.json has every launch
_LONGEST_VALUE = 5000
# MLflow's own retries would keep a run waiting for many minutes on a server that is down.
_IMPATIENT = {
    "MLFLOW_DATABRICKS_ENDPOINT_HTTP_RETRY_TIMEOUT": "5",  # Databricks' SDK goes by this alone
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "30",
    "MLFLOW_HTTP_RESPECT_RETRY_AFTER_HEADER": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
}
_PAUSES = (2, 4, 8, 16, 30, 30)  # seconds; a rate limit often lasts a minute
_RATE_LIMIT = re.compile(
    "too many 429|code 429|too many requests|TooManyRequests|REQUEST_?LIMIT_?EXCEEDED|RESOURCE_?EXHAUSTED",
    re.I,
)


class Tracker:
    """One MLflow experiment. It leaves MLflow's global state, such as a notebook's active run, alone."""

    def __init__(self, tracking_uri: str | None, experiment: str | None, folder: Path | None) -> None:
        """Nothing is reached until it is needed. `folder` is the output, if it is one."""
        os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
        import mlflow

        uri = tracking_uri or (mlflow.get_tracking_uri() if mlflow.is_tracking_uri_set() else None)
        uri = uri or ("databricks" if on_databricks() else None)
        self._folder = folder or Path.cwd()
        self._uri = uri or tracking_file.default_uri(self._folder)
        self._name = experiment or ("/Shared/backdate" if self._uri.startswith("databricks") else "backdate")
        self._began = int(time.time() * 1000)
        self.is_reached = False
        self.uri = without_password(self._uri)
        self.is_default = uri is None
        """Whether this is the file that stands in where the user has named no server."""

    def check(self) -> None:
        """Raise `InputError` on a server or experiment that the user named and that cannot be used.

        A rate limit passes, and so does any trouble with the default file: neither is worth a run.
        """
        refuse_masked(self._uri)
        try:
            self.is_reached = bool(self._experiment)
        except Exception as error:
            if not (self.is_default or is_rate_limit(error)):
                raise InputError(
                    f"Cannot use MLflow at {self.uri}: {self.describe(error)}. "
                    "Check `tracking_uri` and `experiment`."
                ) from None

    def start(self, row: Mapping[str, Any]) -> str:
        """Open an MLflow run for a row of `runs` and return its id."""
        tags = {
            f"backdate.{name}": without_password(row[name])[:_LONGEST_VALUE]
            for name in _TAGS
            if row[name] is not None
        }
        if database := tracking_file.database_of(self._uri):
            tags[_DATABASE] = str(database.resolve())
        with _quietly():
            return str(
                self._client.create_run(self._experiment, tags=tags, run_name=row["run_id"]).info.run_id
            )

    def finish(self, mlflow_run_id: str, result: ResultData) -> None:
        """Log the result and close the run. Keys are fixed names: users' text goes into values only."""
        from mlflow.entities import Metric, Param, RunTag

        params = [
            Param(name, (",".join(value) if isinstance(value, list) else str(value))[:_LONGEST_VALUE])
            for name, value in result.study.to_dict().items()
        ]
        tags = [RunTag("backdate.findings", ",".join(result.findings["code"].unique()))]
        now = int(time.time() * 1000)
        metrics = [Metric(name, value, now, 0) for name, value in _figures(result).items()]
        with _quietly(), tempfile.TemporaryDirectory() as folder:
            try:
                patiently(lambda: self._client.log_batch(mlflow_run_id, metrics, params, tags))
                for name, content in _ARTIFACTS.items():
                    Path(folder, name).write_text(content(result), encoding="utf-8")
                patiently(lambda: self._client.log_artifacts(mlflow_run_id, folder))
            except BaseException:
                with suppress(Exception):
                    self._client.set_terminated(mlflow_run_id, "FAILED")
                raise
            patiently(lambda: self._client.set_terminated(mlflow_run_id))

    def close_earlier(self, study: str, replaced: list[str], mlflow_run_id: str) -> None:
        """Tag the runs that this one replaces, and close those of its study that a kill left open.

        A run is open only while it is logged, so one that was open all through this one's fit is dead.
        """
        with _quietly():
            for old in replaced:
                with suppress(Exception):  # it may be deleted, or on another server
                    self._client.set_tag(old, _REPLACED_BY, mlflow_run_id)
            with suppress(Exception):
                still_open = f"attributes.status = 'RUNNING' AND attributes.start_time < {self._began}"
                for run in self._client.search_runs([self._experiment], still_open):
                    if run.data.tags.get("backdate.study") == study[:_LONGEST_VALUE]:
                        self._client.set_terminated(run.info.run_id, "KILLED")

    def remove(self, mlflow_run_id: str, attempt_id: str) -> None:
        """Delete an attempt's MLflow run, those that it replaced, and the artifacts that were logged here."""
        refuse_masked(self._uri)
        if (database := tracking_file.database_of(self._uri)) and not database.exists():
            raise InputError("there is no such file")
        with _quietly():
            run = self._client.get_run(mlflow_run_id)
            if run.data.tags.get("backdate.attempt_id") != attempt_id:
                raise InputError("backdate did not log it for this run")
            self._remove(run, database)

    def describe(self, error: Exception) -> str:
        """The gist of an MLflow error."""
        gist = (str(error).strip() or type(error).__name__).splitlines()[0]
        if is_rate_limit(error):
            return "the server is limiting requests"
        if full := refusal(error, rights=False):
            return full[0]
        if is_unanswered(error):
            return "the server does not answer"
        if "out-of-date database schema" in gist or "locate revision" in gist:
            return "its database is that of another version of MLflow, or was never finished"
        return without_password(gist, self._uri)[:300].rstrip(".")

    def _remove(self, run: Any, database: Path | None) -> None:
        """A run that holds artifacts of the user's own stays, with those."""
        own = run.info.run_id
        for earlier in self._client.search_runs([run.info.experiment_id], f"tags.`{_REPLACED_BY}` = '{own}'"):
            self._remove(earlier, database)
        if database and run.info.artifact_uri.endswith(f"/mlartifacts/{own}/artifacts"):
            # In a copy of an output, the paths that were recorded before the copying lead to the original.
            logged_here = run.data.tags.get(_DATABASE) == str(database.resolve())
            recorded = local_path(run.info.artifact_uri) if logged_here else None
            folder = recorded or tracking_file.artifacts_beside(database) / own / "artifacts"
            for name in _ARTIFACTS:
                (folder / name).unlink(missing_ok=True)
            with suppress(OSError):
                folder.rmdir()
                folder.parent.rmdir()
            others = any(folder.glob("*"))
        else:
            repository = self._client._tracking_client._get_artifact_repo(own)
            names = {each.path for each in repository.list_artifacts()}
            if not self._uri.startswith("databricks"):  # which deletes artifacts only with their run
                for name in names & _ARTIFACTS.keys():
                    repository.delete_artifacts(name)
            others = bool(names - _ARTIFACTS.keys())
        if not others and run.info.lifecycle_stage == "active":
            self._client.delete_run(own)

    @cached_property
    def _client(self) -> Any:
        import mlflow

        if self.is_default:
            tracking_file.check_folder(self._folder)
        if database := tracking_file.database_of(self._uri):
            database.parent.mkdir(parents=True, exist_ok=True)
        with _quietly(), folder_lock(database.parent if database else None):
            if database:
                tracking_file.create(database)
            # Without a registry URI, MLflow asks Spark for one, which serverless compute refuses.
            return mlflow.MlflowClient(self._uri, registry_uri=self._uri)

    @cached_property
    def _experiment(self) -> str:
        from mlflow.exceptions import MlflowException

        client, database = self._client, tracking_file.database_of(self._uri)
        artifacts = tracking_file.artifacts_beside(database).as_uri() if database else None
        with _quietly():
            if (experiment := client.get_experiment_by_name(self._name)) is None:
                try:
                    return str(client.create_experiment(self._name, artifacts))
                except MlflowException:  # perhaps another run has just created it
                    if (experiment := client.get_experiment_by_name(self._name)) is None:
                        raise
        if experiment.lifecycle_stage != "active":
            raise InputError(f"experiment {self._name!r} is deleted")
        return str(experiment.experiment_id)


def is_rate_limit(error: Exception) -> bool:
    return bool(_RATE_LIMIT.search(_with_causes(error)))


def is_unanswered(error: Exception) -> bool:
    return is_rate_limit(error) or bool(re.search("Max retries exceeded|TimeoutError", _with_causes(error)))


def _with_causes(error: BaseException) -> str:
    """Databricks' SDK gives up with a `TimeoutError`, of which the server's answer is only the cause."""
    return f"{type(error).__name__}: {error}\n{_with_causes(error.__cause__) if error.__cause__ else ''}"


def patiently(request: Callable[[], T]) -> T:
    """Wait out a rate limit."""
    for pause in _PAUSES:
        try:
            return request()
        except Exception as error:
            if not is_rate_limit(error):
                raise
        time.sleep(pause)
    return request()


def _figures(result: ResultData) -> dict[str, float]:
    figures = {name: getattr(result, name) for name in _EFFECTS} | headline_figures(result)
    figures |= {bound: getattr(result.interval, bound) for bound in _BOUNDS}
    for method, interval in result.intervals.items():
        figures |= {f"{method}.{bound}": getattr(interval, bound) for bound in _BOUNDS}
    for row in records(result.outcomes):  # by position, since a column's name may be no valid key
        figures |= {
            f"outcomes.{row['position']}.{name}": value for name, value in row.items() if name != "position"
        }
    for row in result.launches.head(_MOST_LAUNCHES).to_dict(
        "records"
    ):  # by position, since a launch's name is the user's text
        figures |= {f"launches.{row['position']}.{name}": row[name] for name in _OF_LAUNCHES}
    figures |= {f"diagnostics.{name}": value for name, value in result.diagnostics.items()}
    return {
        name: float(value)
        for name, value in figures.items()
        if isinstance(value, int | float) and math.isfinite(value)
    }


@contextmanager
def _quietly() -> Iterator[None]:
    added = {name: value for name, value in _IMPATIENT.items() if name not in os.environ}
    os.environ.update(added)
    disabled = logging.root.manager.disable
    logging.disable(max(disabled, logging.ERROR))
    _forget_databricks_client()
    try:
        yield
    finally:
        logging.disable(disabled)
        for name in added:
            os.environ.pop(name, None)
        _forget_databricks_client()


def _forget_databricks_client() -> None:
    """MLflow caches one, with the patience that it was made with. A notebook's and ours must not mix."""
    with suppress(ImportError, AttributeError):
        from mlflow.utils.rest_utils import get_workspace_client

        get_workspace_client.cache_clear()
