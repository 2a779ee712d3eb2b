"""Settings that contradict each other, or that need another. None is ever ignored."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from backdate.core.errors import InputError
from backdate.settings.methods import ESTIMATORS, RECOMMENDED_ESTIMATOR, Need, intervals_needing, needs_of

KNOWN_CHOICE = ("randomized", "targeted")
"""The designs in which nothing that the data do not show decided who was treated."""

COHORT_WORDS = ("cohort", "onset")
"""In `segment_by`, these mean the onset unless the panel has such a column."""

_NOT_WITH_LAUNCHES = {
    "end": "Each launch has its own: give it in the table's column 'end'.",
    "anticipation": "Launches follow each other too closely to leave periods out. Move the onsets earlier.",
    "segment_by": "To split a launch, give each part its own name in the table, such as 'spring north'.",
    "together": "Each unit has its own mix of launches, so they cannot be one series. Remove it.",
    "stratify_by": "Only the bootstrap has strata, and it is not used here. Remove it.",
    "checks": "They refit one launch at a time. Remove it, or study that launch alone.",
}


def check_combination(settings: Any) -> None:
    """Raise `InputError` for the first conflict among `Settings` whose values are each valid."""
    for conflicts in (_treatment, _launches, _methods, _campaign):
        for conflict in conflicts(settings):
            raise InputError(conflict)


def _treatment(settings: Any) -> Iterator[str]:
    if len(ways := settings.treatment_ways) > 1:
        yield f"Treatment is given in more than one way ({', '.join(ways)}). Keep one."
    if settings.treated and settings.onset is None:
        yield "`treated` needs `onset`, the first treated period of those units."
    if settings.onset is not None and not settings.treated:
        yield "`onset` needs `treated`, the units it applies to. For a column use `onset_column`."
    if settings.design == "self_selected" and settings.anticipation:
        yield (
            "`design: self_selected` takes everything up to the onset period as history, and `anticipation` says "
            "that the last of it is not. Remove `anticipation`; if the onsets were logged late, correct them."
        )
    if both := sorted(set(settings.treated) & set(settings.exclude)):
        yield f"Unit {both[0]!r} is in both `treated` and `exclude`. Remove it from one."


def _launches(settings: Any) -> Iterator[str]:
    if settings.launches is None:
        return
    if not settings.traits.takes_sequential_donors:
        yield (
            f"`launches` needs `estimator: {RECOMMENDED_ESTIMATOR}` or `regression`. `estimator: {settings.estimator}` "
            "averages donors that stay untreated, so it cannot allow for the other launches that units have had."
        )
    if tuple(settings.intervals) != settings.traits.intervals:
        yield "Other intervals backdate one onset for each unit, so `launches` has only `combined`. Remove `intervals`."
    if settings.donors not in ("auto", "sequential"):
        yield "With `launches`, every unit is a donor for the launches that it did not get. Remove `donors`."
    for name, why in _NOT_WITH_LAUNCHES.items():
        if getattr(settings, name) not in (None, (), 0):
            yield f"`{name}` does not go with `launches`. {why}"


def _methods(settings: Any) -> Iterator[str]:
    traits, intervals = settings.traits, settings.intervals
    if not intervals:
        yield "`intervals` needs at least one method, such as placebo."
    if settings.ridge is not None and not traits.takes_ridge:
        takers = " or ".join(f"`estimator: {name}`" for name, each in ESTIMATORS.items() if each.takes_ridge)
        yield f"`ridge` applies only to {takers}. Remove it or use that estimator."
    for name in intervals:
        if not traits.supports(name):
            able = ", ".join(estimator for estimator, each in ESTIMATORS.items() if each.supports(name))
            why = (
                "rests on a regression across donors"
                if traits.needs_whole_pool
                else "refits on the whole donor pool"
            )
            yield (
                f"The {name} interval {why}, so it does not go with `estimator: {settings.estimator}`. "
                f"Remove it from `intervals`, or use one of: {able}."
            )
    if settings.donors == "sequential" and not traits.takes_sequential_donors:
        yield (
            "Sequential donors stand in by a regression's predictions, so they do not go with "
            f"`estimator: {settings.estimator}`. Use `estimator: {RECOMMENDED_ESTIMATOR}`."
        )
    given = {
        f"`design: {settings.design}`": settings.design in KNOWN_CHOICE,
        "`cluster_by`": settings.cluster_by,
    }
    for name, value in given.items():
        if value and Need.ERROR_PARTS not in needs_of(intervals):
            yield (
                f"{name} shapes only the {intervals_needing(Need.ERROR_PARTS)[0]} interval, which this study "
                f"does not ask for. Use `estimator: {RECOMMENDED_ESTIMATOR}` with that interval."
            )
    if settings.together and (split := [name for name in settings.segment_by if name not in COHORT_WORDS]):
        yield (
            f"`together` fits the treated units as one series, which `segment_by: {split[0]}` cannot split. "
            "Remove one of them."
        )
    if settings.together and settings.dose:
        yield "`together` fits the treated units as one series, which has no doses. Remove it, or `dose`."
    if settings.together and settings.stratify_by:
        yield "`together` fits the treated units as one series, which has no strata. Remove `stratify_by`."


def _campaign(settings: Any) -> Iterator[str]:
    if settings.end is not None and settings.end_column:
        yield "The campaign's end is given both by `end` and by `end_column`. Keep one."
    tabled = settings.launches is not None  # which may have its own ends and spend
    if settings.cooldown and settings.end is None and not settings.end_column and not tabled:
        yield "`cooldown` counts periods after the campaign's end. Give that with `end` or `end_column`."
    if settings.break_even != 1 and settings.spend is None and not tabled:
        yield "`break_even` is a return on spend, so it needs `spend`."
    if not settings.logged:
        return
    if settings.spend is not None:
        yield "An effect on a log is not an amount, so it has no return on `spend`. Use the unlogged outcome."
    if settings.denominator:
        yield "A log cannot be divided by a `denominator`. Use the unlogged outcome."
    if settings.metric == "relative":
        yield "A share of a total of logs means nothing. Remove `metric: relative`: `lift` is the percentage."
