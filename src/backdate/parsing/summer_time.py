"""The wall-clock times that come twice, or never, when the clocks change."""

from __future__ import annotations

from collections.abc import Callable
from datetime import datetime, timedelta

import numpy as np
from dateutil import tz

from backdate.core.arrays import Bools, Floats
from backdate.parsing.one_date import EPOCH
from backdate.parsing.time_step import DAY

_ZONES = (
    "Europe/London",
    "Europe/Berlin",
    "Europe/Helsinki",
    "America/New_York",
    "Australia/Sydney",
    "Pacific/Auckland",
)
"""One for each common rule. All change their clocks early on a Sunday."""
_FIRST_SUNDAY = 3 * DAY
_HOUR = 3_600


def comes_twice(keys: Floats) -> Bools:
    """Mark the keys that lie in the hour which repeats when summer time ends."""
    return _in_some_zone(keys, tz.datetime_ambiguous)


def never_comes(keys: Floats) -> Bools:
    """Mark the keys that lie in the hour which is skipped when summer time begins."""
    return _in_some_zone(keys, lambda when: not tz.datetime_exists(when))


def _in_some_zone(keys: Floats, holds: Callable[[datetime], bool]) -> Bools:
    into_sunday = (keys - _FIRST_SUNDAY) % (7 * DAY)
    found = [
        key
        for key in np.unique(keys[(into_sunday >= _HOUR) & (into_sunday < 4 * _HOUR)]).tolist()
        if any(holds((EPOCH + timedelta(seconds=key)).replace(tzinfo=tz.gettz(zone))) for zone in _ZONES)
    ]
    return np.isin(keys, found)
