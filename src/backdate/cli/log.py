"""`backdate log`."""

from __future__ import annotations

import argparse

from backdate.cli.arguments import add_settings, add_stored_run_arguments


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_stored_run_arguments(parser)
    add_settings(parser, ("tracking_uri", "experiment"))


def run(args: argparse.Namespace) -> None:
    from backdate.storage.opening import open_store
    from backdate.storage.recorder import log_stored_run

    row = log_stored_run(
        open_store(args.output, args.engine), args.run_id, args.tracking_uri, args.experiment
    )
    print(f"Run {row['run_id']} is logged as MLflow run {row['mlflow_run_id']}.")
