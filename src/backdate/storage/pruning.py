"""Remove old runs, and what dead attempts left, from an output.

One commit to `runs` takes the old runs out of every reader's sight, and carries a note of them. The rest is
cleared after it, and their rows and files in `intervals` go last. So a prune that is killed leaves only what no
reader sees, and the next one finds it by that note.
"""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

from backdate.core.errors import InputError, count, some
from backdate.core.masking import without_password
from backdate.results.schemas import KEYS
from backdate.runtime.spark_session import first_line
from backdate.storage import attempts
from backdate.storage.retention import Retention, Run
from backdate.storage.runs import refuse_newer
from backdate.storage.store import FIRST, Store, folder_lock, side_by_side
from backdate.storage.tracking import Tracker, is_unanswered, patiently

_COLUMNS = [
    *("run_id", "attempt_id", "study", "finished_at", "last_period", "settings", "mlflow_run_id"),
    *("format_version", "package_version"),
]
_NOTE = "backdate pruned "
_RUNS_PER_COMMIT = 200  # keeps its predicate and its note short

Logged = dict[str, tuple[str | None, str | None]]
"""For each attempt, its MLflow run and its `tracking_uri`."""


@dataclass(frozen=True)
class Pruning:
    """What a prune would remove."""

    old: list[Run]
    kept: int
    dead: Logged
    """Attempts that have left rows, files or scratch tables, and will never be a finished run."""
    scratch: list[str]


def survey(store: Store, retention: Retention) -> Pruning:
    """Find what would go, and change nothing."""
    scratch = store.scratch_tables()
    seen = {
        *store.attempts(FIRST),
        *store.attempts_with_files(),
        *scratch.values(),
        *attempts.marks(store.folder),
    }
    if not seen and not store.has("runs"):
        raise InputError(f"There is no run in {store.location!r}. Give the `output` of an earlier run.")
    # An attempt can finish and die at any moment, so `runs` is read only once it is known who is dead.
    seen = set(filter(attempts.ATTEMPT_ID.fullmatch, seen))
    ended = {each for each in seen if attempts.is_dead(store.folder, each)}
    rows = store.read("runs", None, _COLUMNS).to_pylist() if store.has("runs") else []
    rows = [row for row in rows if attempts.ATTEMPT_ID.fullmatch(row["attempt_id"] or "")]
    for row in rows:
        refuse_newer(row)
    runs = {row["run_id"]: row for row in sorted(rows, key=lambda row: row["attempt_id"])}
    finished = {run["attempt_id"] for run in runs.values()}
    dead = {row["attempt_id"]: _logged(row) for row in rows if row["attempt_id"] not in finished}
    if unfinished := seen - finished - dead.keys():
        noted = _noted(store)
        dead |= {each: noted.get(each, (None, None)) for each in unfinished & (ended | noted.keys())}
    old = retention.old(runs.values())
    over = {*dead, *ended, *(run["attempt_id"] for run in old)}
    return Pruning(old, len(runs) - len(old), dead, [name for name, each in scratch.items() if each in over])


def prune(store: Store, found: Pruning, tracking_uris: Sequence[str] = ()) -> tuple[Pruning, list[str]]:
    """Remove what `survey` found. Returns what went, and warnings about what MLflow or another owner keeps.

    A run is looked for at `tracking_uris` where its own settings do not lead to it.
    """
    going = found.dead | {run["attempt_id"]: _logged(run) for run in found.old}
    servers, ids = _Servers(store.folder, tracking_uris), list(going)
    undropped = _drop_scratch(store, found.scratch)
    for start in range(0, len(ids), _RUNS_PER_COMMIT):
        batch = {each: going[each] for each in ids[start : start + _RUNS_PER_COMMIT]}
        _clear(store, ["runs"], batch, _NOTE + json.dumps(batch))
        for attempt_id, (run, uri) in batch.items():
            if run:
                servers.remove(run, attempt_id, uri)
        _clear(store, [name for name in KEYS if name != FIRST], batch)
        _clear(store, [FIRST], batch)
    for attempt_id, mark in attempts.marks(store.folder).items():
        if attempt_id in going:
            mark.unlink(missing_ok=True)
    gone = replace(found, scratch=[name for name in found.scratch if name not in undropped])
    return gone, [*undropped.values(), *servers.warnings()]


def _drop_scratch(store: Store, names: Iterable[str]) -> dict[str, str]:
    """Returns a warning for each table that stays. In a catalog, only its owner or the schema's may drop one."""
    warnings = {}
    for name in names:
        try:
            store.drop_scratch(name)
        except Exception as error:
            cause = without_password(first_line(error))
            warnings[name] = f"Could not drop the scratch table {name}: {cause}. Its owner can drop it."
    return warnings


def _clear(store: Store, tables: Iterable[str], attempt_ids: Logged, note: str | None = None) -> None:
    def clear(name: str) -> None:
        if store.has(name):
            store.delete(name, attempt_ids, note)
            store.vacuum(name, attempt_ids)
        else:
            store.remove_files(name, attempt_ids)

    with folder_lock(store.folder):
        side_by_side(partial(clear, name) for name in tables)


def _logged(run: Run) -> tuple[str | None, str | None]:
    uri = json.loads(run["settings"]).get("tracking_uri")
    return run["mlflow_run_id"], uri and without_password(uri)


def _noted(store: Store) -> Logged:
    """What earlier prunes set out to remove."""
    notes = [note for note in store.notes("runs") if note.startswith(_NOTE)] if store.has("runs") else []
    return {each: (run, uri) for note in notes for each, (run, uri) in json.loads(note[len(_NOTE) :]).items()}


class _Servers:
    """The MLflow servers of an output's runs. Trouble with one does not keep a run in the tables."""

    def __init__(self, folder: Path | None, others: Sequence[str]) -> None:
        self._others = others
        self._tracker = cache(lambda uri: Tracker(uri, None, folder))
        self._down: dict[str | None, Exception] = {}
        self._left: dict[str, list[str]] = defaultdict(list)

    def remove(self, run: str, attempt_id: str, own: str | None) -> None:
        for uri in dict.fromkeys([own, *self._others]):
            tracker = self._tracker(uri)
            try:
                if uri in self._down:
                    raise self._down[uri]
                return patiently(partial(tracker.remove, run, attempt_id))
            except Exception as error:
                cause = f"{tracker.uri}: {tracker.describe(error)}".replace(run, "...")
                if is_unanswered(error):
                    self._down[uri] = error
        self._left[cause].append(run)

    def warnings(self) -> list[str]:
        return [
            f"Could not remove {count(len(runs), 'run')} ({some(runs)}) from MLflow at {cause}."
            for cause, runs in self._left.items()
        ]
