"""How often each warning fires on pretend launches in real panels, sound and with a planted flaw.

python benchmarks/diagnostics.py DATA_FOLDER [--draws 12] [--seed 0] [--estimator sc]

DATA_FOLDER holds `panels/*.csv.gz` with the columns unit, time and outcome.
"""

import argparse
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from backdate import Result, Study
from backdate.settings.methods import ESTIMATORS

PERIODS, ONSET, MOST_UNITS = 80, 64, 150
COHORTS = (1, 5, 30)
LIFT, EARLY = 0.1, 4

WARNINGS = {
    "early gap": "A gap opens|picked for their recent outcomes",
    "outside range": "outside the range of the donors|unlike that of any donor",
    "poor fit": "pre-period fit is poor",
    "perfect fit": "pre-period fit is perfect",
    "one unit": "hangs on one treated unit",
    "one donor": "hangs on one donor",
    "move together": "assumption A3",
}
"""A pattern that identifies each warning. The flaw that should raise it has the same name."""


def fit(study: Study, outcomes: np.ndarray, treated: int) -> Result:
    """The first `treated` rows are the cohort, and a unit's name is its row."""
    unit, time = np.indices(outcomes.shape).reshape(2, -1)
    frame = pd.DataFrame({"unit": unit, "time": time, "outcome": outcomes.ravel()})
    return study.fit(frame.assign(treated=(unit < treated) & (time >= ONSET)), progress=False)


def cases(
    study: Study, untouched: np.ndarray, treated: int, random: np.random.Generator
) -> Iterator[tuple[str, Result]]:
    """One pretend launch with no effect, with a real one, and with each flaw."""

    def changed(where: object, by: object, base: np.ndarray = untouched) -> Result:
        outcomes = base.copy()
        outcomes[where] += by
        return fit(study, outcomes, treated)

    null, cohort = fit(study, untouched, treated), untouched[:treated]
    yield "no effect", null
    gain = LIFT * random.gamma(4, 1 / 4, (treated, 1)) * cohort
    real = untouched.copy()
    real[:treated, ONSET:] += gain[:, ONSET:]
    yield "real lift", fit(study, real, treated)

    # A flaw is sized by the plain estimator's error, which runs from 1% to 50% of the outcome across the panels.
    plain = (
        null
        if study.estimator == "sc"
        else fit(study.replace(estimator="sc", intervals="placebo"), untouched, treated)
    )
    miss = plain.unit_effects.set_index("unit")["pre_rmse"][map(str, range(treated))].to_numpy()[:, None]
    yield "early gap", changed(np.s_[:treated, ONSET - EARLY :], 3 * miss)
    yield "outside range", changed(np.s_[: -(-treated // 5)], untouched.max(axis=0), real)
    noise = random.normal(0, 3, cohort.shape) * cohort[:, :ONSET].std(axis=1, keepdims=True)
    yield "poor fit", changed(np.s_[:treated], noise, real)

    # A shock to a single series, large enough to pass for an effect three times the margin of error.
    margin = null.intervals[study.intervals[-1]].critical_value or 0
    margin *= cohort[:, ONSET:].sum() if null.metric == "relative" else 1
    shock = 3 * margin / (PERIODS - ONSET)
    if treated > 1:
        yield "one unit", changed(np.s_[0, ONSET:], shock)
    top = null.diagnostics["top_donors"][0]
    yield "one donor", changed(np.s_[int(top["donor"]), ONSET:], -shock / (top["share"] * treated))


def measure(folder: Path, draws: int, seed: int, estimator: str) -> pd.DataFrame:
    """A row per fit, with a column per warning."""
    intervals = "placebo,rolling" if ESTIMATORS[estimator].fits_each_unit else None
    study = Study(treated_column="treated", estimator=estimator, intervals=intervals, replicates=400)
    random, rows = np.random.default_rng(seed), []
    for path in sorted(folder.glob("panels/*.csv.gz")):
        panel = pd.read_csv(path).pivot(index="unit", columns="time", values="outcome").to_numpy(float)
        for treated in np.repeat(COHORTS, draws):
            start = random.integers(panel.shape[1] - PERIODS + 1)
            stretch = panel[:, start : start + PERIODS]
            usable = stretch[np.isfinite(stretch).all(axis=1) & (np.median(stretch, axis=1) > 0)]
            for case, result in cases(study, random.permutation(usable)[:MOST_UNITS], treated, random):
                said = " ".join(result.warnings)
                fired = {name: bool(re.search(words, said)) for name, words in WARNINGS.items()}
                rows.append(
                    {"panel": path.name.removesuffix(".csv.gz"), "units": treated, "case": case} | fired
                )
    return pd.DataFrame(rows).assign(any=lambda frame: frame[list(WARNINGS)].any(axis=1))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--draws", type=int, default=12, help="for each panel and cohort size")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--estimator", default="sc")
    fits = measure(**vars(parser.parse_args()))
    sound = fits[fits["case"].isin(["no effect", "real lift"])]
    for rows, by in ((fits, "case"), (sound, "units"), (sound, "panel")):
        rates = rows.groupby(by, sort=False)[[*WARNINGS, "any"]].mean()
        print(rates.to_string(float_format="{:.1%}".format), end="\n\n")


if __name__ == "__main__":
    main()
