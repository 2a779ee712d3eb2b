"""`backdate replicate`."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from backdate.cli.arguments import print_json
from backdate.core.errors import InputError

QUICK_SHARE = 0.04


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Finished batches are kept in the folder: repeat the command to resume an interrupted study."
    )
    parser.add_argument("--quick", action="store_true", help="a 25th of the replications; about a minute")
    parser.add_argument(
        "--output", default="replication", metavar="DIR", help="folder to write to (default: replication)"
    )
    parser.add_argument(
        "--engine", choices=("local", "spark"), default="local", help="all local cores (default), or Spark"
    )
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="seed of the panels (default: 0)")
    parser.add_argument(
        "--scpi", type=int, default=0, metavar="N", help="add N replications of scpi; needs the `scpi` extra"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object and nothing else")


def run(args: argparse.Namespace) -> None:
    from backdate.replication.comparison import markdown
    from backdate.replication.report import replicate

    for flag in ("seed", "scpi"):
        if getattr(args, flag) < 0:
            raise InputError(f"`--{flag}` must be 0 or more, not {getattr(args, flag)}.")
    share = QUICK_SHARE if args.quick else 1.0
    result = replicate(Path(args.output), share=share, seed=args.seed, scpi=args.scpi, engine=args.engine)
    if args.json:
        print_json(result.to_dict())
    else:
        print(markdown(result.claims), flush=True)
    if args.quick:
        print("A quick run has large Monte Carlo errors, so its verdicts say little.", file=sys.stderr)
    print(f"Wrote {', '.join(path.name for path in result.files)} to {args.output}.", file=sys.stderr)
