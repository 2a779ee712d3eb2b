"""The lift at which a study's `spend` pays for itself."""

from __future__ import annotations

import numpy as np

from backdate.core.arrays import Ints
from backdate.panel.link import link_of
from backdate.planning.history import History
from backdate.planning.roster import volumes


def break_even_lift(history: History, size: int, duration: int) -> float | None:
    """For the real or planned cohort or, without one, for `size` average units. None without a spend."""
    rows = history.cohort if len(history.cohort) else np.arange(len(history.units))
    outcome = recent_outcome(history, rows, duration) * (history.cohort_size or size) / len(rows)
    return lift_that_pays(history, outcome)


def lift_that_pays(history: History, outcome: float) -> float | None:
    return history.settings.break_even * history.spend / outcome if history.spend and outcome else None


def recent_outcome(history: History, rows: Ints, duration: int) -> float:
    """What some units bring in `duration` periods, at the rate of their last third of untreated periods."""
    units = history.units.take(rows)
    stops = np.minimum(units.onsets - history.settings.anticipation, history.n_periods)[:, None]
    length = np.minimum(np.maximum(stops // 3, duration), stops).clip(1)
    recent = np.arange(history.n_periods) >= stops - length
    return duration * float(np.nansum(volumes(units, link_of(history.settings)) * recent / length))
