"""The study that measures a chosen set, and its file."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from decimal import Decimal

import pandas as pd
import yaml

from backdate.panel.model import Periods
from backdate.settings import Settings

_RECENT = 12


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
    advice += "# Name the panel with `data` or `--data`.\n" * (study.data is None)
    return advice + yaml.safe_dump(given, sort_keys=False, allow_unicode=True)


def _label_after(periods: Periods, steps: int) -> str:
    if periods.dates is None:
        before, last = (Decimal(label) for label in periods.labels[-2:])
        return f"{(last + steps * (last - before)).normalize():f}"
    # A label need not be its period's start: months are often labelled by their last day.
    labels = periods.labels[-_RECENT:]
    as_dates = all(re.match(r"\d{4}-\d\d-\d\d", label) for label in labels)
    dates = pd.DatetimeIndex(labels if as_dates else periods.dates[-_RECENT:])
    step = dates.inferred_freq or (dates[1:] - dates[:-1]).min()
    onset = pd.date_range(dates[-1], periods=steps + 1, freq=step)[-1]
    return str(onset).removesuffix(" 00:00:00")
