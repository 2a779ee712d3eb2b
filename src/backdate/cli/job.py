"""`backdate-job`: run a set of studies unattended, as a Databricks wheel task or under spark-submit."""

from __future__ import annotations

import argparse
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

from backdate.api.study import Study
from backdate.cli import arguments, prune
from backdate.core.errors import InputError, count, did_you_mean
from backdate.core.locations import as_output, is_catalog_name
from backdate.core.masking import without_password
from backdate.reading.sources import needs_spark
from backdate.runtime.spark_session import first_line
from backdate.storage.retention import Retention

_OVERRIDES = ("output", "as_of", "engine", "tracking_uri", "experiment")


class JobError(RuntimeError):
    """Some of the job's work failed. The rest is done and stored."""


def main(argv: Sequence[str] | None = None) -> None:
    """Run every study, refresh the views and prune. Success is a return: Databricks fails even `sys.exit(0)`."""
    parser = _parser()
    args = parser.parse_args(argv)
    if not args.study:
        parser.error("there is no study to run: give --study a study file or a folder of them")
    # A job parameter that is left blank arrives as `--as-of=`.
    overrides = {name: value for name in _OVERRIDES if (value := (getattr(args, name) or "").strip())}
    run_date = args.run_date.strip() or f"{datetime.now(UTC):%Y-%m-%d}"

    try:
        retention = Retention(keep=args.keep.strip() or None)
    except InputError as error:
        parser.error(str(error))

    failures: list[str] = []
    files: list[Path] = []
    for entry in args.study:
        with _noting_failure(entry, failures):
            files += _study_files(Path(args.root, Path(entry).expanduser()))

    names: dict[str, Path] = {}
    stored: list[Study] = []
    for file in dict.fromkeys(files):
        with _noting_failure(str(file), failures):
            study = Study.from_yaml(file, **overrides)
            if names.setdefault(study.name, file) != file:
                raise InputError(
                    f"{names[study.name]} is also named {study.name!r}, and one would replace the other's "
                    "run. Give each study its own `name`."
                )
            stored.append(_run(study, run_date))

    outputs = {str(study.output): study for study in stored}
    for output in filter(is_catalog_name, outputs):
        with _noting_failure(f"The views in {output}", failures):
            _complete_schema(output)

    uris = [study.tracking_uri for study in stored if study.tracking_uri]
    for output, study in outputs.items():
        with _noting_failure(f"Pruning {without_password(output)}", failures):
            engine = study.engine or ("spark" if needs_spark(study.data) else None)  # as the fit chose
            prune.report(output, engine, retention, apply=True, tracking_uris=uris)

    summary = f"Stored {count(len(stored), 'run')}"
    if failures:
        raise JobError("\n".join([f"{summary}, with {count(len(failures), 'failure')}:", *failures]))
    print(f"{summary}.", flush=True)


def _parser() -> argparse.ArgumentParser:
    parser = arguments.Parser(
        prog="backdate-job",
        description="Run a set of studies and store their results. One that fails does not stop the rest.",
        epilog="A setting given here replaces that of every study file. A blank one counts as not given.",
        allow_abbrev=False,
    )
    parser.add_argument(
        "--study",
        action="extend",
        type=arguments._items,
        metavar="LIST",
        help="study files, or folders of .yml and .yaml studies; takes commas and may repeat",
    )
    parser.add_argument("--root", default="", metavar="DIR", help="where relative --study paths start")
    parser.add_argument(
        "--run-date",
        default="",
        metavar="X",
        help="names the runs that have no as_of; a retry passes the same one (default: today in UTC)",
    )
    parser.add_argument(
        "--keep",
        default="",
        metavar="N",
        help="afterwards, remove all but the N latest runs of every study in the output (default: keep all, "
        "and remove only what dead attempts left)",
    )
    arguments.add_settings(parser, _OVERRIDES)
    return parser


def _study_files(path: Path) -> list[Path]:
    if not path.exists():
        hint = did_you_mean(path.name, (other.name for other in path.parent.glob("*")))
        raise InputError(f"There is no study file or folder at {path.absolute()}.{hint}")
    if not path.is_dir():
        return [path.resolve()]
    files = sorted(file.resolve() for file in path.glob("[!.]*") if file.suffix.lower() in (".yml", ".yaml"))
    if not files:
        raise InputError(f"The folder {path} holds no .yml or .yaml file. Subfolders are not searched.")
    return files


def _run(study: Study, run_date: str) -> Study:
    """Fit and store one study, under an id that only a repeat of the same look shares. Returns it as run."""
    if study.output is None:
        raise InputError("The results would be lost. Give `--output`, or `output` in the study file.")
    study = study.replace(output=as_output(study.output, study.engine == "spark"))
    run_id = f"{study.name}-run-{run_date}" if study.as_of is None else f"{study.name}-as-of-{study.as_of}"
    print(f"== {run_id}", flush=True)
    print(study.fit(run_id=run_id), end="\n\n", flush=True)
    return study


def _complete_schema(output: str) -> None:
    """Whoever creates a table or a view owns it, so the job creates them all before another writer can."""
    from backdate.storage.opening import open_store
    from backdate.storage.views import create_views

    store = open_store(output, "spark")
    with store.explaining():
        store.create_tables()
        create_views(output)


@contextmanager
def _noting_failure(what: str, failures: list[str]) -> Iterator[None]:
    """Report an error at once, add it to `failures` and go on."""
    try:
        yield
    except InputError as error:
        failures.append(f"{what}: {without_password(str(error))}")
        print(f"Error: {failures[-1]}", file=sys.stderr, flush=True)
    except Exception as error:
        failures.append(f"{what}: {type(error).__name__}: {without_password(first_line(error))}")
        print(without_password(traceback.format_exc()), file=sys.stderr, flush=True)
