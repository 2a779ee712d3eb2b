"""`backdate validate`."""

from __future__ import annotations

import argparse
from dataclasses import asdict

from backdate.cli.arguments import add_study_arguments, print_json, study_from
from backdate.core.errors import InputError, count
from backdate.runtime.progress import Progress


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object and nothing else")
    add_study_arguments(parser)


def run(args: argparse.Namespace) -> None:
    study = study_from(args)
    from backdate.pipeline import run as pipeline

    with Progress() as progress:
        problems, overview = pipeline.validate(study, study.data, progress)
    errors = [problem.message for problem in problems if problem.severity == "error"]
    counts = dict.fromkeys(("n_treated", "n_donors", "n_periods"))
    if overview and not errors:
        treated, donors, labels = (
            int(overview.cohorts["units"].sum()),
            sum(overview.donors.values()),
            overview.periods.labels,
        )
        counts = {"n_treated": treated, "n_donors": donors, "n_periods": len(labels)}
        if not args.json:
            print(
                f"The panel can be fitted: {count(treated, 'treated unit')}, {count(donors, 'donor')} "
                f"and {count(len(labels), 'period')} from {labels[0]} to {labels[-1]}."
            )
    if args.json:
        print_json({"valid": not errors, **counts, "problems": [asdict(problem) for problem in problems]})
    else:
        for problem in problems:
            if problem.severity == "warning":
                print(f"Warning: {problem.message}", flush=True)
    if errors:
        raise InputError("\nError: ".join(errors))
