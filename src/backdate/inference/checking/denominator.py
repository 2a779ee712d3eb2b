"""Whether a launch moved the denominator of a rate, which is then no fair base for it."""

from __future__ import annotations

from contextlib import suppress

from backdate.core.errors import InputError
from backdate.core.findings import Finding
from backdate.fitting.blocks import Blocks
from backdate.fitting.collect import collect
from backdate.inference.fit_arrays import trial
from backdate.inference.interval import NoAnswer
from backdate.inference.methods import interval
from backdate.panel.model import Units
from backdate.panel.overview import Overview
from backdate.settings import Settings
from backdate.settings.methods import RECOMMENDED_ESTIMATOR

_SAMPLED_CELLS = 1_000_000
ALPHA = 0.02  # it is asked of every study of a rate, so it should seldom speak by chance
_METHODS = ((RECOMMENDED_ESTIMATOR, "combined"), ("demeaned", "rolling"))  # the second needs fewer donors


def moved_denominator(blocks: Blocks, overview: Overview, settings: Settings) -> list[Finding]:
    """Study the denominator as an outcome, on a sample if the panel is large, and warn of an effect on it."""
    if not settings.denominator:
        return []
    most = _SAMPLED_CELLS / len(overview.periods)
    treated = counts_of(collect(blocks.over_treated, blocks.pools, most / overview.cohorts["units"].sum()))
    donors = counts_of(collect(blocks.over_donors, blocks.pools, most / sum(overview.donors.values())))
    shaping = ("horizon", "anticipation", "cooldown", "end", "end_column")
    for estimator, method in _METHODS:
        asked = Settings(
            estimator=estimator,
            intervals=(method,),
            alpha=ALPHA,
            max_shift=1,
            metric="absolute",
            **{name: getattr(settings, name) for name in shaping},
        )
        with suppress(InputError, NoAnswer):
            sample = trial(treated, donors, asked)
            if (moved := interval(method, sample).significant) is None:
                continue
            return [about_move(sample.scales.lift, settings)] if moved else []
    return []


def about_move(lift: float | None, settings: Settings) -> Finding:
    size = "" if lift is None else f", by about {lift:+.1%}"
    return Finding(
        "denominator_moved",
        f"The launch seems to have moved the denominator, {settings.denominator!r}{size}. The effect is "
        f"that of the changed rate alone, and a changed mix can move a rate too. For the whole effect "
        f"on {settings.outcome!r}, run again without `denominator`.",
    )


def counts_of(units: Units) -> Units:
    assert units.denominators is not None
    return Units(units.attributes, units.denominators, units.onsets)
