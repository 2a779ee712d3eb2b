"""Bring a panel's units, or a sample of them, to the driver."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from backdate.core.hashing import stable_hash
from backdate.panel.model import Units


def collect(over: Callable[..., dict[str, list[Units]]], pools: Sequence[str], share: float = 1.0) -> Units:
    """The units that a `Blocks` pass visits, in order of id. Their ids alone decide which are in the `share`."""
    parts = over(_draw, dict.fromkeys(pools, share))
    return in_name_order([part for pool in pools for part in parts[pool]])


def _draw(units: Units, share: float) -> list[Units]:
    return [units if share >= 1 else units.take(stable_hash(units.attributes["unit"]) / 2.0**64 <= share)]


def in_name_order(parts: Sequence[Units]) -> Units:
    """Stack units in an order that does not depend on how the work was split."""
    units = parts[0] if len(parts) == 1 else Units.concat(parts)
    names = units.attributes["unit"]
    return units if names.is_monotonic_increasing else units.take(names.argsort().to_numpy())
