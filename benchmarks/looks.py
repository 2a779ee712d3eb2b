"""False alarms over reruns with `decide_at`, the width at the last look, and how much sooner an effect is called.

    python -m benchmarks.looks DATA_FOLDER [--draws 100] [--only WORD]

Each draw picks up to 600 of 2,400 customers of a real panel for up to 13 periods, and is fitted anew after every one.
`randomized` picks them by lot, and `targeted` by size, growth or recent spend in turn. They are split by lot into six
cohorts, each judged as a study of its own; these share their donors. The first is judged again with even lifts that
are 2 and 4 times the half-width of a single look at the end.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from backdate.inference.fit_arrays import as_units, trial
from backdate.inference.methods import interval
from backdate.inference.planting import plant
from backdate.inference.sample import parts_of
from backdate.panel.looks import Look
from backdate.settings import Settings
from benchmarks.coverage_study import cohorts, panels

RULES = {"randomized": ["random"], "targeted": ["large", "growing", "recent"]}
SHAPE, COHORTS, SIZES = cohorts.Shape(65, 2400, 600), 6, (2, 4)


def fit(draw, settings, periods, labels):
    """Each cohort's evidence, some periods after the onset."""
    onset = int(draw.onsets[0])
    treated = as_units(draw.treated[:, : onset + periods], onset)
    treated.attributes["cohort"] = labels
    donors = as_units(draw.donors[:, : onset + periods], prefix="d")
    whole = trial(treated, donors, settings, segments={"cohort": "cohort"})
    return [
        replace(
            whole,
            units=whole.units.take(whole.units.attributes["cohort"].to_numpy() == label),
            error_parts=parts_of(whole.error_parts, f"cohort={label}"),
        )
        for label in range(COHORTS)
    ]


def at_look(sample, number, looks):
    return interval("combined", replace(sample, share=Look(number, looks).share))


def measure(panel, design, number):
    """A row for each cohort."""
    rng, rules = np.random.default_rng(number), RULES[design]
    draw = cohorts.leaning(panel, rules[number % len(rules)], SHAPE, rng)
    settings = Settings(estimator="auto", design=design, metric="absolute", max_shift=1)
    looks, labels = int(draw.after[0].sum()), rng.permutation(len(draw.treated)) % COHORTS
    runs = [fit(draw, settings, periods, labels) for periods in range(1, looks + 1)]
    for label, samples in enumerate(zip(*runs, strict=True)):
        plain = [interval("combined", each) for each in samples]
        # The boundary is wider than the plain interval, so only the latter's alarms can cross it.
        crossed = (at_look(samples[at], at + 1, looks) for at, each in enumerate(plain) if each.significant)
        row = {
            "looks": looks,
            "alarm_one_look": bool(plain[-1].significant),
            "alarm_without": any(each.significant for each in plain),
            "alarm_with": any(each.significant for each in crossed),
            "wider": at_look(samples[-1], looks, looks).critical_value / plain[-1].critical_value,
        }
        for size in SIZES if label == 0 else ():
            lift = size * plain[-1].critical_value / samples[-1].units.outcome_sum.sum()
            lifted = (plant(each, lift * each.units.outcome_sum) for each in samples)
            first = next((at for at, each in enumerate(lifted, 1) if at_look(each, at, looks).low > 0), None)
            row |= {f"called_{size}": float(bool(first)), f"share_of_wait_{size}": (first or looks) / looks}
        yield row


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--draws", type=int, default=100, help="for each panel and design")
    parser.add_argument("--only", default="", help="run the cells whose 'panel design' contains this")
    arguments = parser.parse_args()
    rows = pd.DataFrame(
        {"panel": name, "design": design} | row
        for name, panel in panels.customers(arguments.folder).items()
        for design in RULES
        if arguments.only in f"{name} {design}"
        for number in range(arguments.draws)
        for row in measure(panel, design, number)
    )
    for keys in (["design", "panel"], "design"):
        print(rows.groupby(keys).mean(numeric_only=True).round(3).to_string(), end="\n\n")
    print(f"The last interval is at most {rows['wider'].max() - 1:.1%} wider than a single look's.")


if __name__ == "__main__":
    main()
