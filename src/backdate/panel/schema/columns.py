"""Find the columns a study names, whatever their letter case and stray spaces."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

from backdate.core.errors import InputError, did_you_mean, some
from backdate.panel.model import CLUSTER, DOSE, END, POOL, SPEND
from backdate.panel.schema.wide import is_headless, period_columns, unit_columns
from backdate.parsing.text import fold
from backdate.parsing.time_text import names_a_year
from backdate.settings import Settings
from backdate.settings.combinations import COHORT_WORDS

AMOUNT_ROLES = ("outcome", "denominator", SPEND)
"""The roles that must hold a number in each period."""

_OTHER = "other_"
"""The start of the role of an outcome beside the study's own. A question reads it as its outcome."""

_CONTEXT_CELLS = 10_000_000


@dataclass(frozen=True)
class Layout:
    """Where a study's columns are in a table."""

    names: tuple[str, ...]
    positions: dict[str, int]
    """By role: unit, time, outcome, flag, onset, end, pool, segment_0, stratify_0 and so on."""
    periods: tuple[int, ...]
    """The period columns of a wide table, which has no time or outcome column."""

    units: tuple[int, ...] = ()
    """The unit columns of a wide table, which has no unit or outcome column."""
    time_parts: tuple[int, ...] = ()
    """The columns that together make the time, if there are several."""
    headless: tuple[int, ...] = ()
    """The columns among those of a wide table that have values but no header."""

    @property
    def spread(self) -> tuple[int, ...]:
        """The columns of a wide table that hold outcomes."""
        return self.periods or self.units

    @property
    def across(self) -> str:
        """The role that the headers of `spread` play."""
        return "time" if self.periods else "unit"

    @cached_property
    def used(self) -> list[int]:
        return sorted({*self.positions.values(), *self.spread, *self.time_parts})

    @property
    def unused(self) -> list[int]:
        return sorted({at for at, name in enumerate(self.names) if name} - set(self.used))

    def roles_for(self, settings: Settings) -> dict[str, str]:
        """For each role that a question fills from a column, the role under which that column was read."""
        wanted = wanted_columns(settings)
        roles = {role: role for role in self.positions if role in wanted and not role.startswith(_OTHER)}
        if "outcome" in roles:
            outcomes = {at: role for role, at in reversed(self.positions.items()) if may_be_outcome(role)}
            at = find_column(settings.outcome, self.names)
            assert at is not None
            roles["outcome"] = outcomes[at]
        return roles

    @property
    def cells_per_row(self) -> int:
        return len(self.spread) or 1


def holds_amounts(role: str) -> bool:
    return role in AMOUNT_ROLES or role.startswith((_OTHER, "stratify_", "covariate_"))


def may_be_outcome(role: str) -> bool:
    return role in ("outcome", "denominator") or role.startswith(_OTHER)


def may_be_assigned(role: str) -> bool:
    """Whether the column may be in `assignments` and not in the panel."""
    return role in (END, SPEND, DOSE) or role.startswith("segment_")


def names_a_currency(header: str) -> bool:
    return bool(
        re.search(
            r"currency|\b(ccy|curr?|crncy|uom|unit of measure|währung|waehrung|devise|moneda|valuta)\b",
            header,
        )
    )


def wanted_columns(settings: Settings) -> dict[str, tuple[str, str]]:
    """Map each role to its setting and the column which that names."""
    wanted = {
        "unit": ("unit", settings.unit),
        "time": ("time", settings.time),
        "outcome": ("outcome", settings.outcome),
        "flag": ("treated_column", settings.treated_column),
        "onset": ("onset_column", settings.onset_column),
        POOL: ("donors_by", settings.donors_by),
        END: ("end_column", settings.end_column),
        DOSE: ("dose", settings.dose),
        CLUSTER: ("cluster_by", settings.cluster_by),
        "denominator": ("denominator", settings.denominator),
        SPEND: ("spend", settings.spend if isinstance(settings.spend, str) else None),
        **{
            f"{_OTHER}{i}": ("other_outcomes" if name in settings.other_outcomes else "guardrails", name)
            for i, name in enumerate(settings.outcomes[1:])
        },
        **{f"covariate_{i}": ("covariates", name) for i, name in enumerate(settings.covariates)},
        **{f"segment_{i}": ("segment_by", name) for i, name in enumerate(settings.segment_by)},
        **{f"stratify_{i}": ("stratify_by", name) for i, name in enumerate(settings.stratify_by)},
    }
    return {role: (setting, name) for role, (setting, name) in wanted.items() if name is not None}


def find_column(name: str, names: Sequence[str]) -> int | None:
    """Return the position of a column. The exact name wins over one that differs in case or spacing."""
    found = [i for i, other in enumerate(names) if other == name]
    found = found or [i for i, other in enumerate(names) if fold(other) == fold(name)]
    if len(found) > 1:
        raise InputError(f"There are {len(found)} columns named {name!r}. Rename or remove all but one.")
    return found[0] if found else None


def find_layout(names: Sequence[str], settings: Settings) -> Layout:
    """Locate every column of a study, or raise one error that names all that are missing."""
    wanted = wanted_columns(settings)
    positions = {
        role: at for role, (_, name) in wanted.items() if (at := find_column(name, names)) is not None
    }
    parts = () if "time" in positions else _time_parts(names, settings)
    if parts:
        positions["time"] = parts[0]
    absent = {
        role: f"There is no column {name!r} for `{setting}`.{did_you_mean(name, names)}"
        for role, (setting, name) in wanted.items()
        if role not in positions
        and not (setting == "segment_by" and fold(name) in COHORT_WORDS)
        and not (settings.assignments is not None and may_be_assigned(role))
    }
    periods: tuple[int, ...] = ()
    units: tuple[int, ...] = ()
    taken, hint = {*positions.values(), *parts}, ""
    if {"time", "outcome"} <= absent.keys():
        periods = period_columns(names, taken, settings)
    if not periods and {"unit", "outcome"} <= absent.keys():
        if (
            "time" in absent and names and is_headless(names[0]) and settings.treated
        ):  # as pandas writes its index
            positions["time"] = 0
        if positions.keys() == {"time"} and absent.keys() <= {"unit", "outcome", "time"}:
            units = unit_columns(names, taken, settings)
        if "time" not in absent and len(names) > 2 * len(wanted):
            hint = (
                " A table with a column for each unit needs `treated` and `onset`, or `assignments`, to name "
                "its headers, and no setting that names another column."
            )
    supplied = ("time", "outcome") if periods else ("unit", "time", "outcome") if units else ()
    if lacking := [message for role, message in absent.items() if role not in supplied]:
        raise InputError(f"{' '.join(lacking)} The columns are {some(names, 12) or 'none'}.{hint}")
    others = [role for role in positions if role.startswith(_OTHER)]
    if periods and (
        varying := [wanted[role][0] for role in (*AMOUNT_ROLES[1:], *others) if role in positions]
    ):
        raise InputError(
            f"A column for `{varying[0]}` needs a value in each period, and this table has a column for each "
            "period. Reshape it to a row per unit and period."
        )
    core = [role for role in ("unit", "time", "flag", "onset", *AMOUNT_ROLES) if role in positions]
    for twin, role in combinations(core + others, 2):
        if positions[twin] != positions[role]:
            continue
        if role not in others or not holds_amounts(twin):
            fix = "Give each its own column."
        elif wanted[twin][1] != wanted[role][1]:
            fix = "Spell it the same way in both."
        else:  # the denominator and the spend can be outcomes too
            continue
        raise InputError(
            f"`{wanted[twin][0]}` and `{wanted[role][0]}` both name column {names[positions[role]]!r}. {fix}"
        )
    if units:  # Like any header, a unit's matches whatever its case.
        typed = {find_column(name, names): name for name in (*settings.exclude, *settings.treated)}
        names = [typed.get(at, name) for at, name in enumerate(names)]
    return Layout(tuple(names), positions, periods, units, parts)


def columns_to_read(
    names: Sequence[str], settings: Settings, rows: int, plain: Collection[int] | None = None
) -> list[int]:
    """Return the study's columns, and the others that may explain a flaw.

    Without the study's columns return all, so that a mistyped name gets a suggestion.

    Args:
        names: The table's headers.
        settings: The study.
        rows: How many rows it has. The other columns of a large table are not worth their memory.
        plain: The columns that hold text or whole numbers, if not all do.
    """
    if (layout := layout_if_any(names, settings)) is None or layout.spread:
        return list(range(len(names)))
    small = rows * len(names) <= _CONTEXT_CELLS
    return [
        at
        for at, name in enumerate(map(fold, names))
        if at in layout.used
        or ((plain is None or at in plain) and (small or names_a_year(name) or names_a_currency(name)))
    ]


def layout_if_any(names: Sequence[str], settings: Settings) -> Layout | None:
    """Return None for a table that lacks the study's columns: it may be the assignments."""
    try:
        return find_layout(names, settings)
    except InputError:
        return None


def _time_parts(names: Sequence[str], settings: Settings) -> tuple[int, ...]:
    """Return the columns that `time` lists, if it lists several and the table has them all."""
    found = [find_column(name.strip(), names) for name in settings.time.split(",")]
    return () if None in found or len(set(found)) < 2 else tuple(at for at in found if at is not None)
