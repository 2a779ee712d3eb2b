"""False alarms over reruns with `decide_at`, the width at the last look, and how much sooner an effect is called.

    python -m benchmarks.looks DATA_FOLDER [--draws 100] [--only WORD]

Each draw treats up to 400 of 1,600 customers of a real panel for up to 13 periods, and is fitted anew after every one.
`randomized` picks them by lot, and `targeted` by size, growth or recent spend in turn. Every fourth draw is run again
with even lifts that are 2 and 4 times the half-width of a single look at the end.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from backdate.inference.fit_arrays import as_units, trial
from backdate.inference.methods import interval
from backdate.panel.looks import Look
from backdate.settings import Settings
from benchmarks.coverage_study import cohorts, panels

RULES = {"randomized": ["random"], "targeted": ["large", "growing", "recent"]}
SIZES, PLANT_EVERY = (2, 4), 4


def looks(draw, settings, lift=0.0):
    """At each look: the interval without `decide_at`, and with it."""
    treated, onset = draw.treated * (1 + lift * draw.after), int(draw.onsets[0])
    total = treated.shape[1] - onset
    for number in range(1, total + 1):
        stop = onset + number
        sample = trial(
            as_units(treated[:, :stop], onset), as_units(draw.donors[:, :stop], prefix="d"), settings
        )
        yield (
            interval("combined", sample),
            interval("combined", replace(sample, share=Look(number, total).share)),
        )


def measure(panel, design, number):
    rng, rules = np.random.default_rng(number), RULES[design]
    draw = cohorts.leaning(panel, rules[number % len(rules)], cohorts.CUSTOMERS, rng)
    settings = Settings(estimator="auto", design=design, metric="absolute", max_shift=1)
    plain, bounded = zip(*looks(draw, settings), strict=True)
    row = {
        "looks": len(plain),
        "alarm_one_look": bool(plain[-1].significant),
        "alarm_without": any(each.significant for each in plain),
        "alarm_with": any(each.significant for each in bounded),
        "wider": bounded[-1].critical_value / plain[-1].critical_value,
    }
    for size in SIZES if number % PLANT_EVERY == 0 else ():
        lift = size * plain[-1].critical_value / draw.treated[draw.after].sum()
        calls = (
            at
            for at, (_, each) in enumerate(looks(draw, settings, lift), 1)
            if each.significant and each.low > 0
        )
        first = next(calls, None)
        row |= {
            f"called_{size}": float(first is not None),
            f"share_of_wait_{size}": (first or len(plain)) / len(plain),
        }
    return row


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--draws", type=int, default=100, help="for each panel and design")
    parser.add_argument("--only", default="", help="run the cells whose 'panel design' contains this")
    arguments = parser.parse_args()
    rows = pd.DataFrame(
        {"panel": name, "design": design} | measure(panel, design, number)
        for name, panel in panels.customers(arguments.folder).items()
        for design in RULES
        if arguments.only in f"{name} {design}"
        for number in range(arguments.draws)
    )
    for keys in (["design", "panel"], "design"):
        print(rows.groupby(keys).mean(numeric_only=True).round(3).to_string(), end="\n\n")
    print(f"The last interval is at most {rows['wider'].max() - 1:.1%} wider than a single look's.")


if __name__ == "__main__":
    main()
