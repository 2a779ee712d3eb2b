"""A result as a row of `runs`, and a stored run as a result."""

from __future__ import annotations

import json
from dataclasses import dataclass, fields
from datetime import UTC, datetime
from importlib import metadata
from typing import Any

import numpy as np
import pyarrow as pa

from backdate.core.errors import InputError, did_you_mean
from backdate.core.findings import Finding, uncoded
from backdate.core.masking import without_password
from backdate.fitting.totals import ALL
from backdate.inference.interval import Interval
from backdate.results.answer import answer
from backdate.results.data import ResultData
from backdate.results.outcomes import worst_guardrail
from backdate.results.scales import headline_figures, look_figures
from backdate.results.schemas import FORMAT_VERSION, OPTIONAL, SCHEMAS, as_frame
from backdate.results.trust import trust
from backdate.settings import Settings
from backdate.storage.attempts import Attempts
from backdate.storage.store import Store

_SHARED = [
    "run_id",
    "metric",
    "n_treated",
    "n_donors",
    "n_left_out",
    "total_effect",
    "mean_effect",
    "relative_effect",
    "lift",
    "spend",
]


@dataclass(frozen=True)
class Origin:
    """Where a run's data came from and where it was fitted."""

    engine: str
    source: str
    input_version: str | None
    last_period: str


def run_row(result: ResultData, origin: Origin, attempt_id: str) -> dict[str, Any]:
    """The row of `runs`, without an MLflow run id."""
    study = result.study
    return (
        {name: getattr(result, name) for name in _SHARED}
        | vars(origin)
        | headline_figures(result)
        | look_figures(result)
        | {
            "source": without_password(origin.source),
            "attempt_id": attempt_id,
            "study": study.name,
            "finished_at": datetime.now(UTC),
            "format_version": FORMAT_VERSION,
            "package_version": metadata.version("backdate"),
            "estimator": study.estimator,
            "method": result.interval.method,
            "alpha": study.alpha,
            "trust": trust(result).grade.code,
            "guardrail": worst_guardrail(result),
            "warnings": result.warnings,
            "answer": answer(result),
            "settings": json.dumps(study.to_dict()),
            "diagnostics": json.dumps(result.diagnostics),
            "placebo_draws": result.placebo_draws,
        }
    )


def as_table(row: dict[str, Any]) -> pa.Table:
    return pa.Table.from_pylist([row], SCHEMAS["runs"])


def find_run(store: Store, run_id: str | None) -> dict[str, Any]:
    """The `runs` row of `run_id`, or of the run that finished last."""
    exists = store.has("runs")
    runs = store.read("runs", None, ["run_id", "attempt_id", "finished_at"]).to_pylist() if exists else []
    if not runs:
        raise InputError(
            f"There is no finished run in {store.location!r}. Give the `output` of an earlier run."
        )
    run_id = max(runs, key=lambda run: run["finished_at"])["run_id"] if run_id is None else run_id
    attempts = [run["attempt_id"] for run in runs if run["run_id"] == run_id]
    if not attempts:
        hint = did_you_mean(run_id, (run["run_id"] for run in runs))
        raise InputError(f"There is no finished run {run_id!r} in {store.location!r}.{hint}")
    stored = read_rows(store, "runs", run_id, max(attempts)).to_pylist()[0]
    refuse_newer(stored)
    return dict.fromkeys(SCHEMAS["runs"].names) | stored


def refuse_newer(row: dict[str, Any]) -> None:
    if row["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"Run {row['run_id']!r} was written by backdate {row['package_version']} in a newer format. "
            "Upgrade backdate."
        )


def mlflow_runs(store: Store, run_id: str) -> list[str]:
    """The MLflow runs of a run id's finished attempts."""
    if not store.has("runs"):
        return []
    return list(filter(None, store.read("runs", Attempts.of_run(run_id), ["mlflow_run_id"])[0].to_pylist()))


def read_rows(store: Store, name: str, run_id: str, attempt_id: str) -> pa.Table:
    """One attempt's rows of a table. Columns that came with a later format than the table's are absent."""
    if name in OPTIONAL and not store.has(name):
        return SCHEMAS[name].empty_table()
    rows = store.read(name, Attempts.only(attempt_id))
    if not len(rows) and attempt_id not in store.attempts("runs", run_id):
        raise InputError(f"Run {run_id!r} has been replaced or deleted since. Open it again with `load_run`.")
    return rows


def stored_result(store: Store, row: dict[str, Any]) -> ResultData:
    """The result behind a row of `runs`. Its frames are read when first used."""

    def load(name: str) -> Any:
        return as_frame(name, read_rows(store, name, row["run_id"], row["attempt_id"]), row["run_id"])

    known = {spec.name for spec in fields(Settings)}
    study = Settings(**{name: value for name, value in json.loads(row["settings"]).items() if name in known})
    stored = read_rows(store, "intervals", row["run_id"], row["attempt_id"]).to_pylist()
    overall = {each["method"]: each for each in stored if each["segment"] == ALL}
    diagnostics = json.loads(row["diagnostics"])
    coded = [Finding(each.code, each.message, each.severity) for each in load("findings").itertuples()]
    return ResultData(
        **{name: row[name] for name in _SHARED},
        study=study,
        intervals={name: _interval(overall[name]) for name in study.intervals},
        _findings=tuple(coded or uncoded(row["warnings"], diagnostics.get("routine_warnings", ()))),
        diagnostics=diagnostics,
        placebo_draws=np.array(row["placebo_draws"], dtype=float),
        _load=load,
    )


def _interval(row: dict[str, Any]) -> Interval:
    members: dict[str, Any] = {spec.name: row.get(spec.name) for spec in fields(Interval)}
    members["rough"] = bool(members["rough"])
    return Interval(**members)
