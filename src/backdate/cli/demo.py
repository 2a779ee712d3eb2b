"""`backdate demo`."""

from __future__ import annotations

import argparse
import sys

from backdate.api.study import Study
from backdate.cli.arguments import add_answer_arguments, check_writable, show
from backdate.core.errors import SetupError
from backdate.core.masking import without_password
from backdate.runtime.progress import Progress
from backdate.settings.methods import RECOMMENDED_ESTIMATOR

_LIFT = 0.06


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--engine",
        choices=("local", "spark", "auto"),
        default="local",
        help="auto tries Spark, then local (default: local)",
    )
    parser.add_argument(
        "--output", metavar="X", help="directory or catalog.schema for the Delta tables and MLflow"
    )
    parser.add_argument("--run-id", metavar="ID", help="name of this run; repeating one replaces that run")
    add_answer_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from backdate.simulation.example import example_campaign

    check_writable(args.html)
    engine = _available_engine() if args.engine == "auto" else args.engine
    print(
        f"A made-up campaign lifted 60 stores' sales by {_LIFT:.0%}. Estimating that on the {engine} engine.\n",
        file=sys.stderr,
    )
    study = Study(
        name="demo",
        unit="store",
        time="week",
        outcome="sales",
        onset_column="launched",
        estimator=RECOMMENDED_ESTIMATOR,
        segment_by=("region",),
    )
    result = study.fit(
        example_campaign(treated=60, lift=_LIFT), engine=engine, output=args.output, run_id=args.run_id
    )
    show(result, args)
    if args.output:
        print(
            f"The tables are in {without_password(args.output)}, under run id {result.run_id}.",
            file=sys.stderr,
        )


def _available_engine() -> str:
    from backdate.runtime.spark_session import get_spark

    try:
        with Progress() as progress:
            progress.stage("Starting Spark")
            get_spark()
    except SetupError as error:
        print(error, file=sys.stderr)
        return "local"
    return "spark"
