"""`backdate run`."""

from __future__ import annotations

import argparse
import sys

from backdate.cli.arguments import (
    add_answer_arguments,
    add_csv_argument,
    add_study_arguments,
    check_folder,
    check_writable,
    show,
    study_from,
)
from backdate.core.masking import without_password


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--run-id", metavar="ID", help="name of this run; repeating one replaces that run")
    add_answer_arguments(parser)
    add_csv_argument(parser)
    add_study_arguments(parser)


def run(args: argparse.Namespace) -> None:
    study = study_from(args)
    check_writable(args.html)
    check_folder(args.csv)
    result = study.fit(run_id=args.run_id)
    show(result, args)
    if study.output:
        print(
            f"The tables are in {without_password(study.output)}, under run id {result.run_id}.",
            file=sys.stderr,
        )
