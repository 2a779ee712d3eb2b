"""Parcels carry their content whole, and only this run's own are opened."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from backdate import InputError
from backdate.core import limits
from backdate.engines.packed_rows import pack_rows, unpack_rows
from backdate.engines.parcels import Packer, as_table, from_batches, from_table
from backdate.engines.spark_tasks import joined
from backdate.panel.model import NEVER, Units
from backdate.parsing.text import Coded

PACKER = Packer(b"one run's key")


def test_a_parcel_survives_a_table():
    (parcel,) = from_table(as_table([PACKER.pack("donors", "east", "7", 3, {"sums": [1.5, None]})]))
    assert parcel[:4] == ("donors", "east", "7", 3)
    assert PACKER.open(parcel) == {"sums": [1.5, None]}


def test_a_parcel_past_the_row_limit_of_serverless_travels_in_small_rows_and_opens_without_a_copy():
    state = np.random.default_rng(0).normal(size=140 * 2**17)  # 140 MiB that do not compress
    rows = as_table([PACKER.pack("state", "", "state:", 0, state)])
    assert max(batch.nbytes for batch in rows.to_batches()) < 32 * 2**20 < 128e6 < rows.nbytes
    (parcel,) = from_table(rows)
    tracemalloc.start()
    found = PACKER.open(parcel)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(found, state)
    assert peak < 1.5 * state.nbytes


def test_pieces_find_their_parcel_in_any_order_and_a_lost_one_is_noticed():
    packer = replace(PACKER, piece_bytes=50)
    contents = [list(range(start, start + 100)) for start in (0, 100)]
    rows = as_table(packer.pack("weights", "", "0", 0, content) for content in contents)
    mixed = rows.take(np.random.default_rng(0).permutation(len(rows)))
    assert sorted(map(PACKER.open, from_batches(mixed.to_batches(3)))) == contents
    with pytest.raises(RuntimeError, match="scratch table was changed"):
        list(map(PACKER.open, from_table(mixed.slice(1))))


def test_a_buckets_rows_are_packed_within_the_limit(monkeypatch):
    monkeypatch.setattr(limits, "BYTES_PER_ROW", 10_000)
    frame = pd.DataFrame(
        {"unit": np.arange(5000).astype(str), "outcome": np.random.default_rng(0).random(5000)}
    )
    packed = pa.Table.from_batches(pack_rows(iter([pa.record_batch(frame)]), 2)).to_pandas()
    assert packed["rows"].map(len).max() < 12_000
    assert sorted(unpack_rows(packed)["outcome"]) == sorted(frame["outcome"])


def test_states_that_no_task_could_hold_are_refused():
    limits.check_states([150 * 2**20] * 3, serverless=True)
    limits.check_states([500 * 2**20], serverless=False)
    with pytest.raises(InputError, match=r"500 MiB.*160 MiB on serverless.*segment_by"):
        limits.check_states([500 * 2**20, 1], serverless=True)
    with pytest.raises(InputError, match=r"3,000 MiB.*on Spark"):
        limits.check_states([150 * 2**20] * 20, serverless=True)


def test_a_parcel_cannot_be_read_without_its_key():
    name = "customer 4711 of Zürich".encode()  # too short to compress, so it would stand there as it is
    assert name in pa.compress(name, "lz4_raw", asbytes=True)
    assert name not in b"".join(PACKER.pack("donors", "", "7", 1, name).payload)


def test_a_changed_parcel_is_not_opened():
    packer = replace(PACKER, piece_bytes=12)
    parcel = packer.pack("donors", "east", "7", 3, "content")
    first, second = parcel.payload
    changes = [
        {"payload": (first, second[:-1] + bytes([second[-1] ^ 1]))},
        {"payload": (first, second[:20])},
        {"payload": (first,)},
        {"payload": (second, first)},
        {"payload": (first, packer.pack(*parcel[:4], "consent").payload[1])},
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


def test_more_text_than_arrow_can_send_is_refused_before_it_is_spelled_out():
    rows = pytest.importorskip("backdate.engines.spark_rows")
    column = Coded(np.ones(2200, np.int32), pa.array(["", "x" * 2**20], pa.large_string()))
    assert len(rows._spelled(replace(column, codes=column.codes[:3]), "id")) == 3
    with pytest.raises(InputError, match=r"'id' holds 2\.1 GiB of text.*as a table"):
        rows._spelled(column, "id")
