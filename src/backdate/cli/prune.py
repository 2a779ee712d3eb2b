"""`backdate prune`."""

from __future__ import annotations

import argparse
import sys

from backdate.core.errors import count
from backdate.storage.retention import Retention


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--output", required=True, metavar="X", help="directory or catalog.schema that the runs wrote to"
    )
    rule = parser.add_mutually_exclusive_group()
    rule.add_argument("--keep", metavar="N", help="keep the N latest runs of each study (default: all)")
    rule.add_argument(
        "--before", metavar="DATE", help="remove the runs that finished before this day, in UTC"
    )
    parser.add_argument("--apply", action="store_true", help="remove them; without this they are only listed")
    parser.add_argument("--engine", choices=("local", "spark"), help="what changes the tables")
    parser.add_argument(
        "--tracking-uri", metavar="X", help="MLflow server, where the runs' own settings do not lead to it"
    )


def run(args: argparse.Namespace) -> None:
    uris = [args.tracking_uri] if args.tracking_uri else []
    report(args.output, args.engine, Retention(args.keep, args.before), args.apply, uris)


def report(
    output: str, engine: str | None, retention: Retention, apply: bool, tracking_uris: list[str]
) -> None:
    """List what is old or dead in an output, and with `apply` remove it."""
    from backdate.storage import pruning
    from backdate.storage.opening import open_store

    store = open_store(output, engine)
    with store.explaining():
        found = pruning.survey(store, retention)
    for old in found.old:
        print(f"{old['finished_at']:%Y-%m-%d %H:%M}  {old['study']}  {old['run_id']}", flush=True)
    if apply:
        with store.explaining():
            found, warnings = pruning.prune(store, found, tracking_uris)
        for warning in warnings:
            print(f"Warning: {warning}", file=sys.stderr)
    amounts = {"run": found.old, "dead attempt": found.dead, "scratch table": found.scratch}
    what = ", ".join(count(len(items), noun) for noun, items in amounts.items() if items)
    where = f"from {store.location}, keeping {count(found.kept, 'run')}"
    if not what:
        print(f"There is nothing to remove {where}.", flush=True)
    elif not apply:
        print(f"With --apply, this would remove {what} {where}.", flush=True)
    else:
        print(f"Removed {what} {where}.", flush=True)
