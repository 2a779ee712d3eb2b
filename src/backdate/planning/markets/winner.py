"""The study that measures a chosen set, and its file."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from decimal import Decimal
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import yaml

from backdate.panel.model import Periods
from backdate.settings import Settings

_RECENT = 28


def launch_study(settings: Settings, units: Sequence[str], duration: int, periods: Periods) -> Settings:
    """The study of a test that starts as soon as it can after the panel's last period."""
    onset = _label_after(periods, 1 + settings.anticipation)
    return settings.replace(treated=units, onset=onset, horizon=duration, as_of=None)


def study_file(study: Settings) -> str:
    """The settings that differ from their defaults, as YAML that means the same in any folder."""
    defaults = Settings().to_dict() | {"intervals": list(study.traits.intervals)}
    given = {name: value for name, value in study.to_dict().items() if value != defaults[name]}
    for name in given.keys() & {"data", "output"}:
        if os.path.exists(given[name]):
            given[name] = os.path.abspath(given[name])
    advice = "# Check `onset`, the test's first period. Run this once the data reach the test's end.\n"
    advice += "# Name the panel with `data` or `--data`.\n" if study.data is None else ""
    return advice + yaml.safe_dump(given, sort_keys=False, allow_unicode=True)


def _label_after(periods: Periods, steps: int) -> str:
    if periods.dates is None:
        times = [Decimal(label) for label in periods.labels[-_RECENT:]]
        step = min(later - earlier for earlier, later in pairwise(times))
        return f"{(times[-1] + steps * step).normalize():f}"
    # A label need not be its period's start: months are often labelled by their last day.
    labels = periods.labels[-_RECENT:]
    as_dates = all(re.match(r"\d{4}-\d\d-\d\d", label) for label in labels)
    dates = pd.DatetimeIndex(labels if as_dates else periods.dates[-_RECENT:])
    return str(dates[-1] + steps * _step(dates)).removesuffix(" 00:00:00")


def _step(dates: pd.DatetimeIndex) -> Any:
    """The shortest one, since some periods may be skipped."""
    months = int(np.diff(12 * dates.year + dates.month).min())
    if months and dates.is_month_end.all():
        return pd.offsets.MonthEnd(months)
    if months and dates.day.nunique() == 1:
        return pd.DateOffset(months=months)
    step = (dates[1:] - dates[:-1]).min()
    if step == pd.Timedelta(days=1):
        return pd.offsets.CustomBusinessDay(weekmask=[day in dates.day_of_week for day in range(7)])
    return step
