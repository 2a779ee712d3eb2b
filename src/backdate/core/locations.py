"""Tell catalog names from paths, and quote them."""

from __future__ import annotations

import os
import re
from pathlib import Path
from urllib.parse import unquote, urlparse

_PART = r"`(?:[^`]|``)+`|[\w-]+"
_FILE_ENDINGS = {
    "csv",
    "tsv",
    "tab",
    "txt",
    "gz",
    "zip",
    "xlsx",
    "xlsm",
    "xls",
    "ods",
    "parquet",
    "pq",
    "json",
    "jsonl",
    "ndjson",
    "delta",
    "yml",
    "yaml",
}


def is_catalog_name(location: str) -> bool:
    """Whether this is two or three dotted names, such as main.sales.weekly, and not a file or folder."""
    dotted = re.fullmatch(rf"(?:{_PART})(?:\.(?:{_PART})){{1,2}}", location)
    return (
        bool(dotted)
        and location.rsplit(".", 1)[1].lower() not in _FILE_ENDINGS
        and not os.path.exists(location)
    )


def quoted_name(location: str) -> str:
    """A catalog name with every part in backticks, so that SQL reads it as a name and nothing else."""
    return ".".join(part if part.startswith("`") else quote(part) for part in re.findall(_PART, location))


def quote(name: str) -> str:
    """One SQL identifier."""
    return "`" + name.replace("`", "``") + "`"


def local_path(location: str) -> Path | None:
    """The absolute path on this machine, or None for a catalog name or a URI such as s3://bucket/key."""
    if location.startswith("file:"):
        return Path(unquote(urlparse(location).path))
    if is_catalog_name(location) or re.match(r"[A-Za-z][\w+.-]+:/", location):
        return None
    return Path(location).expanduser().absolute()


def on_databricks() -> bool:
    return "DATABRICKS_RUNTIME_VERSION" in os.environ


def without_password(location: str) -> str:
    """A URI fit for a message or a table."""
    return re.sub(r"(://[^/:@]*):[^/]*@", r"\1:***@", location)
