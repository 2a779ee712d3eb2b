"""`auto` on millions of customers who have rows only for the weeks in which they bought, from Delta to Delta.

python -m benchmarks.scale.customers [--donors 2000000] [--treated 200000] [--weeks 65] [--compare]
python -m benchmarks.scale.customers --donors 1800000 --adopting 26 [--design targeted]

With `--adopting`, a second study has the treated start over so many weeks, sooner if they spent much lately, and
is set beside the one with a single onset. Each study has a Spark of its own, so that neither warms up the other.
"""

import argparse
import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pyarrow as pa
from deltalake import write_deltalake

from backdate import Study, load_run
from backdate.runtime.spark_session import start_spark
from benchmarks.scale.campaign import Meter, check_same_answer

STUDY = Study(
    unit="customer", time="week", outcome="spend", onset_column="launched", estimator="auto", missing="zero"
)
LIFT, FIRST_WEEK, CUSTOMERS_AT_ONCE = 0.05, np.datetime64("2024-01-01"), 100_000
RECENT_WEEKS = SHORTEST_WINDOW = 4


def adopt(spend, count, dates, random):
    """Onsets, or -1. At each date an equal share of `count` starts, with odds that follow recent spend."""
    onsets = np.full(len(spend), -1)
    for date, starting in zip(dates, np.diff(np.arange(len(dates) + 1) * count // len(dates)), strict=True):
        waiting = np.flatnonzero(onsets < 0)
        odds = 10 + spend[waiting, date - RECENT_WEEKS : date].sum(axis=1)
        onsets[random.choice(waiting, starting, replace=False, p=odds / odds.sum())] = date
    return onsets


def write_customers(path, donors, treated, weeks, adopting):
    """Store purchases that fill a tenth of the cells. Return their number and the planted effect."""
    random = np.random.default_rng(0)
    dates = np.arange(weeks - SHORTEST_WINDOW)[-adopting:] if adopting else [weeks * 4 // 5]
    chosen = random.permutation(donors + treated) < treated
    season, rows, planted = 1 + 0.2 * np.sin(np.arange(weeks) / 8), 0, 0.0
    for first in range(0, len(chosen), CUSTOMERS_AT_ONCE):
        picked = chosen[first : first + CUSTOMERS_AT_ONCE]
        size = len(picked)
        bought = random.random((size, weeks)) < random.beta(0.85, 9.15, (size, 1)) * season
        bought[np.arange(size), random.integers(dates[0], size=size)] = True  # or the customer is unknown
        customer, week = np.nonzero(bought)
        spend = random.lognormal(3, 0.5, size)[customer] * random.lognormal(0, 0.5, len(week))
        onsets = np.where(picked, dates[0], -1)
        if adopting:
            grid = np.zeros(bought.shape)
            grid[bought] = spend
            onsets = adopt(grid, picked.sum(), dates, random)
        onset = onsets[customer]
        effect = np.where((onset >= 0) & (week >= onset), LIFT * spend, 0)
        table = {
            "customer": pa.array(first + customer).cast(pa.string()),
            "week": FIRST_WEEK + 7 * week,
            "spend": spend + effect,
            "launched": pa.array(FIRST_WEEK + 7 * onset, mask=onset < 0),
        }
        write_deltalake(path, pa.table(table), mode="append")
        rows, planted = rows + len(week), planted + effect.sum()
    return rows, planted


def run(study, args, adopting):
    """Print one study's figures, check its answer, and return its core-seconds."""
    with tempfile.TemporaryDirectory() as scratch:
        panel, output = Path(scratch, "panel"), Path(scratch, "output")
        rows, planted = write_customers(panel, args.donors, args.treated, args.weeks, adopting)
        print(f"Adopting over {adopting} weeks:" if adopting else "One onset:", end=" ")
        print(f"{rows:,} rows fill {rows / (args.donors + args.treated) / args.weeks:.1%} of the cells.")
        spark = start_spark()
        with Meter() as meter:
            result = study.fit(panel, engine="spark", output=output)
        total = result.total_interval
        print(f"{meter.seconds:.0f} s, and {meter.cpu:.0f} core-seconds.")
        print(
            f"Peak GB: a Python worker {meter.worker:.2f}, the driver's Python {meter.driver:.2f},", end=" "
        )
        print(f"the JVM {meter.java:.2f} with a heap of {spark.conf.get('spark.driver.memory')}.")
        print(f"Effect {result.total_effect:,.0f} ({total.low:,.0f} to {total.high:,.0f});", end=" ")
        print(f"planted {planted:,.0f}.", flush=True)
        spark.stop()
        assert result.n_treated == args.treated
        assert adopting or result.n_donors == args.donors  # adopters are donors too, until they start
        assert abs(result.total_effect - planted) < total.high - total.low
        stored = load_run(output).unit_effects["gap_sum"]
        np.testing.assert_allclose(np.sum(stored), result.total_effect, rtol=1e-9)
        if args.compare:
            check_same_answer(result, study.fit(panel))
            print("The local engine agrees.", flush=True)
        return meter.cpu


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--donors", type=int, default=2_000_000, help="customers who are never treated")
    parser.add_argument("--treated", type=int, default=200_000)
    parser.add_argument("--weeks", type=int, default=65)
    parser.add_argument("--adopting", type=int, default=0, metavar="WEEKS")
    parser.add_argument("--design", default=STUDY.design, help="of the study with adoption")
    parser.add_argument("--compare", action="store_true", help="check the answer against the local engine's")
    args = parser.parse_args()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as child:
        single = child.submit(run, STUDY, args, 0).result()
        if args.adopting:
            staggered = child.submit(run, STUDY.replace(design=args.design), args, args.adopting).result()
            print(f"Adoption takes {staggered / single:.2f} times the core-seconds of one onset.")


if __name__ == "__main__":
    main()
