"""Rows packed into Arrow streams by a hash of their unit. Spark shuffles a few large values far faster than rows."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow as pa

from backdate.core import limits
from backdate.core.hashing import stable_hash
from backdate.panel.schema.rows import from_arrow
from backdate.parsing.text import tidy

PACKED = "bucket int, rows binary"

_ROWS_AT_ONCE = 500_000


def pack_rows(batches: Iterator[pa.RecordBatch], n_buckets: int) -> Iterator[pa.RecordBatch]:
    """Yield `PACKED` rows. All of a unit's rows go to one bucket, however its id is spaced or accented."""
    for first in batches:
        taken, n_rows = [first], len(first)
        while n_rows < _ROWS_AT_ONCE and (batch := next(batches, None)) is not None:
            taken.append(batch)
            n_rows += len(batch)
        rows = pa.Table.from_batches(taken)
        units = rows["unit"].combine_chunks().dictionary_encode()
        hashes = stable_hash(tidy(units.dictionary))
        buckets = (hashes % n_buckets).astype(np.min_scalar_type(n_buckets))[units.indices.to_numpy()]
        rows, sizes = rows.take(np.argsort(buckets, kind="stable")), np.bincount(buckets)
        used, starts = np.flatnonzero(sizes), np.cumsum(sizes) - sizes
        step = max(limits.BYTES_PER_ROW * n_rows // rows.nbytes, 1)
        cuts = [(bucket, at) for bucket in used for at in range(0, sizes[bucket], step)]
        streams = [_stream(rows.slice(starts[bucket], sizes[bucket]).slice(at, step)) for bucket, at in cuts]
        numbers = pa.array([bucket for bucket, _ in cuts], pa.int32())
        yield pa.record_batch({"bucket": numbers, "rows": pa.array(streams, pa.binary())})


def unpack_rows(packed: pd.DataFrame) -> pd.DataFrame:
    return from_arrow(pa.concat_tables(pa.ipc.open_stream(stream).read_all() for stream in packed["rows"]))


def _stream(rows: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
    with pa.ipc.new_stream(sink, rows.schema, options=options) as writer:
        writer.write_table(rows)
    return bytes(sink.getvalue())
