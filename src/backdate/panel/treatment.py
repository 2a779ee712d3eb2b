"""Who is treated and from when, whichever of the four ways says so."""

from __future__ import annotations

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from backdate.core.errors import InputError, Problem, count, some
from backdate.panel.columns import find_column
from backdate.panel.model import END
from backdate.panel.periods import Timeline
from backdate.panel.rows import flatten
from backdate.parsing.text import BLANKS, encode
from backdate.settings import Settings

ON, OFF, UNSTATED = 1, 0, -1
_ON_WORDS = ("true", "yes", "y", "t", "on", "x", "treated", "treatment", "wahr", "ja", "vrai", "oui")
_OFF_WORDS = ("false", "no", "n", "f", "off", "untreated", "control", "falsch", "nein", "faux", "non")
_NEVER_WORDS = (*BLANKS, "never", "inf", "infinity", "no", "false", "untreated", "control")
_ONSET_NAMES = ("onset", "first treated", "launch", "launch date", "start", "start date")
_ZERO = re.compile(r"0+([.,]0*)?")


def read_flags(texts: Collection[str], column: str) -> tuple[dict[str, int], list[Problem]]:
    """Map a treated column's values to ON, OFF or UNSTATED. Where nothing else is off, a blank is."""
    flags = {}
    for text in texts:
        if text.lower() in _ON_WORDS or re.fullmatch(r"0*1([.,]0*)?", text):
            flags[text] = ON
        elif text.lower() in _OFF_WORDS or _ZERO.fullmatch(text):
            flags[text] = OFF
    blank = UNSTATED if OFF in flags.values() else OFF
    flags |= {text: blank for text in texts if text.lower() in BLANKS}
    if not (others := sorted(set(texts) - set(flags))):
        return flags, []
    message = (
        f"Column {column!r} must hold 0/1, yes/no or true/false, but has {some(others)}. "
        "Correct it, or use `onset_column` if it holds each unit's first treated period."
    )
    return flags, [Problem("error", message)]


def read_onsets(
    texts: Collection[str], timeline: Timeline, what: str, *, never_allowed: bool
) -> tuple[dict[str, float], list[Problem]]:
    """Map onsets to keys. Those that mean "never" are absent."""
    stated = sorted(text for text in texts if not (never_allowed and text.lower() in _NEVER_WORDS))
    clock, problems = timeline.clock.for_onsets(stated, what)
    first = timeline.periods.labels[0]
    if never_allowed and any(map(_ZERO.fullmatch, stated)) and (clock.dated or timeline.starts[0] > 0):
        stated = [text for text in stated if not _ZERO.fullmatch(text)]
        if not clock.dated and timeline.starts[0] <= timeline.ends[0] - timeline.starts[0]:
            message = (
                f"{what} has 0, which is read as never treated, since the periods start at {first}. "
                "If those units were treated before the panel begins, `exclude` them."
            )
            problems.append(Problem("warning", message))
    keys = {text: key for text in stated if (key := clock.key(text)) is not None}
    if unreadable := [text for text in stated if text not in keys]:
        message = (
            f"{what} has {some(unreadable)}, which cannot be read as a time like the panel's {first}. "
            f"Give the first treated period{', or a blank for never' if never_allowed else ''}."
        )
        problems.append(Problem("error", message))
    return keys, problems


def tidy_assignments(table: pd.DataFrame, settings: Settings) -> tuple[pd.DataFrame, list[Problem]]:
    """Return the distinct rows of `unit`, `onset` and, if `end_column` is here, `end`, as sorted text."""
    table, names = flatten(table)
    unit = _first_found([settings.unit, "unit"], names)
    onset = _first_found([*_ONSET_NAMES, settings.time], names)
    end = find_column(settings.end_column, names) if settings.end_column else None
    named = {i for i, name in enumerate(names) if name} - {end}
    if len(named) == 2 and (unit is None) != (onset is None):
        (other,) = named - {unit, onset}
        unit, onset = (other, onset) if unit is None else (unit, other)
    if unit is None or onset is None or unit == onset:
        raise InputError(
            f"`assignments` needs a column {settings.unit!r} and a column 'onset', "
            f"but has {some(names, 12) or 'none'}. Rename them."
        )
    units, onsets = encode(table.iloc[:, unit]), encode(table.iloc[:, onset])
    pairs = np.unique(units.codes.astype(np.int64) * len(onsets.values) + onsets.codes)
    who, when = np.divmod(pairs, len(onsets.values))
    problems = []
    if nameless := int(((units.codes == 0) & (onsets.codes > 0)).sum()):
        message = f"`assignments` has {count(nameless, 'row')} with an onset but no unit. Name the units."
        problems.append(Problem("error", message))
    keep = (who > 0) & ~units.among(settings.exclude)[who]
    tidy = pd.DataFrame({"unit": units.texts[who[keep]], "onset": onsets.texts[when[keep]]}, dtype=object)
    if end is not None:
        ends = encode(table.iloc[:, end])
        stated = pd.DataFrame({"unit": units.texts[units.codes], END: ends.texts[ends.codes]}, dtype=object)
        stated = stated[stated[END] != ""].drop_duplicates()
        if (repeated := stated["unit"].duplicated()).any():
            names = sorted(set(stated["unit"][repeated]))
            problems.append(
                Problem("error", f"`assignments` gives more than one end to {some(names)}. Keep the last.")
            )
        tidy[END] = (
            tidy["unit"]
            .map(stated[~repeated].set_index("unit")[END])
            .astype(object)
            .where(lambda texts: texts.notna(), "")
        )
    return tidy, problems


def one_onset_each(assigned: pd.DataFrame, keys: dict[str, float]) -> tuple[pd.DataFrame, list[Problem]]:
    """Keep one row for each assigned unit that has an onset, with its `key`."""
    dated = assigned.assign(key=assigned["onset"].map(keys).astype(float)).dropna(subset="key")
    dated = dated.drop_duplicates(["unit", "key"])
    repeated = dated["unit"].duplicated()
    if not repeated.any():
        return dated, []
    message = (
        f"`assignments` gives more than one onset to {some(dated['unit'][repeated].unique().tolist())}. "
        "Keep each unit's first treated period only."
    )
    return dated[~repeated], [Problem("error", message)]


def _first_found(candidates: list[str], names: list[str]) -> int | None:
    return next((at for name in candidates if (at := find_column(name, names)) is not None), None)
