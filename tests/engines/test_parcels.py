"""Parcels carry their content whole, and only this run's own are opened."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from backdate.engines.parcels import Packer, as_table, from_table
from backdate.engines.spark_tasks import joined
from backdate.panel.model import NEVER, Units

PACKER = Packer(b"one run's key")


def test_a_parcel_survives_a_table():
    (parcel,) = from_table(as_table([PACKER.pack("donors", "east", "7", 3, {"sums": [1.5, None]})]))
    assert parcel[:4] == ("donors", "east", "7", 3)
    assert PACKER.open(parcel) == {"sums": [1.5, None]}


def test_a_changed_parcel_is_not_opened():
    parcel = PACKER.pack("donors", "east", "7", 3, "content")
    changes = [
        {"payload": parcel.payload[:-1] + b"?"},
        {"payload": parcel.payload[:20]},
        {"payload": Packer(b"another run's key").pack(*parcel[:4], "content").payload},
        {"payload": PACKER.pack("donors", "east", "8", 3, "other content").payload},
        {"kind": "treated"},
        {"pool": "west"},
        {"units": 4},
    ]
    for change in changes:
        with pytest.raises(RuntimeError, match="scratch table was changed"):
            PACKER.open(parcel._replace(**change))


def test_a_pool_is_joined_in_order_of_id_without_a_second_copy():
    random = np.random.default_rng(0)
    names = pd.DataFrame({"unit": [f"u{row:04d}" for row in range(4000)]})
    pool = Units(
        names, random.normal(size=(4000, 200)), np.full(4000, NEVER), random.uniform(size=(4000, 200))
    )
    parts = np.array_split(random.permutation(4000), 20)
    parcels = [
        PACKER.pack("donors", "", str(at), len(rows), pool.take(rows)) for at, rows in enumerate(parts)
    ]
    tracemalloc.start()
    found = joined(parcels, PACKER)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    pd.testing.assert_frame_equal(found.attributes, names)
    np.testing.assert_array_equal(found.outcomes, pool.outcomes)
    np.testing.assert_array_equal(found.denominators, pool.denominators)
    assert peak < 1.3 * (pool.outcomes.nbytes + pool.denominators.nbytes)
