"""The driver's bootstrap against the time NumPy needs just to draw as many indices and gather one array.

python -m benchmarks.scale.bootstrap [--units 1000000]

NumPy's cost is the same in every replicate, so it runs a twentieth of them and is scaled up.
"""

import argparse

import numpy as np

from backdate.core.hashing import stable_hash
from backdate.inference.intervals.bootstrap import bootstrap
from benchmarks.scale.campaign import Meter

SHIFTS, REPLICATES, SAMPLED = 30, 2000, 100

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--units", type=int, default=1_000_000)
units = parser.parse_args().units

random = np.random.default_rng(0)
gaps, outcomes = random.normal(size=(units, SHIFTS)), random.uniform(5, 15, (units, SHIFTS))
arrays = (
    gaps,
    outcomes,
    np.ones(gaps.shape, bool),
    np.arange(units) % 3,
    stable_hash(np.arange(units).astype(str)),
)
options = {"relative": True, "cap": 4, "seed": 0}
bootstrap(*(array[:9] for array in arrays), replicates=1, **options)  # loads the compiled code

with Meter() as baseline:
    for _ in range(SAMPLED):
        gaps.ravel().take(random.integers(gaps.size, size=units))
numpy_seconds = baseline.seconds * REPLICATES / SAMPLED

print("| Threads | Seconds | NumPy seconds | Against NumPy | Peak memory |\n|--:|--:|--:|--:|--:|")
effects = []
for threads in (1, 2):
    with Meter() as meter:
        effects.append(bootstrap(*arrays, replicates=REPLICATES, threads=threads, **options).effects)
    print(
        f"| {threads} | {meter.seconds:.1f} | {numpy_seconds:.1f} | {meter.seconds / numpy_seconds:.2f}× "
        f"| {meter.driver:.1f} GB |"
    )
np.testing.assert_array_equal(*effects)
# A ratio of sums of independent draws has this spread; 2,000 replicates measure it to about 1.6%.
np.testing.assert_allclose(effects[0].std(), gaps.std() / outcomes.mean() / np.sqrt(units), rtol=0.07)
