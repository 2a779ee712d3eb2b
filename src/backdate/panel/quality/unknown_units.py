"""Units that the study names and the panel lacks, with the ids that may have been meant."""

from __future__ import annotations

import bisect
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from backdate.core.errors import did_you_mean, some
from backdate.core.findings import Finding
from backdate.panel.census import EXAMPLES, Status
from backdate.panel.schema.rules import Rules
from backdate.parsing.text import plain_ids

_NEIGHBOURS = 5_000
"""A mistyped unit is compared with this many ids on either side of it in sorted order."""


def unknown_names(ids: pd.Series, rules: Rules) -> Iterator[Finding]:
    for setting in ("treated", "exclude"):
        listed = getattr(rules.settings, setting)
        if listed and (unknown := sorted(set(listed) - set(ids[ids.isin(listed)]))):
            hints = _hints(unknown, ids) or f" Its units are {some(sorted(ids))}."
            parts = pd.Series([part.strip() for part in unknown[0].split(",")])
            if len(parts) > 1 and parts.isin(ids).all():
                hints = f" For several units write a list: [{', '.join(parts)}]."
            message = f"`{setting}` names {some(unknown)}, not found in column {rules.columns['unit']!r}."
            yield Finding.error(message + hints)


def mistyped_assignments(
    absent: pd.Series, units: pd.DataFrame, table: str = "assignments"
) -> Iterator[Finding]:
    """A treated unit that `assignments` misspells would serve as a donor, and hide the others' effect."""
    if absent.empty:
        return
    untreated = units["unit"][np.isinf(units["key"]) & (units["status"] != Status.IGNORED)]
    if twins := _twins(absent, untreated):
        message = (
            f"`{table}` names {some(list(twins))}, which the panel spells in another way."
            f"{_hints(list(twins), untreated)} "
            "Spell them alike, or remove those rows."
        )
        yield Finding.error(message)
    elif hints := _hints(absent.tolist(), untreated):
        message = (
            f"`{table}` names {some(absent.tolist())}, not found in the panel.{hints} "
            "A treated unit whose id is mistyped serves as a donor, so check the ids."
        )
        yield Finding("ids_look_mistyped", message)


def _twins(names: pd.Series, ids: pd.Series) -> dict[str, str]:
    """Pair names with the ids that differ from them in spelling only."""
    left, right = (pd.DataFrame({"id": side, "plain": plain_ids(side)}) for side in (names, ids))
    pairs = left.merge(right.sort_values("id").drop_duplicates("plain"), on="plain")
    return dict(zip(pairs["id_x"], pairs["id_y"], strict=True))


def _hints(names: Sequence[str], ids: pd.Series) -> str:
    twins, ordered = _twins(pd.Series(names[:EXAMPLES]), ids), sorted(ids)
    hints = ""
    for name in names[:EXAMPLES]:
        at = bisect.bisect(ordered, name)
        near = ordered[max(at - _NEIGHBOURS, 0) : at + _NEIGHBOURS]
        hints += f" Did you mean {twins[name]!r}?" if name in twins else did_you_mean(name, near)
    return hints
