"""Find the columns a study names, whatever their letter case and stray spaces, and recognise wide tables."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from backdate.core.errors import InputError, did_you_mean, some
from backdate.panel.model import CLUSTER, END, POOL, SPEND
from backdate.parsing.one_date import THREE_FIELDS, Spelling
from backdate.parsing.text import SPACES
from backdate.parsing.time_column import NUMBERED
from backdate.settings import Settings
from backdate.settings.combinations import COHORT_WORDS

AMOUNT_ROLES = ("outcome", "denominator", SPEND)
"""The roles that must hold a number in each period."""

_PERIOD_WORDS = ("t", "p", "period", "d", "day", "w", "wk", "week", "m", "month", "q", "y", "year", "fy", "x")


@dataclass(frozen=True)
class Layout:
    """Where a study's columns are in a table."""

    names: tuple[str, ...]
    positions: dict[str, int]
    """By role: unit, time, outcome, flag, onset, end, pool, segment_0, stratify_0 and so on."""
    periods: tuple[int, ...]
    """The period columns of a wide table, which has no time or outcome column."""

    @property
    def used(self) -> list[int]:
        return sorted({*self.positions.values(), *self.periods})

    @property
    def cells_per_row(self) -> int:
        return len(self.periods) or 1


def holds_amounts(role: str) -> bool:
    return role in AMOUNT_ROLES or role.startswith(("stratify_", "covariate_"))


def fold(name: str) -> str:
    """Reduce a header to what matters: " Net_Sales" and "net sales" are one name."""
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", name.strip(SPACES))).casefold()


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
        CLUSTER: ("cluster_by", settings.cluster_by),
        "denominator": ("denominator", settings.denominator),
        SPEND: ("spend", settings.spend if isinstance(settings.spend, str) else None),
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
    periods: tuple[int, ...] = ()
    if "time" not in positions and "outcome" not in positions:
        periods = _period_columns(names, set(positions.values()), settings)
    lacking = [
        f"There is no column {name!r} for `{setting}`.{did_you_mean(name, names)}"
        for role, (setting, name) in wanted.items()
        if role not in positions
        and not (periods and role in ("time", "outcome"))
        and not (setting == "segment_by" and fold(name) in COHORT_WORDS)
        and not (role == END and settings.assignments is not None)
    ]
    if lacking:
        raise InputError(f"{' '.join(lacking)} The columns are {some(names, 12) or 'none'}.")
    if periods and (varying := [wanted[role][0] for role in AMOUNT_ROLES[1:] if role in positions]):
        raise InputError(
            f"A column for `{varying[0]}` needs a value in each period, and this table has a column for each "
            "period. Reshape it to a row per unit and period."
        )
    core = [role for role in ("unit", "time", "flag", "onset", *AMOUNT_ROLES) if role in positions]
    for i, role in enumerate(core):
        if twin := next((other for other in core[:i] if positions[other] == positions[role]), None):
            raise InputError(
                f"`{wanted[twin][0]}` and `{wanted[role][0]}` both name column {names[positions[role]]!r}. "
                "Give each its own column."
            )
    return Layout(tuple(names), positions, periods)


def needed_columns(names: Sequence[str], settings: Settings) -> list[str] | None:
    """Return the columns that a study reads, or None when it may need them all."""
    layout = find_layout(names, settings)
    return None if layout.periods else [names[i] for i in layout.used]


def _period_columns(names: Sequence[str], taken: set[int], settings: Settings) -> tuple[int, ...]:
    """Return the columns headed by a period, provided that they are most of those left."""
    words = {*_PERIOD_WORDS, fold(settings.time), fold(settings.outcome)}
    spelling = Spelling(settings.time_format)

    def is_period(name: str) -> bool:
        if re.fullmatch(r"-?\d+([.,]\d+)?", name) or THREE_FIELDS.fullmatch(name) or spelling.read(name):
            return True
        return bool((found := NUMBERED.fullmatch(name)) and fold(found[1]) in words)

    rest = [i for i, name in enumerate(names) if i not in taken and name]
    periods = tuple(i for i in rest if is_period(names[i].strip(SPACES)))
    if len(periods) < 3 or 2 * len(periods) <= len(rest):
        return ()
    # A header that looks like the periods but cannot be read is kept, since ignoring it would lose a period.
    looks = {_look(names[i]) for i in periods}
    return tuple(
        i
        for i in rest
        if _look(names[i]) in looks or (periods[0] < i < periods[-1] and names[i][0].isdigit())
    )


def _look(name: str) -> str:
    return re.sub(r"\d", "9", re.sub(r"[^\W\d_]", "a", name))
