"""Small panels for the tests of the rival intervals."""

import numpy as np

from backdate.inference.fit_arrays import as_units, trial
from backdate.inference.methods import interval
from backdate.settings import Settings


def fitted(method, treated, donors, onsets, **settings):
    study = Settings(intervals=(method,), max_shift=1, **settings)
    return trial(as_units(np.atleast_2d(treated), onsets), as_units(donors, prefix="d"), study)


def answer(method, treated, donors, onsets, **settings):
    return interval(method, fitted(method, treated, donors, onsets, **settings))


def with_gaps(method, gaps, outcomes, **settings):
    """Units with these sums. Each has one post period, and matches one donor exactly before it."""
    gaps, outcomes = np.asarray(gaps, float), np.asarray(outcomes, float)
    history = np.arange(len(gaps))[:, None] ** np.arange(
        4.0
    )  # points of a convex curve: no mix gives another
    treated, donors = (np.column_stack([history, last]) for last in (outcomes, outcomes - gaps))
    return answer(method, treated, donors, 4, **settings)
