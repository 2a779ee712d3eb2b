"""`backdate choose`."""

from __future__ import annotations

import argparse
import sys

from backdate.cli import arguments
from backdate.cli.backtest import LIST, show

_NUMBERS = {
    "max_share": "most of the total outcome that may be treated; 0.2 is 20%%",
    "cost_per_outcome": "what one more unit of the outcome costs; gives each set's budget",
    "budget": "keep only the sets that need no more than this",
    "sets": "rows for each size and duration (default: 5)",
    "target": "chance of a yes that counts (default: 0.8)",
    "max_donors": "most units used of each pool (default: 1000)",
}
_LISTS = {
    "size": "numbers of units to treat (default: a tenth of them, at most 10)",
    "durations": "periods the test might run for (default: a sixth of the panel's)",
    "include": "units that must be treated",
    "donors_only": "units that must not be treated, but stay donors; --exclude removes units altogether",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_answer_arguments(parser)
    parser.add_argument("--yaml", metavar="FILE", help="write the best set's study file")
    group = parser.add_argument_group("the test")
    for name, purpose in _LISTS.items():
        group.add_argument(f"--{name.replace('_', '-')}", help=purpose, **LIST)
    for name, purpose in _NUMBERS.items():
        group.add_argument(f"--{name.replace('_', '-')}", help=purpose, metavar="X")
    arguments.add_study_arguments(parser)


def run(args: argparse.Namespace) -> None:
    for path in (args.html, args.yaml):
        arguments.check_writable(path)
    markets = arguments.study_from(args).choose_markets(
        **arguments.given_settings(args, [*_LISTS, *_NUMBERS])
    )
    show(markets, args)
    if args.yaml:
        with arguments._writing(args.yaml):
            markets.to_yaml(args.yaml)
        print(f"The study file is in {args.yaml}.", file=sys.stderr)
