"""Whether the answer can be trusted, and what to do next. The terminal and the readout say the same."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import TYPE_CHECKING

from backdate.inference.checking import checks
from backdate.inference.verdict import DOUBTS_THE_RANGE, NO_EFFECT, UNJUDGED, Verdict
from backdate.panel.looks import Look
from backdate.parsing.text import as_text
from backdate.results import outcomes, text
from backdate.results.scales import scales_of
from backdate.settings.methods import DEFAULT_ESTIMATOR, ESTIMATORS, INTERVALS, RECOMMENDED_ESTIMATOR, Need

if TYPE_CHECKING:
    from backdate.results.data import ResultData


class Grade(IntEnum):
    SOUND = 0
    CAUTION = 1
    UNPROVEN = 2

    @property
    def code(self) -> str:
        """Its name in `result.trust` and in the tables."""
        return ("yes", "with_care", "unproven")[self]


Reason = tuple[Grade, str]

_LABELS = {Grade.SOUND: "Yes", Grade.CAUTION: "With care", Grade.UNPROVEN: "No, it is unproven"}
_MUCH_WIDER = 2
_HANDFUL = 5


@dataclass(frozen=True)
class Trust:
    grade: Grade
    label: str
    reasons: list[Reason]
    """The critical findings, and what the intervals say."""
    concerns: list[str]
    """The first sentence of each warning that `reasons` does not cover, and that is no note."""


def trust(result: ResultData) -> Trust:
    """The worst of what the intervals and the warnings say."""
    verdict = text.verdict_of(result)
    reasons = [
        *_from_headline(result, verdict),
        *_from_check(result, verdict),
        *_from_afterwards(result, verdict),
    ]
    findings = [each for each in result._findings if each.severity != "note"]
    if verdict.withheld or any(each.code in (*DOUBTS_THE_RANGE, "uncoded") for each in findings):
        reasons = [
            (grade, why) for grade, why in reasons if grade != Grade.SOUND
        ]  # the findings say otherwise
    reasons[:0] = [(Grade.UNPROVEN, each.gist) for each in findings if each.severity == "critical"]
    warnings = [each for each in findings if each.severity == "warning" and each.code != "check_disagrees"]
    concerns = list(dict.fromkeys(each.gist for each in warnings))
    if not findings:
        reasons.append((Grade.SOUND, "No check of the data or the model found a problem."))
    grade = max([Grade.CAUTION if findings else Grade.SOUND, *(grade for grade, _ in reasons)])
    # A plain yes would seem to vouch for an estimate that may be zero.
    label = "Yes, as a range" if grade == Grade.SOUND and not verdict.found else _LABELS[grade]
    return Trust(grade, label, reasons, concerns)


def assumptions(result: ResultData) -> str:
    """What no check can test."""
    spillover = "that the launch did not move the untreated units"
    if result.study.design == "randomized":
        return f"Chance chose the treated units, so the answer assumes only {spillover}."
    if result.study.design == "targeted":
        rule = "that the treated units were picked on nothing but their earlier outcomes and the covariates"
        return f"The answer assumes {rule}, {spillover}, and that nothing else changed for them alone."
    return (
        f"The answer assumes {spillover} and, unless chance chose the treated ones, "
        "that nothing else changed for them alone at the same time."
    )


def hidden_drift(result: ResultData) -> str | None:
    """How much of it would erase the finding, if there is one."""
    found = result.sensitivity
    if any(each.severity == "critical" and each.code != "lasting_drift" for each in result._findings):
        return None  # the finding is in doubt for another reason, however large it is
    if not found.breakdown or text.shown_lift(result) is None or result.study.design == "randomized":
        return None
    erases = (
        f"A hidden drift of {text.percent(found.breakdown)} in the treated units would erase this finding"
    )
    if found.history is None:
        return f"{erases}."
    shown = (
        f"at least {text.percent(found.history)}"
        if found.history
        else "none beyond what the range allows for"
    )
    return f"{erases}, and the time before the onset shows {shown}."


def next_steps(result: ResultData) -> list[str]:
    """What to do with the answer, and then what would make it firmer."""
    verdict, study = text.verdict_of(result), result.study
    if verdict.withheld:
        steps = ["Do not act on it yet. Settle what leaves it unproven, as the warning says, and run again."]
    elif Look.of(result.diagnostics).interim and not verdict.confirmed:
        steps = [
            f"Keep it running: the decision is due at {as_text(study.decide_at)}, when the range is narrowest."
        ]
    elif verdict.confirmed:
        steps = ["Quote the range with the estimate, and base decisions on both of its ends."]
    elif verdict.label == NO_EFFECT and study.launches is not None:
        steps = ["If the ranges are too wide to decide on, keep a larger group out of the next launches."]
    elif verdict.label == NO_EFFECT and not verdict.found_only_by:
        steps = ["If the range is too wide to decide on, `backdate power` shows how large a test must be."]
    elif verdict.label == UNJUDGED:
        steps = ["Do not quote the estimate without a range."]
    else:
        steps = ["Before acting on it, let `backdate backtest` show which interval holds on these data."]
    steps[:0] = outcomes.next_steps(result)
    if Look.of(result.diagnostics).interim and verdict.confirmed:
        steps.append(
            "An effect that is called early tends to be overstated, so plan on the end nearer to zero."
        )
    if study.launches is not None:
        return steps
    if study.estimator == DEFAULT_ESTIMATOR:
        picks = ESTIMATORS[RECOMMENDED_ESTIMATOR].description
        steps.append(f"Try `estimator: {RECOMMENDED_ESTIMATOR}`, which picks {picks}.")
    if result.n_treated <= _HANDFUL and result.n_donors <= checks.MAX_DONORS and not study.checks:
        steps.append("With so few treated units, reviewers will expect `checks: [ranks, leave_one_out]`.")
    return steps


def _from_headline(result: ResultData, verdict: Verdict) -> Iterator[Reason]:
    found, traits = result.interval, INTERVALS[result.interval.method]
    ignores_bias = f"The headline range ({found.method}) is not one that measures the model's own bias"
    if verdict.label == UNJUDGED:
        no_range = f"The {found.method} method gives no range, so the estimate may be nothing but error."
        yield Grade.UNPROVEN, f"{no_range} {found.reason}"
    elif verdict.label == NO_EFFECT:
        if not verdict.found_only_by:
            within = "The estimate is within the margin of error. That does not show there was no effect"
            yield Grade.SOUND, f"{within}: anything inside the range remains possible."
        if not traits.sees_bias:
            yield Grade.CAUTION, f"{ignores_bias}, so the true range may be wider."
    elif not verdict.found:
        rough = f"The range excludes zero, but it is rough: its placebos give a p of {text.p_value(found.p_value)}."
        yield Grade.CAUTION if verdict.found_only_by else Grade.UNPROVEN, rough
    elif not traits.sees_bias:
        if verdict.backed:
            yield (
                Grade.CAUTION,
                f"{ignores_bias}. The effect clears one that does, but its size is less sure than shown.",
            )
        else:
            yield Grade.UNPROVEN, f"{ignores_bias}, and no such range confirms the effect."
    elif verdict.confirmed:
        yield Grade.SOUND, f"The effect is larger than {_yardstick(result)}."


def _yardstick(result: ResultData) -> str:
    if not INTERVALS[result.interval.method].needs & Need.ERROR_PARTS:
        return "the errors the model makes when the launch date is moved back"
    if result.study.design == "randomized":
        return "the luck of the draw can explain"
    if result.study.design == "targeted":
        return "chance can explain, given the rule that picked the treated units"
    if result.study.launches is not None:
        return "chance can explain"
    return "both chance and the model's errors before the launch can explain"


def _from_check(result: ResultData, verdict: Verdict) -> Iterator[Reason]:
    found = result.interval
    if verdict.check is None:
        if verdict.label != UNJUDGED:
            asked = any(INTERVALS[name].sees_shared_error for name in result.intervals)
            why = "The history is too thin to measure" if asked else "No interval of this study measures"
            yield Grade.CAUTION, f"{why} an error that all treated units share, so one is not ruled out."
        return
    if verdict.check == found.method:
        return

    other = result.intervals[verdict.check]
    carried, show = text.leading(result, other)
    span = f"a {'lift' if show is text.percent else 'total'} of {text.span(carried.low, carried.high, show)}"
    check = f"The {verdict.check} check, which tries the model on earlier periods,"
    if verdict.disputed:
        missed = "the model missed by about this much in earlier periods, when nothing was launched"
        yield (
            Grade.UNPROVEN,
            f"The {verdict.check} check does not confirm it: {missed}. That check allows {span}.",
        )
    elif verdict.found_only_by:
        hidden = verdict.label == NO_EFFECT and bool(INTERVALS[found.method].needs & Need.PLACEBOS)
        leak = " A real effect widens the range above, and so can hide itself." if hidden else ""
        yield Grade.CAUTION, f"{check} finds an effect: {span}.{leak}"
    elif verdict.backed or verdict.label == NO_EFFECT:
        if verdict.confirmed:
            rarely = "before the launch, the model rarely missed by this much"
            yield Grade.SOUND, f"It passes the {verdict.check} check: {rarely}."
        if (other.critical_value or 0) > _MUCH_WIDER * (found.critical_value or 0):
            yield Grade.CAUTION, f"The range above may be too narrow. {check} allows {span}."
    else:
        yield Grade.CAUTION, f"{check} finds no clear effect: {span}."


def _from_afterwards(result: ResultData, verdict: Verdict) -> Iterator[Reason]:
    """Doubt an effect if the later gap turns against it by more than a margin of error for that many periods."""
    later = text.later_gap(result)
    if not later or not (verdict.found or verdict.found_only_by) or later.gap * result.total_effect >= 0:
        return
    margin = (result.total_interval.critical_value or 0) * math.sqrt(later.cells / scales_of(result).cells)
    if abs(later.gap) > margin:
        share = -later.gap / result.total_effect
        yield (
            Grade.CAUTION,
            f"After the campaign the gap turned, so about {share:.0%} of the effect may only have moved in time.",
        )
