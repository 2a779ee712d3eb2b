"""Checks of the options that planning takes beside the study's settings."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

from backdate.core.errors import InputError
from backdate.settings import ESTIMATORS, checks
from backdate.settings.checks import Check

MIN_DRAWS, MAX_DRAWS = 10, 100_000

draws = checks.whole(MIN_DRAWS, MAX_DRAWS)
positive = checks.whole(1, 10**9)
estimator = checks.one_of(*ESTIMATORS)
target = checks.between(0, 1)
units = checks.texts
amount = checks.between(0, math.inf)


def optional(check: Check, name: str, value: Any) -> Any:
    return None if value is None else check(name, value)


def lift(name: str, value: Any) -> float:
    return float(checks.between(-1, 100)(name, value))


def share(name: str, value: Any) -> float:
    return math.inf if value in (1, "1", "1.0") else float(checks.between(0, 1)(name, value))


def unevenness(name: str, value: Any) -> float:
    return 0.0 if value in (0, "0") else float(checks.between(0, 3)(name, value))


def several(name: str, values: Any, check: Check) -> list[Any]:
    """One value, a list or text with commas, each checked, without repeats."""
    if isinstance(values, str):
        values = values.split(",")
    checked = [check(name, value) for value in (values if isinstance(values, Iterable) else [values])]
    if not checked:
        raise InputError(f"`{name}` is empty. Give at least one value, or leave it out.")
    return list(dict.fromkeys(checked))
