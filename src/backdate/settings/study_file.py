"""Read a YAML study file into keyword arguments for `Study`."""

from __future__ import annotations

import codecs
import os
import re
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any

import yaml

from backdate.core.errors import InputError, did_you_mean
from backdate.settings.fields import Settings

_MAX_BYTES = 16 * 2**20
_NULLS = ("", "~", "null", "Null", "NULL")
_LISTS = ("time", *(spec.name for spec in fields(Settings) if isinstance(spec.default, tuple)))
_FILE_ENDINGS = "csv|tsv|txt|tab|gz|bz2|xz|zip|xlsx|xlsm|xlsb|xls|ods|parquet|pq|json|jsonl|ndjson|delta|dta"
_CATALOG_NAME = re.compile(r"(`[^`]+`|[\w-]+)(\.(`[^`]+`|[\w-]+)){1,2}")


def read_study_file(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Return the file's settings. Values stay text as typed: NO is Norway, and 007 keeps its zeros."""
    file = Path(path).expanduser()
    known = [spec.name for spec in fields(Settings)]
    values: dict[str, Any] = {}
    lines: dict[str, int] = {}
    problems = []
    for key, node in _entries(_read_text(file), file):
        line = key.start_mark.line + 1
        name = re.sub(r"[-\s]+", "_", str(key.value).strip().lstrip("-").lower())
        if name not in known:
            hint = did_you_mean(name, known) or " See `backdate run --help` for the settings."
            problems.append(f"Line {line} of {file}: there is no setting {key.value!r}.{hint}")
        elif name in lines:
            problems.append(f"{file} sets `{name}` twice, on lines {lines[name]} and {line}. Keep one.")
        else:
            lines[name] = line
            try:
                values[name] = _value(name, node)
            except InputError as error:
                problems.append(f"Line {line} of {file}: {error}")
    if problems:
        raise InputError("\n".join(problems))
    values = {name: value for name, value in values.items() if value is not None}
    for name in ("data", "assignments", "launches", "output"):
        if name in values:
            values[name] = _resolve(values[name], file.parent, may_be_file=name != "output")
    return {"name": file.stem} | values


def _read_text(file: Path) -> str:
    try:
        with file.open("rb") as stream:
            raw = stream.read(_MAX_BYTES + 1)
    except OSError as error:
        hint = did_you_mean(file.name, [other.name for other in file.parent.glob("*.y*ml") if other != file])
        raise InputError(f"The study file {file} cannot be read: {error.strerror}.{hint}") from None
    if len(raw) > _MAX_BYTES:
        raise InputError(f"{file} is too large for a study file. Name a panel with `--data`.")
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return raw.decode("utf-32", errors="replace")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", errors="replace")
    if 0 in raw[:2]:
        return raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le", errors="replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


def _entries(text: str, file: Path) -> list[tuple[yaml.Node, yaml.Node]]:
    """Parse to nodes rather than values, which keeps the lines, repeated keys and every scalar's text."""
    try:
        documents = list(yaml.compose_all(_repair(text), yaml.BaseLoader))
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        where = f"Line {mark.line + 1} of {file}" if mark else str(file)
        raise InputError(
            f"{where} is not valid YAML: {getattr(error, 'problem', None) or 'it is not plain text'}. "
            "Write `setting: value` on each line, and single quotes around special characters."
        ) from None
    documents = [document for document in documents if document.value != ""]
    if len(documents) > 1:
        raise InputError(f"{file} holds {len(documents)} YAML documents. Keep one study in each file.")
    if not documents or not isinstance(documents[0], yaml.MappingNode):
        raise InputError(
            f"{file} is not a study file: it needs lines such as `outcome: sales`. For a panel use `--data`."
        )
    return list(documents[0].value)


def _repair(text: str) -> str:
    """Accept what people type and YAML forbids: tabs, no-break spaces, curly quotes, a bare %d/%m/%Y."""
    text = re.sub(r"\r\n?", "\n", text).rstrip("\x1a\0")
    text = re.sub(r"(?m)^[ \t\u00a0]+", lambda found: found[0].replace("\u00a0", " ").expandtabs(4), text)
    text = re.sub(r"(?m)(^[\w -]+:|^ *-)[ \t\u00a0]+", r"\1 ", text)
    text = re.sub(r"(?m)[ \t\u00a0]+(#|$)", r" \1", text)
    text = re.sub(r"(?m)(: |- |\[|, ?)[“„‘]([^\n\"“”]*?)[”“’](?= *(?:[,\]#]|$))", r'\1"\2"', text)
    return re.sub(r"(?m)^([\w -]+: )(%[^'#\n]*?|,)(?= +#| *$)", r"\1'\2'", text)


def _value(name: str, node: yaml.Node) -> Any:
    if isinstance(node, yaml.ScalarNode):
        return None if not node.style and node.value in _NULLS else node.value.strip()
    if name == "guardrails":
        return list(_limits(node))
    if name not in _LISTS:
        raise InputError(f"`{name}` takes a single value.")
    if name == "skip_periods" and isinstance(node, yaml.SequenceNode):
        return [item for item in map(_period_or_range, node.value) if item]
    if isinstance(node, yaml.MappingNode) or not all(
        isinstance(item, yaml.ScalarNode) for item in node.value
    ):
        raise InputError(f"`{name}` takes a plain list, such as [a, b]. Quote a name that contains ': '.")
    return [item.value.strip() for item in node.value if item.value.strip()]


def _limits(node: yaml.Node) -> Iterator[str]:
    """A mapping, or a list of them, as column=limit. A column that comes twice is then noticed."""
    if isinstance(node, yaml.ScalarNode):
        yield node.value
    elif isinstance(node, yaml.SequenceNode):
        yield from (limit for item in node.value for limit in _limits(item))
    elif all(isinstance(part, yaml.ScalarNode) for pair in node.value for part in pair):
        yield from (f"{column.value}={limit.value}" for column, limit in node.value)
    else:
        raise InputError("`guardrails` takes one limit for each column, such as {margin: -0.02}.")


def _period_or_range(node: yaml.Node) -> str:
    ends = node.value if isinstance(node, yaml.SequenceNode) and len(node.value) == 2 else [node]
    if not all(isinstance(end, yaml.ScalarNode) for end in ends):
        raise InputError("`skip_periods` takes periods, and pairs of first and last such as [[3, 5], 9].")
    return "..".join(end.value.strip() for end in ends)


def _resolve(value: str, folder: Path, *, may_be_file: bool) -> str:
    """Anchor a relative path at the study file. Leave addresses and names such as main.sales.weekly alone."""
    if not value or re.match(r"[A-Za-z][\w+.-]*:[/\\]", value):
        return value
    path = folder / Path(value).expanduser()
    if os.path.exists(path):
        return str(path)
    if _CATALOG_NAME.fullmatch(value) and not (
        may_be_file and re.search(rf"\.({_FILE_ENDINGS})$", value, re.I)
    ):
        return value
    return str(folder / Path(value.replace("\\", "/")).expanduser())
