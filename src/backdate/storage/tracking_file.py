"""MLflow's SQLite file, and the folder of artifacts beside it."""

from __future__ import annotations

import os
import tempfile
from functools import cache
from pathlib import Path

from backdate.core.errors import InputError


def default_uri(folder: Path) -> str:
    return f"sqlite:///{folder.as_posix()}/mlflow.db"


def database_of(uri: str) -> Path | None:
    """The file of a SQLite URI, and None for any other."""
    from sqlalchemy import make_url

    return Path(make_url(uri).database or "").absolute() if uri.startswith("sqlite:///") else None


def artifacts_beside(database: Path) -> Path:
    return database.parent / "mlartifacts"


def create(database: Path) -> None:
    """Make the file, unless it has content. It appears whole or not at all: MLflow cannot open half of one."""
    if database.exists() and database.stat().st_size:
        database.open("ab").close()  # MLflow would try for minutes to open one that it may not
        return
    draft = database.with_name(f".{database.name}.new")
    draft.write_bytes(_blank())
    if database.exists() and database.stat().st_size:  # another writer's, where the folder has no locks
        draft.unlink(missing_ok=True)
    else:
        os.replace(draft, database.resolve())


@cache
def _blank() -> bytes:
    """A file without runs. MLflow takes seconds to make one, since it replays every migration of its tables."""
    import mlflow

    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as elsewhere:
        uri = default_uri(Path(elsewhere))
        mlflow.MlflowClient(uri, registry_uri=uri).get_experiment_by_name("Default")
        return Path(elsewhere, "mlflow.db").read_bytes()


def check_folder(folder: Path) -> None:
    if "?" in str(folder):
        raise InputError("MLflow cannot keep a database in a folder with a '?' in its path")
