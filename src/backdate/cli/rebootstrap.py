"""`backdate rebootstrap`."""

from __future__ import annotations

import argparse

from backdate.api.study import load_run
from backdate.cli import arguments
from backdate.settings import INTERVAL_SETTINGS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "A setting that is not given keeps the run's own value. The stored run does not change."
    arguments.add_stored_run_arguments(parser)
    arguments.add_answer_arguments(parser)
    arguments.add_settings(parser, INTERVAL_SETTINGS, defaults=False)


def run(args: argparse.Namespace) -> None:
    arguments.check_writable(args.html)
    stored = load_run(args.output, args.run_id, engine=args.engine)
    arguments.show(stored.rebootstrap(**arguments.given_settings(args, INTERVAL_SETTINGS)), args)
