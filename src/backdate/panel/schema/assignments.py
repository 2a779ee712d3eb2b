"""The table of `assignments`: its units, onsets and ends, and the columns that are none of these."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from backdate.core.arrays import Bools
from backdate.core.errors import InputError, count, some
from backdate.core.findings import Finding
from backdate.panel.model import BUDGET, END, SPEND
from backdate.panel.schema.columns import find_column, may_be_assigned, wanted_columns
from backdate.panel.schema.rows import flatten
from backdate.panel.schema.treatment import OFF, ON, read_flags
from backdate.parsing.amounts import amounts, decimal_mark, parse_amounts, shapes_of
from backdate.parsing.text import BLANKS, Coded, encode, fold
from backdate.settings import Settings
from backdate.settings.combinations import COHORT_WORDS

ONSET_NAMES = ("onset", "first treated", "launch", "launch date", "start", "start date")
_CONTROL = r"(control|ctrl|hold[- ]?out|comparison|untreated|donor|kontrolle?|témoin)s?( group)?"
_TREATED = r"(test|treat|treated|treatment|exposed|pilot)( group)?"
_END = re.compile(r"\b(end|ends|ended|enddate|stop|until|to|through|last|finish|ende|fin)\b")
_START = re.compile(r"start|launch|onset|begin|live|date|from|since|week|month")


def tidy_assignments(
    table: pd.DataFrame, settings: Settings, in_panel: Collection[str] = ()
) -> tuple[pd.DataFrame, list[Finding]]:
    """Return the distinct rows of `unit` and `onset` as sorted text, and a column for each other role found here.

    The panel's own segments and spend, whose roles are `in_panel`, come before those of this table.
    """
    table, names = flatten(table)
    found = {
        role: at
        for role, (_, name) in wanted_columns(settings).items()
        if may_be_assigned(role)
        and fold(name) not in COHORT_WORDS
        and (at := find_column(name, names)) is not None
    }
    unit, onset = _find_columns(names, settings, set(found.values()))
    others = {role: at for role, at in found.items() if role == END or role not in in_panel}
    units, onsets = encode(table.iloc[:, unit]), encode(table.iloc[:, onset])
    unused = [at for at, name in enumerate(names) if name and at not in (unit, onset, found.get(END))]
    problems, treated = [], np.ones(len(table), bool)
    for at in list(unused):
        if (controls := control_rows(table.iloc[:, at], names[at])) is not None:
            unused.remove(at)
            treated &= ~controls
            if len(dated := np.unique(units.codes[controls & (onsets.codes > 0)])):
                message = (
                    f"Column {names[at]!r} of `assignments` marks {some(units.texts[dated].tolist())} as controls, "
                    "so they count as untreated despite their onsets. If they were treated, remove that column."
                )
                problems.append(Finding("controls_with_onsets", message))
    problems += _about_unused(
        [names[at] for at in unused if at not in others.values()], names[onset], settings
    )

    pairs = np.unique((units.codes.astype(np.int64) * len(onsets.values) + onsets.codes)[treated])
    who, when = np.divmod(pairs, len(onsets.values))
    if nameless := int(((units.codes == 0) & (onsets.codes > 0)).sum()):
        message = f"`assignments` has {count(nameless, 'row')} with an onset but no unit. Name the units."
        problems.append(Finding.error(message))
    keep = (who > 0) & ~units.among(settings.exclude)[who]
    tidy = pd.DataFrame({"unit": units.texts[who[keep]], "onset": onsets.texts[when[keep]]}, dtype=object)
    for role, at in others.items():
        column = costs_of(table.iloc[:, at], names[at], settings) if role == SPEND else table.iloc[:, at]
        values = encode(column)
        stated = pd.DataFrame(
            {"unit": units.texts[units.codes], role: values.texts[values.codes]}, dtype=object
        )
        stated = stated[treated & (stated[role] != "")].drop_duplicates()
        if (repeated := stated["unit"].duplicated()).any():
            twice = some(sorted(set(stated["unit"][repeated])))
            what, advice = (
                ("end", "Keep the last") if role == END else (repr(names[at]), "Give each unit one")
            )
            problems.append(Finding.error(f"`assignments` gives more than one {what} to {twice}. {advice}."))
        by_unit = tidy["unit"].map(stated[~repeated].set_index("unit")[role]).astype(object)
        tidy[BUDGET if role == SPEND else role] = by_unit.where(by_unit.notna(), "")
    return tidy, problems


def costs_of(column: pd.Series, name: str, settings: Settings, table: str = "assignments") -> pd.Series:
    values = amounts(column)
    if isinstance(values, Coded):
        mark, doubts = decimal_mark(shapes_of(values.values), name, settings.decimal)
        if doubts:
            raise InputError(doubts[0].message)
        numbers, unreadable = parse_amounts(values.values, mark)
        values = np.where(unreadable, np.inf, numbers)[values.codes]
    if (bad := np.isinf(values)).any():
        raise InputError(
            f"Column {name!r} of `{table}` has {some(column[bad].astype(str).unique().tolist())}, which `spend` "
            "cannot add up. Write each unit's cost as a number."
        )
    return pd.Series(values)


def one_onset_each(assigned: pd.DataFrame, keys: dict[str, float]) -> tuple[pd.DataFrame, list[Finding]]:
    """Keep one row for each assigned unit that has an onset, with its `key`."""
    dated = assigned.assign(key=assigned["onset"].map(keys).astype(float)).dropna(subset="key")
    dated = dated.drop_duplicates(["unit", "key"])
    repeated = dated["unit"].duplicated()
    if not repeated.any():
        return dated, []
    message = (
        f"`assignments` gives more than one onset to {some(dated['unit'][repeated].unique().tolist())}. "
        "Keep each unit's first treated period only or, if they are flights, add a column 'end' with the last "
        "period of each. For different launches, see `launches`."
    )
    return dated[~repeated], [Finding.error(message)]


def _find_columns(names: list[str], settings: Settings, taken: set[int]) -> tuple[int, int]:
    unit = first_found([settings.unit, "unit"], names)
    onset = first_found([*ONSET_NAMES, settings.time], names)
    named = {i for i, name in enumerate(names) if name} - taken
    if len(named - {unit, onset}) == 1 and (unit is None) != (onset is None):
        (other,) = named - {unit, onset}
        if unit is None or not _END.search(fold(names[other])):
            unit, onset = (other, onset) if unit is None else (unit, other)
    if unit is None or onset is None or unit == onset:
        raise InputError(
            f"`assignments` needs a column {settings.unit!r} and a column 'onset' with each unit's first treated "
            f"period, but has {some(names, 12) or 'none'}. Rename those two."
        )
    return unit, onset


def first_found(candidates: list[str], names: list[str]) -> int | None:
    return next((at for name in candidates if (at := find_column(name, names)) is not None), None)


def control_rows(column: pd.Series, header: str) -> Bools | None:
    """Mark the control rows, if this column says which rows are treated and which are not."""
    try:
        coded = encode(column)
    except InputError:
        return None
    words = pd.Series(coded.texts, dtype=object).str.lower().str.replace("_", " ")
    stated = ~words.isin(BLANKS).to_numpy()
    name = re.sub(r"^(is|in) ?| ?flag$", "", fold(header))
    marked = words.str.fullmatch(rf"{_CONTROL}[ -]?\w?").to_numpy(bool)
    if set(words[stated]) == {"t", "c"}:
        marked = (words == "c").to_numpy(bool)
    if marked.any() or (stated.any() and words[stated].str.fullmatch(_TREATED).all()):
        return marked[coded.codes]
    if state := (ON,) if re.fullmatch(_CONTROL, name) else (OFF,) if re.fullmatch(_TREATED, name) else ():
        flags, unreadable = read_flags(coded.texts[stated].tolist(), header)
        if not unreadable:
            return np.array([flags.get(text) in state for text in coded.texts])[coded.codes]
    return None


def _about_unused(unused: list[str], onset: str, settings: Settings) -> Iterator[Finding]:
    if not unused:
        return
    message = (
        f"`assignments` makes every unit treated from its {onset!r} on. "
        f"Its {'column' if len(unused) == 1 else 'columns'} {some(unused, 12)} went unused."
    )
    words = {name: fold(re.sub(r"(?<=[a-z])(?=[A-Z])|[-.]", " ", name)) for name in unused}
    ends = [name for name in unused if _END.search(words[name])]
    starts = [name for name in unused if name not in ends and _START.search(words[name])]
    if ends and settings.end is None and not settings.end_column:
        message += (
            f" If {ends[0]!r} is the campaign's end, set `end_column`, or later periods dilute the effect."
        )
    if starts:
        message += f" If {starts[0]!r} is the first treated period, rename it 'onset'."
    if len(unused) > len(ends) + len(starts):
        message += " Remove the rows of any units that were not treated."
    yield Finding("assignment_columns_unused", message)
