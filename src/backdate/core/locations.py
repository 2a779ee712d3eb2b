"""Tell catalog names from paths, and quote them."""

from __future__ import annotations

import difflib
import glob
import os
import re
from pathlib import Path
from urllib.parse import unquote, urlparse

from backdate.core.errors import InputError
from backdate.core.masking import is_masked
from backdate.core.masking import without_password as without_password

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
    "dta",
    "xlsb",
    "bz2",
    "xz",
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
    return is_dotted(location) and not _ends_like_a_file(location)


def is_dotted(location: str) -> bool:
    """Whether this has the form of a catalog name, and no file or folder has it."""
    dotted = re.fullmatch(rf"(?:{_PART})(?:\.(?:{_PART})){{1,2}}", location)
    return bool(dotted) and not os.path.exists(location)


def _ends_like_a_file(location: str) -> bool:
    """A mistyped ending counts: its letters out of order, or close to that of a file with the same stem."""
    stem, ending = location.rsplit(".", 1)
    ending = ending.lower()
    shuffled = [known for known in _FILE_ENDINGS if known[0] == ending[0] and sorted(known) == sorted(ending)]
    beside = {Path(name).suffix[1:].lower() for name in glob.glob(glob.escape(stem) + ".*")} & _FILE_ENDINGS
    return (
        ending in _FILE_ENDINGS
        or bool(shuffled and "." not in stem)
        or bool(difflib.get_close_matches(ending, beside, cutoff=0.65))
    )


def as_output(location: str, on_spark: bool = False) -> str:
    """An output in a spelling that can only be read one way. Raises `InputError` on one that cannot work.

    A name such as main.delta is a schema where Spark is asked for, and elsewhere could be a folder too.
    """
    if is_dotted(location) and not is_catalog_name(location):
        catalog, schema = location.rsplit(".", 1)
        if on_spark or on_databricks():
            return f"{catalog}.{quote(schema)}"
        raise InputError(
            f"Output {location!r} could be a folder or a catalog schema. For a folder of Delta tables, "
            f"write ./{location}. For a schema, set `engine: spark`."
        )
    if not is_catalog_name(location) and local_path(location) is None and "?" in location:
        raise InputError(
            f"Output {without_password(location)!r} has a query, which Delta does not read. Leave it out, and give the "
            "credentials in the environment or in Spark's settings."
        )
    return location


def quoted_name(location: str) -> str:
    """A catalog name with every part in backticks, so that SQL reads it as a name and nothing else."""
    return ".".join(part if part.startswith("`") else quote(part) for part in re.findall(_PART, location))


def quote(name: str) -> str:
    """One SQL identifier."""
    return "`" + name.replace("`", "``") + "`"


def local_path(location: str) -> Path | None:
    """The absolute path on this machine, or None for a catalog name or a URI such as s3://bucket/key."""
    refuse_masked(location)
    if location.startswith("file:"):
        return Path(unquote(urlparse(location).path))
    if is_catalog_name(location) or re.match(r"[A-Za-z][\w+.-]+:/", location):
        return None
    return Path(location).expanduser().absolute()


def on_databricks() -> bool:
    return "DATABRICKS_RUNTIME_VERSION" in os.environ


def refuse_masked(location: str) -> None:
    """Raise `InputError` on a URI that came back from a stored run without its secret."""
    if is_masked(location):
        raise InputError(
            f"The password or token in {location!r} is masked, as in every stored run. Give the whole URI again."
        )
