"""The top of the page: the answer, and whether it can be trusted, for a reader who stops there."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import TYPE_CHECKING

from backdate.core.errors import count
from backdate.inference.diagnostics import PLACEBO_METHODS
from backdate.readout import wording
from backdate.readout.document import shorten
from backdate.results import text

if TYPE_CHECKING:
    import pandas as pd

    from backdate.inference.interval import Interval
    from backdate.results.data import ResultData


class Grade(IntEnum):
    SOUND = 0
    CAUTION = 1
    UNPROVEN = 2


_LABELS = {Grade.SOUND: "Yes", Grade.CAUTION: "With care", Grade.UNPROVEN: "No, it is unproven"}
_MOST_WARNINGS = 3
_MUCH_WIDER = 2

_GISTS = {
    "A gap opens": "A gap had opened before the launch, so something else may be the cause.",
    "Before the onset, ": "Some treated units are larger or smaller than any untreated one, so harder to match.",
    "The pre-period fit is poor": "The model followed the treated units poorly even before the launch.",
    "The pre-period fit is perfect": "The close match before the launch came too easily to be evidence.",
    "The effect hangs on one treated": "A single treated unit makes up most of the effect.",
    "The effect hangs on one donor": "The result leans heavily on a single untreated unit.",
    "The treated units move": "The treated units move together, so the rolling range is the one to go by.",
    "The effect is given as an absolute": "The effect is a total, because a percentage would mislead.",
    "The placebo interval rests": "There is little history from which to measure the model's error.",
}
"""How a warning begins, and what it means to a reader who will not rerun anything. Others are quoted."""


@dataclass(frozen=True)
class Trust:
    grade: Grade
    label: str
    reasons: list[tuple[Grade, str]]


@dataclass(frozen=True)
class Figure:
    """A number in large type."""

    name: str
    value: str
    detail: str


def trust(result: ResultData) -> Trust:
    """The worst of what the intervals and the warnings say."""
    reasons = [*_from_headline(result), *_from_rolling(result), *_from_warnings(result)]
    grade = max(grade for grade, _ in reasons)
    label = _LABELS[grade]
    if grade == Grade.SOUND and not result.interval.significant:
        label = "Yes, as a range"  # a plain yes would seem to vouch for the figures above it
    return Trust(grade, label, reasons)


def headline(result: ResultData) -> str:
    """The answer in a line, worded no more firmly than it can be trusted."""
    name, up, found = wording.outcome(result), result.total_effect > 0, result.interval.significant
    if found is None:
        return f"The effect on {name} cannot be judged"
    if not found and not _strict(result):
        return f"No clear effect on {name}"
    lift = _lift(result)
    size = (text.amount(result.total_effect) if lift is None else text.percent(lift))[1:]
    size += " in total" * (lift is None)
    if not found:
        return (
            f"The launch may have {'raised' if up else 'lowered'} {name} by {size}, but the methods disagree"
        )
    grade = trust(result).grade
    if grade == Grade.UNPROVEN:
        return f"An apparent {'rise' if up else 'fall'} in {name} of {size} is unproven"
    hedge = "appears to have " * (grade == Grade.CAUTION)
    return f"The launch {hedge}{'raised' if up else 'lowered'} {name} by about {size}"


def figures(result: ResultData) -> list[Figure]:
    """The effect on up to three scales, each with the headline interval carried to it."""
    found, level = result.interval, text.level(result.study.alpha)
    totals, lifts = _carried(result, found)

    def figure(name: str, value: float, bounds: Sequence[float], metric: str) -> Figure:
        detail = f"{level} range {wording.span(bounds[0], bounds[1], metric)}" if bounds else "No range"
        return Figure(name, text.effect(value, metric), detail)

    shown = [figure("Total effect", result.total_effect, totals, "absolute")]
    if (lift := _lift(result)) is not None:
        shown.insert(0, figure("Lift over no launch", lift, lifts, "relative"))
    if result.metric == "relative" and result.relative_effect is not None:
        ends = [end for end in (found.low, found.high) if end is not None]
        return [*shown, figure("Share of what was observed", result.relative_effect, ends, "relative")]
    cells = int(_after(result)["units"].sum())
    means = [total / cells for total in totals]
    return [*shown, figure(f"Per unit and {wording.period(result)}", result.mean_effect, means, "absolute")]


def _lift(result: ResultData) -> float | None:
    """The lift, unless ratios were found unsafe or the observed total is not positive."""
    return result.lift if result.metric == "relative" and (result.lift or 0) > -1 else None


def _after(result: ResultData) -> pd.DataFrame:
    return wording.cohort(result.event_study).query("event_time >= 0")


def _carried(result: ResultData, found: Interval) -> tuple[list[float], list[float]]:
    """An interval's ends as total effects and as lifts. Either list is empty where there are none."""
    observed = float(_after(result)["observed"].sum())
    scale = observed if result.metric == "relative" else 1
    totals = sorted(end * scale for end in (found.low, found.high) if end is not None)
    has_lift = _lift(result) is not None and max(totals, default=0) < observed
    return totals, [total / (observed - total) for total in totals if has_lift]


def _range(result: ResultData, found: Interval) -> str:
    """An interval on the scale of the page's first figure, which is the one that the reader has in mind."""
    totals, lifts = _carried(result, found)
    if lifts:
        return f"a lift of {wording.span(lifts[0], lifts[1], 'relative')}"
    return f"a total of {wording.span(totals[0], totals[1], 'absolute')}"


def _from_headline(result: ResultData) -> Iterator[tuple[Grade, str]]:
    found = result.interval
    aware = [each.significant for name, each in result.intervals.items() if name in text.BIAS_AWARE]
    ignores_bias = f"The headline range ({found.method}) is not one that measures the model's own bias"
    if found.significant is None:
        no_range = f"The {found.method} method gives no range, so the estimate may be nothing but error."
        yield Grade.UNPROVEN, f"{no_range} {found.reason}"
    elif not found.significant:
        if not _strict(result):
            within = "The estimate is within the margin of error. That does not show there was no effect"
            yield Grade.SOUND, f"{within}: anything inside the range remains possible."
        if found.method not in text.BIAS_AWARE:
            yield Grade.CAUTION, f"{ignores_bias}, so the true range may be wider."
    elif found.method in text.BIAS_AWARE:
        if found.method != "rolling" and not text.disputed(result):
            errors = "the errors the model makes when the launch date is moved back"
            yield Grade.SOUND, f"The effect is larger than {errors}."
    elif _strict(result) or (True in aware and False not in aware):
        less_sure = "The effect clears one that does, but its size is less sure than shown."
        yield Grade.CAUTION, f"{ignores_bias}. {less_sure}"
    else:
        yield Grade.UNPROVEN, f"{ignores_bias}, and no such range confirms the effect."


def _strict(result: ResultData) -> bool | None:
    """Whether `rolling` finds an effect; None if it was not run or has no answer."""
    rolling = result.intervals.get("rolling")
    return None if rolling is None else rolling.significant


def _from_rolling(result: ResultData) -> Iterator[tuple[Grade, str]]:
    found, strict = result.interval, _strict(result)
    if strict is None:
        if found.significant is not None:
            why = "has no answer here" if "rolling" in result.intervals else "was not run"
            shared = "an error shared by all units is not ruled out"
            yield Grade.CAUTION, f"The stricter rolling check {why}, so {shared}."
        return

    rolling = result.intervals["rolling"]
    span, check = _range(result, rolling), "The rolling check, which tries the model on earlier periods,"
    if found.significant is None:
        yield Grade.CAUTION, f"{check} finds {'an effect' if strict else 'no clear effect'}: {span}."
    elif found.significant and not strict:
        missed = "the model missed by about this much in earlier periods, when nothing was launched"
        fails = "It passes the headline test but fails the stricter rolling check"
        yield Grade.UNPROVEN, f"{fails}: {missed}. That check allows {span}."
    elif strict and not found.significant:
        leak = " A real effect widens the range above, and so can hide itself."
        finding = f"The range above includes zero. {check} does find an effect: {span}."
        yield Grade.CAUTION, finding + leak * (found.method in PLACEBO_METHODS)
    else:
        if strict:
            rarely = "before the launch, the model rarely missed by this much"
            yield Grade.SOUND, f"It passes the rolling check: {rarely}."
        if (rolling.critical_value or 0) > _MUCH_WIDER * (found.critical_value or 0):
            yield Grade.CAUTION, f"The range above may be too narrow. {check} allows {span}."


def _from_warnings(result: ResultData) -> Iterator[tuple[Grade, str]]:
    dispute = f"The {result.interval.method} interval finds "  # `_from_rolling` has said it
    gists = list(
        dict.fromkeys(_gist(result, each) for each in result.warnings if not each.startswith(dispute))
    )
    for gist in gists[:_MOST_WARNINGS]:
        yield Grade.CAUTION, gist
    if (more := len(gists) - _MOST_WARNINGS) > 0:
        yield Grade.CAUTION, f"See {count(more, 'more warning')} under Checks, below."
    if not result.warnings:
        yield Grade.SOUND, "No check of the data or the model raised a warning."


def _gist(result: ResultData, warning: str) -> str:
    if re.match(r"Left out [\d,]+ treated unit", warning):
        treated = result.n_treated + result.n_left_out
        return f"The estimate leaves out {result.n_left_out:,} of the {treated:,} treated units."
    gists = (gist for opening, gist in _GISTS.items() if warning.startswith(opening))
    return next(gists, shorten(warning, 400))
