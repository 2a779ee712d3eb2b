"""Which cells each suite holds, and how many draws each method gets in them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from zlib import crc32

import numpy as np

from . import designs, panels, recast
from .cohorts import CUSTOMERS, STORES, few, incomplete, leaning, sharing, staggered, thinned, topmost
from .draw import Cell, Design, Draw

_RULES = ("random", "large", "growing")


@dataclass(frozen=True)
class Suite:
    cells: Callable[[Path], list[Cell]]
    draws: Mapping[str, int]
    """For each cell, by method."""


def seeded(designs: Mapping[str, Design], design: str = "observational") -> list[Cell]:
    def draw(name: str, number: int) -> Draw:
        return designs[name](np.random.default_rng([number, crc32(name.encode())]))

    return [Cell(name, partial(draw, name), design) for name in designs]


def _stores(data: Path, *rules: str) -> dict[str, Design]:
    found = panels.stores(data).items()
    return {
        f"{name}, {rule}": partial(leaning, panel, rule, STORES) for name, panel in found for rule in rules
    }


def _customers(data: Path, *rules: str) -> dict[str, Design]:
    found = panels.customers(data).items()
    return {
        f"{name}, {rule}": partial(leaning, panel, rule, CUSTOMERS) for name, panel in found for rule in rules
    }


def _assorted(data: Path) -> dict[str, Design]:
    """Real panels of each kind and the factor model, to be staggered or thinned."""
    every = _stores(data, "random", "growing") | _customers(data, "recent") | designs.SIMULATED
    names = (
        "aus_retail_monthly, random",
        "ausgrid_household_weekly, growing",
        "jewelry_item_weekly, random",
        "journey_households, recent",
        "level 10",
    )
    return {name: every[name] for name in names}


def _traits(data: Path) -> list[Cell]:
    return seeded({name: partial(sharing, *pair) for name, pair in panels.traits(data).items()})


def _recast(_: Path) -> list[Cell]:
    """From draw 500 down, since the first 250 took part in the tuning."""
    return [
        Cell(name, lambda number, name=name: recast.geos(name, 500 - number)) for name in recast.SCENARIOS
    ]


def _staggered(data: Path) -> list[Cell]:
    waves = {f"{name}, in waves": partial(staggered, design) for name, design in _assorted(data).items()}
    return seeded(waves | designs.STAGGERED)


def _incomplete(data: Path, pattern: str) -> list[Cell]:
    found = _assorted(data).items()
    return seeded({f"{name}, {pattern}": partial(incomplete, design, pattern) for name, design in found})


def _randomized(data: Path) -> list[Cell]:
    found = (_stores(data, "random") | _customers(data, "random")).items()
    return seeded({f"{name}ized": design for name, design in found}, "randomized")


def _few_donors(data: Path) -> list[Cell]:
    return seeded(
        {
            f"{name}, {treated} and {donors}": partial(few, panel, treated, donors)
            for name, panel in panels.stores(data).items()
            for treated, donors in ((1, 4), (1, 9), (3, 25))
        }
    )


def _together(data: Path) -> list[Cell]:
    """Units that share a trait, hidden or real. With 30 donors `auto` blends, and with 200 it does not."""
    kinds = _stores(data, "kin") | {
        name: partial(sharing, *pair) for name, pair in panels.traits(data).items()
    }
    joined = {
        f"{name}, {treated} and {donors}": partial(thinned, design, treated, donors)
        for name, design in kinds.items()
        for treated, donors in ((4, 30), (20, 200))
    }
    return [replace(cell, together=True) for cell in seeded(joined)]


def _held_out(data: Path, *rules: str) -> list[Cell]:
    found = panels.held_out(data).items()
    return seeded(
        {f"{name}, {rule}": partial(topmost, panel, rule) for name, panel in found for rule in rules}
    )


SUITES = {
    "customers": Suite(
        lambda data: seeded(_customers(data, *_RULES, "recent", "kin")),
        {"auto": 80, "augmented": 30, "sc": 20},
    ),
    "customers_targeted": Suite(
        lambda data: seeded(_customers(data, *_RULES, "recent"), "targeted"), {"auto": 80, "augmented": 30}
    ),
    "stores": Suite(
        lambda data: seeded(_stores(data, *_RULES, "alike", "kin")), {"auto": 40, "augmented": 40, "sc": 10}
    ),
    "traits": Suite(_traits, {"auto": 160, "augmented": 80, "sc": 20}),
    "simulated": Suite(lambda _: seeded(designs.SIMULATED), {"auto": 400, "augmented": 80, "sc": 20}),
    "recast": Suite(_recast, {"auto": 250}),
    "held_out": Suite(
        lambda data: _held_out(data, *_RULES, "alike"), {"auto": 40, "augmented": 20, "sc": 10}
    ),
    "held_out_single": Suite(lambda data: _held_out(data, "single"), {"auto": 40, "augmented": 40, "sc": 20}),
    "stress": Suite(lambda _: seeded(designs.STRESS), {"auto": 100, "augmented": 40, "sc": 20}),
    "few_donors": Suite(_few_donors, {"auto": 40, "augmented": 40}),
    "together": Suite(_together, {"auto": 30, "augmented": 30}),
    "staggered": Suite(_staggered, {"auto": 30}),
    "late_starts": Suite(partial(_incomplete, pattern="late starts"), {"auto": 30}),
    "early_exits": Suite(partial(_incomplete, pattern="early exits"), {"auto": 30}),
    "missing_cells": Suite(partial(_incomplete, pattern="missing cells"), {"auto": 30}),
    "randomized": Suite(_randomized, {"auto": 60}),
    "clusters": Suite(
        lambda _: (
            seeded(designs.clustered("observational")) + seeded(designs.clustered("randomized"), "randomized")
        ),
        {"auto": 50},
    ),
}
