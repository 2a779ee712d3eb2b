"""`backdate backtest`, and the flags and output that it shares with the other planning commands."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from typing import Any

from backdate.cli import arguments

LIST: dict[str, Any] = {"action": "extend", "type": arguments._items, "metavar": "LIST"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = add_planning_arguments(parser, draws=200)
    group.add_argument(
        "--estimators",
        help="estimators to compare (default: auto and the others; sdid only on small panels)",
        **LIST,
    )
    group.add_argument(
        "--cohort-size", metavar="N", help="units in a pretend launch (default: as the real one)"
    )
    group.add_argument("--duration", metavar="N", help="periods that it runs for (default: as the real one)")
    arguments.add_study_arguments(parser)


def run(args: argparse.Namespace) -> None:
    run_planning(arguments.study_from(args).backtest, args, "estimators", "cohort_size", "duration")


def add_planning_arguments(parser: argparse.ArgumentParser, draws: int) -> Any:
    """Add the flags of both planning commands, and return their group."""
    arguments.add_answer_arguments(parser)
    group = parser.add_argument_group("the pretend launches")
    group.add_argument("--draws", metavar="N", help=f"how many to draw of each design (default: {draws})")
    group.add_argument("--planned", help="units of a launch to come, for the draws to resemble", **LIST)
    group.add_argument(
        "--max-donors", metavar="N", help="most donors used of each pool (default: 1000; more for auto)"
    )
    return group


def run_planning(verb: Callable[..., Any], args: argparse.Namespace, *options: str) -> None:
    """Call `verb` with the options that flags gave, and show its answer."""
    arguments.check_writable(args.html)
    report = verb(**arguments.given_settings(args, ("draws", "planned", "max_donors", *options)))
    show(report, args)


def show(report: Any, args: argparse.Namespace) -> None:
    if args.json:
        arguments.print_json(report.to_dict())
    else:
        print(report, flush=True)
    if args.html:
        arguments.write_readout(report, args.html)
