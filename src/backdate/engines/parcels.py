"""Python objects as Spark rows. Arrays cross Spark whole, at a fraction of the cost of a row for each cell."""

from __future__ import annotations

import hmac
import pickle
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import pyarrow as pa

SCHEMA = pa.schema(
    {
        "kind": pa.string(),
        "pool": pa.string(),
        "address": pa.string(),
        "units": pa.int64(),
        "payload": pa.binary(),
    }
)

_SIGNATURE, _LENGTH = 32, 8


class Parcel(NamedTuple):
    kind: str
    pool: str
    address: str
    """Tells it from the other parcels of its kind and pool."""
    units: int
    """How many units it holds or was worked out from, so that a lost parcel is noticed."""
    payload: Any


@dataclass(frozen=True)
class Packer:
    """Pickles parcels and signs them, because they rest in a table that others may be able to write."""

    key: bytes

    def pack(self, kind: str, pool: str, address: str, units: int, content: Any) -> Parcel:
        plain = pickle.dumps(content, protocol=5)
        body = len(plain).to_bytes(_LENGTH) + pa.compress(plain, "lz4_raw", asbytes=True)
        parcel = Parcel(kind, str(pool), address, int(units), None)
        return parcel._replace(payload=self._signature(parcel, body) + body)

    def open(self, parcel: Parcel) -> Any:
        payload = memoryview(parcel.payload)
        signature, body = payload[:_SIGNATURE], payload[_SIGNATURE:]
        if not hmac.compare_digest(bytes(signature), self._signature(parcel, body)):
            raise RuntimeError("The run's scratch table was changed while the run was using it.")
        return pickle.loads(
            pa.decompress(body[_LENGTH:], int.from_bytes(body[:_LENGTH]), "lz4_raw", asbytes=True)
        )

    def _signature(self, parcel: Parcel, body: bytes | memoryview) -> bytes:
        label = f"{parcel.kind!r} {parcel.pool!r} {parcel.address!r} {parcel.units}\n"
        signer = hmac.new(self.key, label.encode(), "sha256")
        signer.update(body)
        return signer.digest()


def as_table(parcels: Iterable[Parcel]) -> pa.Table:
    return pa.Table.from_pylist([parcel._asdict() for parcel in parcels], SCHEMA)


def from_table(rows: pa.Table | pa.RecordBatch) -> list[Parcel]:
    """Parcels whose payloads are views of the table's memory."""
    labels = (rows[name].to_pylist() for name in SCHEMA.names[:-1])
    payloads = (payload.as_buffer() for payload in rows["payload"])
    return in_order(map(Parcel, *labels, payloads))


def in_order(parcels: Iterable[Parcel]) -> list[Parcel]:
    """Sort by pool and address, so that no answer depends on how the parcels arrived."""
    return sorted(parcels, key=lambda parcel: (parcel.pool, len(parcel.address), parcel.address))
