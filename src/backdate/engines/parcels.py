"""Python objects as Spark rows. Arrays cross Spark whole, at a fraction of the cost of a row for each cell."""

from __future__ import annotations

import hashlib
import io
import pickle
import secrets
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pyarrow as pa
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from backdate.core import limits

SCHEMA = pa.schema(
    {
        "kind": pa.string(),
        "pool": pa.string(),
        "address": pa.string(),
        "units": pa.int64(),
        "piece": pa.int64(),
        "pieces": pa.int64(),
        "payload": pa.binary(),
    }
)
"""A row holds one piece of a parcel."""

# A piece starts with its parcel's random serial number and its own length once unpacked.
_SERIAL, _LENGTH = slice(0, 12), slice(12, 20)


class Parcel(NamedTuple):
    kind: str
    pool: str
    address: str
    """Tells it from the other parcels of its kind and pool."""
    units: int
    """How many units it holds or was worked out from, so that a lost parcel is noticed."""
    payload: tuple[Any, ...]
    """The content, in pieces that each fit in a row."""

    @property
    def size(self) -> int:
        """The bytes of its content, once unpacked."""
        return sum(int.from_bytes(piece[_LENGTH]) for piece in self.payload)


@dataclass(frozen=True)
class Packer:
    """Pickles parcels and encrypts them, because they rest in a table that others may read or write."""

    key: bytes
    piece_bytes: int = field(default_factory=lambda: limits.BYTES_PER_ROW)

    def pack(self, kind: str, pool: str, address: str, units: int, content: Any) -> Parcel:
        plain, step = memoryview(pickle.dumps(content, protocol=5)), self.piece_bytes
        cuts = tuple(plain[start : start + step] for start in range(0, len(plain), step))
        parcel, serial = Parcel(kind, str(pool), address, int(units), cuts), secrets.token_bytes(_SERIAL.stop)

        def sealed(at: int, cut: memoryview) -> bytes:
            head = serial + len(cut).to_bytes(_LENGTH.stop - _LENGTH.start)
            packed = pa.compress(cut, "lz4_raw", asbytes=True)
            return head + self._cipher.encrypt(serial + at.to_bytes(4), packed, _label(parcel) + head)

        return parcel._replace(payload=tuple(sealed(at, cut) for at, cut in enumerate(cuts)))

    def open(self, parcel: Parcel) -> Any:
        """Unpacks a piece at a time, so that a large parcel is not held a second time beside its content."""
        serial = bytes(parcel.payload[0][_SERIAL])

        def opened(at: int, piece: memoryview) -> bytes:
            head, body = bytes(piece[: _LENGTH.stop]), piece[_LENGTH.stop :].cast("B")
            try:
                packed = self._cipher.decrypt(serial + at.to_bytes(4), body, _label(parcel) + head)
            except InvalidTag:
                raise RuntimeError(
                    "The run's scratch table was changed while the run was using it."
                ) from None
            plain: bytes = pa.decompress(packed, int.from_bytes(head[_LENGTH]), "lz4_raw", asbytes=True)
            return plain

        cuts = (opened(at, memoryview(piece)) for at, piece in enumerate(parcel.payload))
        return pickle.load(io.BufferedReader(_Joined(cuts)))

    @property
    def _cipher(self) -> AESGCM:
        return AESGCM(hashlib.sha256(self.key).digest())


def _label(parcel: Parcel) -> bytes:
    return (
        f"{parcel.kind!r} {parcel.pool!r} {parcel.address!r} {parcel.units} {len(parcel.payload)}\n".encode()
    )


class _Joined(io.RawIOBase):
    """Several byte strings, read as one file."""

    def __init__(self, cuts: Iterator[bytes]) -> None:
        self._cuts, self._current = cuts, io.BytesIO()

    def readable(self) -> bool:
        return True

    def readinto(self, target: Any) -> int:
        if filled := self._current.readinto(target):
            return filled
        self._current = io.BytesIO(next(self._cuts, b""))
        return self._current.readinto(target)


def as_rows(parcels: Iterable[Parcel]) -> list[tuple[Any, ...]]:
    """Values in the order of `SCHEMA`."""
    return [
        (*parcel[:-1], at, len(parcel.payload), piece)
        for parcel in parcels
        for at, piece in enumerate(parcel.payload)
    ]


def from_rows(rows: Iterable[tuple[Any, ...]]) -> Iterator[Parcel]:
    """Each parcel as soon as its last piece has come. One that lacks a piece comes last, and will not open."""
    waiting: dict[tuple[Any, ...], dict[int, Any]] = defaultdict(dict)

    def gathered(name: tuple[Any, ...]) -> Parcel:
        pieces = waiting.pop(name)
        return Parcel._make((*name[:-1], tuple(pieces[at] for at in sorted(pieces))))

    for *labels, at, count, piece in rows:
        name = (*labels, bytes(piece[: _SERIAL.stop]))
        waiting[name][at] = piece
        if len(waiting[name]) == count:
            yield gathered(name)
    yield from map(gathered, list(waiting))


def as_table(parcels: Iterable[Parcel]) -> pa.Table:
    """In batches of about a row's limit, since Spark sends a batch as one message."""
    batches: list[list[dict[str, Any]]] = [[]]
    room = limits.BYTES_PER_ROW
    for row in as_rows(parcels):
        if batches[-1] and len(row[-1]) > room:
            batches.append([])
            room = limits.BYTES_PER_ROW
        batches[-1].append(dict(zip(SCHEMA.names, row, strict=True)))
        room -= len(row[-1])
    return pa.Table.from_batches([pa.RecordBatch.from_pylist(batch, SCHEMA) for batch in batches])


def from_batches(batches: Iterable[pa.Table | pa.RecordBatch]) -> Iterator[Parcel]:
    """Parcels whose pieces are views of the batches' memory."""
    return from_rows(
        row
        for batch in batches
        for row in zip(
            *(batch[name].to_pylist() for name in SCHEMA.names[:-1]),
            (memoryview(payload.as_buffer()) for payload in batch["payload"]),
            strict=True,
        )
    )


def from_table(rows: pa.Table) -> list[Parcel]:
    return in_order(from_batches([rows]))


def in_order(parcels: Iterable[Parcel]) -> list[Parcel]:
    """Sort by pool and address, so that no answer depends on how the parcels arrived."""
    return sorted(parcels, key=lambda parcel: (parcel.pool, len(parcel.address), parcel.address))
