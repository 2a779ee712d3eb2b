"""Checks of one value. Each takes the setting's name and its value, and returns the value normalised."""

from __future__ import annotations

import math
import numbers
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from backdate.core.errors import InputError, did_you_mean

Check = Callable[[str, Any], Any]


def text(name: str, value: Any) -> str:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real) or value == "":
        raise InputError(f"`{name}` must be a single piece of text, not {value!r}.")
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def texts(name: str, value: Any) -> tuple[str, ...]:
    many = isinstance(value, Iterable) and not isinstance(value, str | dict)
    return tuple(dict.fromkeys(text(name, item) for item in (value if many else [value])))


def period(name: str, value: Any) -> Any:
    if isinstance(value, bool | list | tuple | dict | set):
        raise InputError(f"`{name}` must be one period, such as 2024-03-04 or 61, not {value!r}.")
    return value


def table(name: str, value: Any) -> Any:
    return value if hasattr(value, "columns") else text(name, value)


def one_of(*choices: str) -> Check:
    def check(name: str, value: Any) -> str:
        word = str(value).strip().lower()
        if word not in choices:
            raise InputError(
                f"`{name}` cannot be {value!r}.{did_you_mean(word, choices)} "
                f"Choose from: {', '.join(choices)}."
            )
        return word

    return check


def any_of(*choices: str) -> Check:
    def check(name: str, value: Any) -> tuple[str, ...]:
        words = value.split(",") if isinstance(value, str) else texts(name, value)
        return tuple(dict.fromkeys(one_of(*choices)(name, word) for word in words))

    return check


def columns(name: str, value: Any) -> str:
    """One column, or several that together make one value."""
    return ",".join(texts(name, value)) or text(name, value)


def flag(name: str, value: Any) -> bool:
    word = str(value).strip().lower()
    if word not in ("true", "yes", "1", "false", "no", "0"):
        raise InputError(f"`{name}` must be true or false, not {value!r}.")
    return word in ("true", "yes", "1")


def periods(name: str, value: Any) -> tuple[str, ...]:
    """Periods as text. A pair within the list is a range, and is written first..last."""

    def spell(item: Any) -> str:
        if isinstance(item, list | tuple) and len(item) == 2:
            return "..".join(spell(period(name, end)) for end in item)
        return str(item) if hasattr(item, "isoformat") or hasattr(item, "dtype") else text(name, item)

    many = isinstance(value, Iterable) and not isinstance(value, str | dict)
    return tuple(dict.fromkeys(map(spell, value if many else [value])))


def amount_or_column(name: str, value: Any) -> float | str:
    try:
        number = float(value)
    except (TypeError, ValueError):
        return text(name, value)
    if isinstance(value, bool) or not number or not math.isfinite(number):
        raise InputError(
            f"`{name}` must be a number above 0, or below 0 for the money that a cut saved, not {value!r}."
        )
    return number


class Limits(dict[str, float]):
    """A mapping that a frozen study can hold."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


def lift_limits(name: str, value: Any) -> Limits | None:
    """Column to worst acceptable lift, from a mapping or from text such as margin=-0.02,refunds=5%."""
    limits = Limits()
    for column, given in value.items() if isinstance(value, Mapping) else _pairs(name, value):
        column, word = text(name, column), str(given).strip().replace("−", "-")
        try:
            limit = float(word.removesuffix("%")) / (100 if word.endswith("%") else 1)
        except ValueError:
            limit = math.nan
        if limit == 0:
            raise InputError(
                f"`{name}` gives {column!r} a limit of zero, which does not say which way is bad. Give the worst "
                "lift that you would accept, such as -0.02 for a fall of 2% or 0.05 for a rise of 5%."
            )
        if not -1 < limit < math.inf:
            raise InputError(
                f"`{name}` gives {column!r} the limit {given!r}, but needs a lift above -1, such as -0.02 for a "
                "fall of 2%."
            )
        if limits.setdefault(column, limit) != limit:
            raise InputError(f"`{name}` gives {column!r} two limits. Keep one.")
    return limits or None


def _pairs(name: str, value: Any) -> Iterator[tuple[str, str]]:
    for item in value.strip("{ }").split(",") if isinstance(value, str) else texts(name, value):
        if not (found := re.fullmatch(r"(.+)[=:](.+)", item.strip())):
            raise InputError(
                f"`{name}` needs a column and its worst acceptable lift, such as {{margin: -0.02}} or, as a flag, "
                f"margin=-0.02, not {item!r}."
            )
        yield found[1].strip(" '\""), found[2]


def whole(least: int, most: int = 2**63 - 1) -> Check:
    def check(name: str, value: Any) -> int:
        try:
            number = int(value)
            valid = not isinstance(value, bool) and float(value) == float(number)
        except (TypeError, ValueError, OverflowError):
            valid = False
        if not valid or number < least:
            raise InputError(f"`{name}` must be a whole number of {least} or more, not {value!r}.")
        if number > most:
            raise InputError(f"`{name}` is {number:,}, past the limit of {most:,}. Lower it.")
        return number

    return check


def between(low: float, high: float) -> Check:
    def check(name: str, value: Any) -> float:
        try:
            number = math.nan if isinstance(value, bool) else float(value)
        except (TypeError, ValueError):
            number = math.nan
        if not low < number < high:
            bound = f"above {low:g}" + (f" and below {high:g}" if math.isfinite(high) else "")
            raise InputError(f"`{name}` must be a number {bound}, not {value!r}.")
        return number

    return check
