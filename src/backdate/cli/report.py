"""`backdate report`."""

from __future__ import annotations

import argparse

from backdate.api.study import load_run
from backdate.cli.arguments import (
    add_csv_argument,
    add_stored_run_arguments,
    check_folder,
    check_writable,
    show,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_stored_run_arguments(parser)
    parser.add_argument(
        "--html", metavar="FILE", default="readout.html", help="where to write it (default: readout.html)"
    )
    parser.add_argument(
        "--json", action="store_true", help="print the answer as one JSON object and nothing else"
    )
    add_csv_argument(parser)


def run(args: argparse.Namespace) -> None:
    check_writable(args.html)
    check_folder(args.csv)
    show(load_run(args.output, args.run_id, engine=args.engine), args)
