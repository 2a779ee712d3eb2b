"""Log runs to MLflow."""

from __future__ import annotations

import json
import logging
import math
import os
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from backdate.core.errors import InputError
from backdate.core.locations import on_databricks, without_password
from backdate.readout import page
from backdate.results.as_json import as_json
from backdate.results.data import ResultData
from backdate.settings import Settings
from backdate.storage.store import folder_lock

_EFFECTS = ("relative_effect", "lift", "total_effect", "mean_effect", "n_treated", "n_donors", "n_left_out")
_BOUNDS = ("estimate", "low", "high", "p_value", "critical_value")
_TAGS = ("run_id", "attempt_id", "study", "answer", "engine", "source", "input_version", "metric")
_LONGEST_VALUE = 5000
# MLflow's own retries would keep a run waiting for many minutes on a server that is down.
_IMPATIENT = {
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "30",
}


class Tracker:
    """One MLflow experiment. It leaves MLflow's global state, such as a notebook's active run, alone."""

    def __init__(self, settings: Settings, folder: Path | None) -> None:
        """Reach the server and the experiment, or raise `InputError`. `folder` is the output, if it is one."""
        os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
        import mlflow

        uri = settings.tracking_uri or (mlflow.get_tracking_uri() if mlflow.is_tracking_uri_set() else None)
        uri = uri or ("databricks" if on_databricks() else _default_uri(folder or Path.cwd()))
        self.uri = without_password(uri)
        database = _sqlite_file(uri)
        name = settings.experiment or ("/Shared/backdate" if uri.startswith("databricks") else "backdate")
        try:
            if database:
                database.parent.mkdir(parents=True, exist_ok=True)
                database.open("ab").close()
            # Two processes that set up a new database at once would both run its migrations.
            with _quietly(), folder_lock(database.parent if database else None):
                # Without a registry URI, MLflow asks Spark for one, which serverless compute refuses.
                self._client = mlflow.MlflowClient(uri, registry_uri=uri)
                self._experiment = self._find_experiment(
                    name, (database.parent / "mlartifacts").as_uri() if database else None
                )
        except Exception as error:
            raise InputError(
                f"Cannot use MLflow at {self.uri}: {describe(error)}. Check `tracking_uri` and `experiment`."
            ) from None

    def start(self, row: Mapping[str, Any]) -> str:
        """Open an MLflow run for a row of `runs` and return its id."""
        tags = {f"backdate.{name}": row[name][:_LONGEST_VALUE] for name in _TAGS if row[name] is not None}
        with _quietly():
            return str(
                self._client.create_run(self._experiment, tags=tags, run_name=row["run_id"]).info.run_id
            )

    def finish(self, mlflow_run_id: str, result: ResultData) -> None:
        """Log the result and close the run. Keys are fixed names: users' text goes into values only."""
        from mlflow.entities import Metric, Param

        now, settings = int(time.time() * 1000), result.study.to_dict()
        params = [
            Param(name, (",".join(value) if isinstance(value, list) else str(value))[:_LONGEST_VALUE])
            for name, value in settings.items()
        ]
        metrics = [Metric(name, value, now, 0) for name, value in _figures(result).items()]
        with _quietly(), tempfile.TemporaryDirectory() as folder:
            self._client.log_batch(mlflow_run_id, metrics=metrics, params=params)
            Path(folder, "settings.json").write_text(json.dumps(settings, indent=2))
            Path(folder, "result.json").write_text(json.dumps(as_json(result), indent=2))
            Path(folder, "bootstrap_draws.csv").write_text(
                "\n".join(["placebo_effect", *map(str, result.placebo_draws), ""])
            )
            Path(folder, "readout.html").write_text(page(result), encoding="utf-8")
            self._client.log_artifacts(mlflow_run_id, folder)
            self._client.set_terminated(mlflow_run_id)

    def mark_replaced(self, earlier: list[str], mlflow_run_id: str) -> None:
        for old in earlier:
            with _quietly(), suppress(Exception):  # it may be deleted, or on another server
                self._client.set_tag(old, "backdate.replaced_by", mlflow_run_id)

    def _find_experiment(self, name: str, artifacts: str | None) -> str:
        from mlflow.exceptions import MlflowException

        if (experiment := self._client.get_experiment_by_name(name)) is None:
            try:
                return str(self._client.create_experiment(name, artifacts))
            except MlflowException:  # perhaps another run has just created it
                if (experiment := self._client.get_experiment_by_name(name)) is None:
                    raise
        if experiment.lifecycle_stage != "active":
            raise InputError(f"experiment {name!r} is deleted")
        return str(experiment.experiment_id)


def describe(error: Exception) -> str:
    """The gist of an MLflow error."""
    gist = (str(error).strip() or type(error).__name__).splitlines()[0]
    return (
        "the server does not answer"
        if "Max retries exceeded" in gist
        else without_password(gist)[:300].rstrip(".")
    )


def _figures(result: ResultData) -> dict[str, float]:
    figures = {name: getattr(result, name) for name in _EFFECTS}
    figures |= {bound: getattr(result.interval, bound) for bound in _BOUNDS}
    for method, interval in result.intervals.items():
        figures |= {f"{method}.{bound}": getattr(interval, bound) for bound in _BOUNDS}
    figures |= {f"diagnostics.{name}": value for name, value in result.diagnostics.items()}
    return {
        name: float(value)
        for name, value in figures.items()
        if isinstance(value, int | float) and math.isfinite(value)
    }


def _default_uri(folder: Path) -> str:
    if "?" in str(folder):
        raise InputError(f"MLflow cannot keep its database in {folder}, which has a '?'. Set `tracking_uri`.")
    return f"sqlite:///{folder.as_posix()}/mlflow.db"


def _sqlite_file(uri: str) -> Path | None:
    from sqlalchemy import make_url

    return Path(make_url(uri).database or "").absolute() if uri.startswith("sqlite:///") else None


@contextmanager
def _quietly() -> Iterator[None]:
    added = {
        name: value
        for name, value in (_IMPATIENT | {"MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true"}).items()
        if name not in os.environ
    }
    os.environ.update(added)
    disabled = logging.root.manager.disable
    logging.disable(max(disabled, logging.WARNING))
    try:
        yield
    finally:
        logging.disable(disabled)
        for name in added:
            os.environ.pop(name, None)
