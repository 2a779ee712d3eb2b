"""The `backdate` command. Each subcommand is a module with `add_arguments(parser)` and `run(args)`."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module

import backdate
from backdate.cli.arguments import Parser
from backdate.core.errors import InputError, did_you_mean

COMMANDS = {
    "demo": "try it on a generated campaign",
    "run": "estimate the effect of a launch",
    "validate": "list every problem of a panel, without fitting",
    "report": "write the HTML readout of a stored run",
    "rebootstrap": "judge a stored run again with another alpha, strata or seed",
    "log": "log a stored run to MLflow",
    "prune": "remove old runs from an output, with their files and MLflow artifacts",
    "backtest": "measure each method's false alarms on your own untreated data",
    "power": "find the smallest lift that a launch could detect",
    "choose": "rank sets of markets for a test, before it runs",
    "replicate": "reproduce the paper's simulation study",
}

_START = """start here:
  backdate demo
  backdate run --data sales.csv --unit store --time week --outcome sales --onset-column launched
  backdate run study.yml --output results

`backdate COMMAND --help` lists a command's flags."""


def main(argv: Sequence[str] | None = None) -> None:
    """Run a command. Returns on success, since a Databricks task takes even `sys.exit(0)` for a failure."""
    argv = sys.argv[1:] if argv is None else argv
    parser = Parser(
        prog="backdate",
        description=backdate.__doc__,
        epilog=_START,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, purpose in COMMANDS.items():
        # Abbreviated flags would stop working when a later release adds a flag with the same start.
        command = commands.add_parser(
            name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.", allow_abbrev=False
        )
        if name in argv[:1]:
            import_module(f"backdate.cli.{name}").add_arguments(command)
    args, unknown = parser.parse_known_args(argv)
    try:
        if unknown:
            flags = [f"--{name.replace('_', '-')}" for name in vars(args)]
            raise InputError(
                f"Unknown argument {unknown[0]!r}.{did_you_mean(unknown[0].split('=')[0], flags)}"
            )
        if args.command:
            import_module(f"backdate.cli.{args.command}").run(args)
        else:
            print(backdate.__version__ if args.version else parser.format_help())
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
