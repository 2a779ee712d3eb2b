"""Whether the markets that `choose_markets` picks make a better test than others, and what the search costs.

    BACKDATE_PUBLIC_DATA=... python benchmarks/markets.py [sets] [speed] [geolift] [--draws 6]

`sets` takes a random stretch and random units of a real panel, and chooses markets on its first periods. The
chosen set, random sets and random sets of the same volume are then tested, with no effect, in the windows that
follow, which neither the search nor its report saw. `geolift` ranks Chicago with Portland among all pairs, and
plants the lifts that `power` promises them.
"""

import argparse
import os
import sys
import time
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1]))
from backdate import Study
from backdate.inference.fit_arrays import as_units, trial
from backdate.inference.verdict import decide
from backdate.pipeline.run import load_panel
from backdate.planning.history import untreated_history
from backdate.planning.markets.eligibility import split_at
from backdate.planning.markets.launches import Split
from backdate.planning.roster import Roster
from backdate.planning.trials import judge
from backdate.runtime.progress import Progress
from benchmarks.coverage_study.panels import stores
from tests.helpers import long_frame

UNITS, SIZE, MAX_SHARE = 60, 5, 0.2
SEEN, DURATION, WINDOWS = 56, 6, 4
PAIR, ONSET = ["chicago", "portland"], "2021-04-01"


def stretch(table, random, units, periods):
    """Random units that are complete and vary in a random stretch."""
    start = random.integers(table.shape[1] - periods + 1)
    outcomes = random.permutation(table[:, start : start + periods])
    return outcomes[~np.isnan(outcomes).any(axis=1) & (outcomes[:, : periods // 4].std(axis=1) > 0)][:units]


def tested(study, outcomes, rows, onset):
    """The half-width and the error as shares of the outcome, and whether the readout said yes."""
    outcomes = outcomes[:, : onset + DURATION]
    sample = trial(as_units(outcomes[rows], onset), as_units(np.delete(outcomes, rows, 0), prefix="d"), study)
    row = next(judge(sample, sample.units.size.sum()))
    return {"width": row["half_width"], "error": abs(row["estimate"]), "alarm": row["verdict"] != 0}


def rivals(share, chosen, random):
    """A random set within `MAX_SHARE`, and one of the chosen set's volume: within 5%, or the nearest there is."""
    sets = random.random((20_000, len(share))).argsort(axis=1)[:, :SIZE]
    volume = share[sets].sum(axis=1)
    apart = np.maximum(np.abs(volume / share[chosen].sum() - 1), 0.05)
    return {"random": sets[np.argmax(volume <= MAX_SHARE)], "same volume": sets[apart.argmin()]}


def sets(study, data, draws, seed):
    rows = []
    for number, (name, table) in enumerate(stores(data).items()):
        for draw in range(draws):
            random = np.random.default_rng([seed, number, draw])
            outcomes = stretch(table, random, UNITS, SEEN + WINDOWS * DURATION)
            markets = study.choose_markets(
                long_frame(outcomes[:, :SEEN], []),
                size=SIZE,
                durations=DURATION,
                max_share=MAX_SHARE,
                progress=False,
            )
            chosen = [int(unit[1:]) for unit in markets.best]
            share = outcomes[:, :SEEN].sum(axis=1) / outcomes[:, :SEEN].sum()
            for onset in range(SEEN, outcomes.shape[1], DURATION):
                for kind, each in ({"chosen": chosen} | rivals(share, chosen, random)).items():
                    about = {"panel": name, "draw": draw, "onset": onset, "kind": kind}
                    rows.append(about | tested(study, outcomes, each, onset))
    report_sets(pd.DataFrame(rows))


def report_sets(found):
    logs = np.log(found.pivot_table(["width", "error"], ["panel", "draw", "onset"], "kind"))
    ratios = pd.DataFrame(
        {
            f"{figure} / {kind}": logs[figure, "chosen"] - logs[figure, kind]
            for figure in ("width", "error")
            for kind in ("random", "same volume")
        }
    )
    alarms = found.pivot_table("alarm", ["panel", "draw"], "kind").add_prefix("alarms, ")
    by_draw = ratios.groupby(["panel", "draw"]).mean().join(alarms)
    table = by_draw.groupby("panel").mean()
    table.loc["all"] = by_draw.mean()
    table[ratios.columns] = np.exp(table[ratios.columns])
    within = (by_draw.groupby("panel").sem() ** 2).mean() / found["panel"].nunique()
    table.loc["standard error"] = np.sqrt(within) * table.loc["all", ratios.columns].reindex(
        table.columns, fill_value=1
    )
    print(f"The chosen sets against others, as geometric means over {len(ratios)} unseen windows")
    print(table.round(3).to_string())


def speed(study, data, draws, seed):
    outcomes = stretch(stores(data)["jewelry_item_weekly"], np.random.default_rng(seed), 200, 104)
    frame, options = long_frame(outcomes, []), {"durations": 8, "progress": False}
    study.power(frame, cohort_sizes=10, draws=10, **options)  # compiles
    start = time.process_time()
    study.choose_markets(frame, size=10, **options)
    between = time.process_time()
    study.power(frame, cohort_sizes=10, **options)
    choosing, power = between - start, time.process_time() - between
    print(
        f"200 markets, sets of 10: {choosing:.1f} s of CPU to choose, {power:.1f} s for `power` of that one"
    )
    print(f"design: {choosing / power:.2f} times")


def geolift(study, data, draws, seed):
    frame = pd.read_csv(data / "classic" / "geolift_test.csv")
    frame, study = frame[frame["date"] < ONSET], study.replace(unit="location", time="date", outcome="Y")
    history = untreated_history(Roster.of(load_panel(study, frame), study), study)
    names = history.units.attributes["unit"]
    split = Split(history, split_at(history, [15])[0], 15)
    errors = split.unit_errors(np.arange(len(names)), Progress(False))
    pairs = [names[list(pair)].tolist() for pair in sorted(combinations(names.index, 2), key=errors.of)]
    with_chicago = [pair for pair in pairs if PAIR[0] in pair]
    print(f"Chicago with Portland ranks {pairs.index(PAIR) + 1} of {len(pairs)} pairs,", end=" ")
    print(f"and {with_chicago.index(PAIR) + 1} of Chicago's {len(with_chicago)}.")

    power = study.power(frame, planned=PAIR, durations=15, cohort_sizes=2, progress=False)
    dates = sorted(frame["date"].unique())
    onsets = dates[len(dates) // 2 : -14]
    for name in ("detectable_lift", "confirmed_lift"):
        lift, yes = getattr(power, name), 0
        for onset in onsets:
            lifted = frame["location"].isin(PAIR) & (frame["date"] >= onset)
            test = study.replace(treated=PAIR, onset=onset, horizon=15)
            result = test.fit(frame.assign(Y=frame["Y"] * (1 + lift * lifted)), progress=False)
            yes += decide(result.intervals, study.intervals[0]).label == "Rise"
        print(f"`{name}` is {lift:.1%}. Planted, it got a yes at {yes} of {len(onsets)} dates.")


def main():
    parts = {"sets": sets, "speed": speed, "geolift": geolift}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)} (default: all)")
    parser.add_argument("--draws", type=int, default=6, help="for each panel")
    parser.add_argument("--estimator", default="auto")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    for name in args.parts or parts:
        study, data = Study(estimator=args.estimator), Path(os.environ["BACKDATE_PUBLIC_DATA"])
        parts[name](study, data, args.draws, args.seed)


if __name__ == "__main__":
    main()
