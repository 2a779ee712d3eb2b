"""`auto` on millions of customers who have rows only for the weeks in which they bought, from Delta to Delta.

python -m benchmarks.scale.customers [--donors 2000000] [--treated 200000] [--weeks 65] [--compare]
"""

import argparse
import tempfile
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


def write_customers(path, donors, treated, weeks):
    """Store purchases that fill a tenth of the cells. Return their number and the planted effect."""
    random, onset = np.random.default_rng(0), weeks * 4 // 5
    chosen = random.permutation(donors + treated) < treated
    season, rows, planted = 1 + 0.2 * np.sin(np.arange(weeks) / 8), 0, 0.0
    for first in range(0, len(chosen), CUSTOMERS_AT_ONCE):
        size = min(CUSTOMERS_AT_ONCE, len(chosen) - first)
        bought = random.random((size, weeks)) < random.beta(0.85, 9.15, (size, 1)) * season
        bought[np.arange(size), random.integers(onset, size=size)] = True  # or the customer would be unknown
        customer, week = np.nonzero(bought)
        spend = random.lognormal(3, 0.5, size)[customer] * random.lognormal(0, 0.5, len(week))
        customer += first
        effect = LIFT * spend * chosen[customer] * (week >= onset)
        table = {
            "customer": pa.array(customer).cast(pa.string()),
            "week": FIRST_WEEK + 7 * week,
            "spend": spend + effect,
            "launched": pa.array(np.full(len(week), FIRST_WEEK + 7 * onset), mask=~chosen[customer]),
        }
        write_deltalake(path, pa.table(table), mode="append")
        rows, planted = rows + len(week), planted + effect.sum()
    return rows, planted


parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--donors", type=int, default=2_000_000)
parser.add_argument("--treated", type=int, default=200_000)
parser.add_argument("--weeks", type=int, default=65)
parser.add_argument("--compare", action="store_true", help="check the answer against the local engine's")
args = parser.parse_args()

with tempfile.TemporaryDirectory() as scratch:
    panel, output = Path(scratch, "panel"), Path(scratch, "output")
    rows, planted = write_customers(panel, args.donors, args.treated, args.weeks)
    print(f"{rows:,} rows fill {rows / (args.donors + args.treated) / args.weeks:.1%} of the cells.")
    spark = start_spark()
    with Meter() as meter:
        result = STUDY.fit(panel, engine="spark", output=output)
    total = result.total_interval
    print(f"{meter.seconds:.0f} s, and {meter.cpu:.0f} core-seconds.")
    print(f"Peak GB: a Python worker {meter.worker:.2f}, the driver's Python {meter.driver:.2f}, ", end="")
    print(f"the JVM {meter.java:.2f} with a heap of {spark.conf.get('spark.driver.memory')}.")
    print(
        f"Effect {result.total_effect:,.0f} ({total.low:,.0f} to {total.high:,.0f}); planted {planted:,.0f}."
    )
    assert (result.n_donors, result.n_treated) == (args.donors, args.treated)
    assert abs(result.total_effect - planted) < total.high - total.low
    stored = load_run(output).unit_effects["gap_sum"]
    np.testing.assert_allclose(np.sum(stored), result.total_effect, rtol=1e-9)
    if args.compare:
        check_same_answer(result, STUDY.fit(panel))
        print("The local engine agrees.")
