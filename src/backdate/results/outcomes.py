"""The other outcomes and the guardrails in words. The terminal and the readout say the same."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import pandas as pd

from backdate.inference.guardrails import BROKEN, HELD, OPEN, STATES
from backdate.results import text

if TYPE_CHECKING:
    from backdate.results.data import ResultData

_MOST_NAMED = 3
_TRUST = {"yes": "Yes", "with_care": "With care", "unproven": "Unproven"}


def guardrails(result: ResultData, state: str) -> list[Any]:
    """The rows of `outcomes` whose guardrail is in that state."""
    if not result.study.guardrails:
        return []
    return [row for row in result._load("outcomes").itertuples() if row.guardrail == state]


def worst_guardrail(result: ResultData) -> str | None:
    return next((state for state in STATES if guardrails(result, state)), None)


def broken(result: ResultData, figures: bool = True) -> str | None:
    """A clause for the start of the answer."""
    rows = guardrails(result, BROKEN)
    names = [
        f"{row.outcome} ({text.percent(row.lift)} against a limit of {text.percent(row.guardrail_limit)})"
        if figures
        else row.outcome
        for row in rows
    ]
    return f"{_subject(names)} {'is' if len(rows) == 1 else 'are'} broken" if rows else None


def unbroken(result: ResultData) -> Iterator[str]:
    """Sentences for the end of the answer."""
    if rows := guardrails(result, HELD):
        doubted = any(row.trust != "yes" for row in rows)
        care = ", on evidence that calls for care" if doubted else ""
        yield f"{_subject([row.outcome for row in rows])} held{care}."
    if rows := guardrails(result, OPEN):
        verb = "is" if len(rows) == 1 else "are"
        unsettled = "harm beyond the limit is neither shown nor ruled out"
        yield f"{_subject([row.outcome for row in rows])} {verb} open: {unsettled}."


def next_steps(result: ResultData) -> Iterator[str]:
    if rows := guardrails(result, BROKEN):
        yield f"Before going on, weigh the harm to {_listed([row.outcome for row in rows])} against the effect."
    if guardrails(result, OPEN):
        yield "Do not count an open guardrail as held. More periods or more units may settle it."


def table(result: ResultData) -> list[list[str]]:
    """A heading and a row per outcome, or nothing for a study of one outcome with no guardrail."""
    if not result.study.outcomes[1:] and not result.study.guardrails:
        return []
    heading = f"{text.level(result.study.alpha)} interval"
    rows = [["Outcome", "Effect", heading, "Adjusted p", "Verdict", "Trust", "Guardrail (limit)"]]
    for row in result._load("outcomes").itertuples():
        if pd.notna(row.lift_low) and row.lift > -1:
            effect, span = text.percent(row.lift), text.span(row.lift_low, row.lift_high, text.percent)
        else:
            effect = f"{text.amount(row.total_effect)} in total"
            span = text.span(row.total_low, row.total_high, text.amount)
        guarded = pd.notna(row.guardrail)
        state = f"{row.guardrail.capitalize()} ({text.percent(row.guardrail_limit)})" if guarded else ""
        chance = text.p_value(row.adjusted_p_value)
        rows.append([row.outcome, effect, span, chance, row.verdict, _TRUST[row.trust], state])
    return rows if result.study.guardrails else [row[:-1] for row in rows]


def remarks(result: ResultData) -> Iterator[str]:
    """Each guardrail's bounds, why a figure is missing, and the warnings that only another outcome has."""
    for row in result._load("outcomes").itertuples() if table(result) else ():
        if pd.notna(row.guardrail_low):
            most = "" if pd.isna(row.guardrail_high) else f" and at most {text.percent(row.guardrail_high)}"
            yield (
                f"For {row.outcome}, the guardrail goes by one-sided {text.level(result.study.alpha)} bounds: "
                f"the lift is at least {text.percent(row.guardrail_low)}{most}."
            )
        for said in (row.reason, row.warnings):
            for sentence in said.splitlines() if pd.notna(said) else ():
                yield f"For {row.outcome}: {sentence}"


def _subject(names: list[str]) -> str:
    return f"The guardrail{'' if len(names) == 1 else 's'} on {_listed(names)}"


def _listed(names: list[str]) -> str:
    if len(names) > _MOST_NAMED + 1:
        names = [*names[:_MOST_NAMED], f"{len(names) - _MOST_NAMED} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
