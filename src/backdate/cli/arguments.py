"""Flags and output that the commands share. A study's flags are made from its fields."""

from __future__ import annotations

import argparse
import csv
import json
import os
import sys
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from itertools import chain, groupby
from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any

from backdate.api.study import Study
from backdate.core.errors import InputError, some
from backdate.core.findings import Finding
from backdate.core.masking import without_password
from backdate.settings.checks import flag, lift_limits

if TYPE_CHECKING:
    import pandas as pd

    from backdate.api.result import Result

_GROUPS = {
    "data": "the panel: a row per unit and period",
    "treatment": "who was treated and when: give it in one way",
    "campaign": "how the campaign ran, and what it cost",
    "model": "the model",
    "intervals": "the intervals",
    "cleaning": "messy input",
    "running": "where it runs and what it writes",
}
_INSTEAD = {
    "onset": "For several onsets give each its own --treated, or use --assignments.",
    "end": "For several ends use --end-column.",
    "outcome": "For more outcomes use --other-outcomes.",
    "data": "To read several files as one, put them in a folder and name that.",
    "time": "For two columns write --time year,week.",
}


class Parser(argparse.ArgumentParser):
    """Says so when a flag overrides an earlier one, and reads `--treated A --onset X --treated B --onset Y`."""

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        given: list[tuple[str, Any]] = []
        self._given = given

        class Store(argparse.Action):
            def __call__(
                self, parser: Any, namespace: Any, value: Any, option_string: str | None = None
            ) -> None:
                given.append((self.dest, value))
                setattr(namespace, self.dest, value)

        class Extend(argparse.Action):
            def __call__(
                self, parser: Any, namespace: Any, value: Any, option_string: str | None = None
            ) -> None:
                given.append((self.dest, tuple(value)))
                setattr(namespace, self.dest, [*(getattr(namespace, self.dest) or ()), *value])

        for name, action in ((None, Store), ("store", Store), ("extend", Extend)):
            self.register("action", name, action)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        self._given.clear()
        namespace, unknown = super().parse_known_args(args, namespace)
        waves = None if "assignments" in dict(self._given) else _waves(self._given)
        if waves is not None:
            namespace.assignments, namespace.treated, namespace.onset = waves, None, None
        for name in dict(self._given):
            values = [value for other, value in self._given if other == name and value != ""]
            if isinstance(dict(self._given)[name], tuple) or (name == "onset" and waves is not None):
                continue
            final = getattr(namespace, name)
            if lost := [value for value in values if value != final]:
                message = (
                    f"--{name.replace('_', '-')} is given more than once but takes one value, so {str(final)!r} "
                    f"counts and {some(lost)} does not. {_INSTEAD.get(name, 'Give it once.')}"
                )
                message = without_password(message)
                print(f"Warning: {message}", file=sys.stderr, flush=True)
                vars(namespace).setdefault("_overridden", []).append(message)
        return namespace, unknown


def _waves(given: list[tuple[str, Any]]) -> pd.DataFrame | None:
    """Return assignments when `--treated` and several `--onset` alternate, whichever comes first."""
    runs = [
        (name, [value for _, value in run])
        for name, run in groupby((each for each in given if each[0] in ("treated", "onset")), itemgetter(0))
    ]
    units = [list(chain(*values)) for name, values in runs if name == "treated"]
    onsets = [values for name, values in runs if name == "onset"]
    if len(units) != len(onsets) or len({*chain(*onsets)}) < 2 or any(len(each) > 1 for each in onsets):
        return None
    if len(set(chain(*units))) < sum(map(len, units)):
        return None  # The later flags restate the earlier ones.
    import pandas as pd

    rows = [(unit, onset) for wave, (onset,) in zip(units, onsets, strict=True) for unit in wave]
    return pd.DataFrame(rows, columns=["unit", "onset"])


def add_study_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the optional study file and a flag for each setting."""
    parser.usage = "%(prog)s [STUDY.yml] [flags]"
    parser.epilog = (
        "A LIST takes commas and may repeat. Quote an item that has a comma: '\"Austin, TX\",Boston'."
    )
    parser.add_argument("study_file", nargs="?", metavar="STUDY.yml", help="a study file; flags override it")
    add_settings(parser, [spec.name for spec in fields(Study)])


def add_settings(parser: argparse.ArgumentParser, names: Collection[str], defaults: bool = True) -> None:
    """Add a flag for each of the named settings."""
    groups = {name: parser.add_argument_group(title) for name, title in _GROUPS.items()}
    for spec in fields(Study):
        if spec.name in names:
            many = isinstance(spec.default, tuple) or spec.metadata["check"] is lift_limits
            default = ",".join(spec.default) if isinstance(spec.default, tuple) else spec.default
            purpose = spec.metadata["help"] + (
                f" (default: {default})" if defaults and default not in (None, "") else ""
            )
            options: dict[str, Any] = (
                {"action": "extend", "type": _items, "metavar": "LIST"} if many else {"metavar": "X"}
            )
            if spec.metadata["check"] is flag:
                options = {"nargs": "?", "const": True, "metavar": "true|false"}
            groups[spec.metadata["group"]].add_argument(
                f"--{spec.name.replace('_', '-')}", help=purpose.replace("%", "%%"), **options
            )


def add_stored_run_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags that pick a finished run."""
    parser.add_argument(
        "--output", required=True, metavar="X", help="directory or catalog.schema that the run wrote to"
    )
    parser.add_argument("--run-id", metavar="ID", help="which run (default: the one that finished last)")
    parser.add_argument("--engine", choices=("local", "spark"), help="what reads the tables")


def add_answer_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags that `show` reads."""
    parser.add_argument("--json", action="store_true", help="print one JSON object and nothing else")
    parser.add_argument("--html", metavar="FILE", help="also write the readout to this file")


def add_csv_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--csv", metavar="DIR", help="also write the result's tables to this folder as CSV")


def given_settings(args: argparse.Namespace, names: Collection[str] = ()) -> dict[str, Any]:
    """The settings that flags gave, out of `names` or of all."""
    names = names or [spec.name for spec in fields(Study)]
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}


def study_from(args: argparse.Namespace) -> Study:
    """The study of the file, if there is one, with the flags on top."""
    settings = given_settings(args)
    return Study.from_yaml(args.study_file, **settings) if args.study_file else Study(**settings)


def check_writable(path: str | None) -> None:
    """Refuse, before the work, a file that could not be written after it."""
    if not path:
        return
    file = Path(path).absolute()
    if os.path.isdir(file) or not os.path.isdir(file.parent):
        raise InputError(
            f"Cannot write {without_password(path)!r}: give a file name in a folder that exists."
        )
    with _writing(path):
        if not file.exists():
            file.touch()
            file.resolve().unlink()
        elif file.is_file():
            file.open("a").close()


def check_folder(path: str | None) -> None:
    """Refuse, before the work, a folder that could not be made or written to after it."""
    if path and "://" in path:
        raise InputError(
            f"Cannot write {without_password(path)!r}: give a folder on this machine or a volume."
        )
    if path:
        folder = Path(path).expanduser().absolute()
        nearest = next(each for each in (folder, *folder.parents) if os.path.lexists(each))
        with _writing(path):
            tempfile.TemporaryFile(dir=nearest).close()


def show(result: Result, args: argparse.Namespace) -> None:
    """Print the answer on standard output and the warnings on standard error."""
    from backdate.results import terminal

    if args.json:
        own = [Finding("flag_overridden", each, "note") for each in getattr(args, "_overridden", ())]
        print_json(replace(result, _findings=(*own, *result._findings)).to_dict())
    else:
        print(terminal.summary(result, warnings=False), flush=True)
    if result.warnings:
        print("\n" + terminal.warning_lines(result), file=sys.stderr)
    if args.html:
        write_readout(result, args.html)
    if getattr(args, "csv", None):
        with _writing(args.csv):
            result.to_csv(args.csv)
        print(f"The CSV files are in {args.csv}.", file=sys.stderr)


def write_readout(result: Result, path: str) -> None:
    with _writing(path):
        result.to_html(path)
    print(f"The readout is in {path}.", file=sys.stderr)


@contextmanager
def _writing(path: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {without_password(path)!r}: {error.strerror}. Choose another place."
        ) from None


def print_json(content: Any) -> None:
    print(json.dumps(content, indent=2, allow_nan=False), flush=True)


def _items(text: str) -> list[str]:
    return [item.strip() for item in next(csv.reader([text], skipinitialspace=True), []) if item.strip()]
