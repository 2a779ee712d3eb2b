"""A result as plain text: the answer, whether to trust it and what to do next, and then the details."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

from backdate.core.errors import count
from backdate.results import dose, launches, outcomes, text
from backdate.results.answer import answer
from backdate.results.segments import segment_rows, winners
from backdate.results.trust import Grade, hidden_drift, next_steps, trust
from backdate.settings.methods import INTERVALS

if TYPE_CHECKING:
    from backdate.results.data import ResultData

_WIDTH = 100
_MOST_SEGMENTS = 20
_SIGNS = {Grade.SOUND: "  + ", Grade.CAUTION: "  ! ", Grade.UNPROVEN: "  x "}


def summary(result: ResultData, warnings: bool = True) -> str:
    parts = [
        _wrap(" ".join(filter(None, [answer(result), text.afterwards(result)]))),
        _trust(result),
        _outcomes(result),
        _segments(result),
        _launches(result),
        _doses(result),
        "\n".join(["What to do next", *(_wrap(step, "  - ") for step in next_steps(result))]),
        _methods(result),
        warning_lines(result) * warnings,
    ]
    return "\n\n".join(filter(None, parts))


def warning_lines(result: ResultData) -> str:
    return "\n".join(f"Warning: {warning}" for warning in result.warnings)


def _trust(result: ResultData) -> str:
    found = trust(result)
    lines = [
        f"Can it be trusted? {found.label}.",
        *(_wrap(why, _SIGNS[grade]) for grade, why in found.reasons),
    ]
    if found.concerns:
        lines.append(_wrap(f"See {count(len(result.warnings), 'warning')} below.", _SIGNS[Grade.CAUTION]))
    if drift := hidden_drift(result):
        lines.append(_wrap(drift, "  "))
    return "\n".join(lines)


def _outcomes(result: ResultData) -> str:
    if not (rows := outcomes.table(result)):
        return ""
    heading = [cell.lower() for cell in rows[0]]
    return "\n".join(
        [text.table([heading, *rows[1:]]), *(_wrap(each, "  ") for each in outcomes.remarks(result))]
    )


def _segments(result: ResultData) -> str:
    if not result.study.segment_by:
        return ""
    segments = segment_rows(result)
    rows = [["segment", "units", _scale(result), _heading(result), "adjusted p", "verdict"]] + [
        [
            row.segment,
            f"{row.n_treated:,}",
            row.effect,
            row.range,
            text.p_value(row.adjusted_p_value),
            row.verdict,
        ]
        for row in segments.head(_MOST_SEGMENTS).itertuples()
    ]
    more = (
        [f"  and {len(segments) - _MOST_SEGMENTS:,} more in `segments`"]
        if len(segments) > _MOST_SEGMENTS
        else []
    )
    return "\n".join([text.table(rows), *more, *map(_wrap, winners(result))])


def _doses(result: ResultData) -> str:
    return f"{text.table(dose.rows(result))}\n{_wrap(dose.trend(result))}" if result.study.dose else ""


def _launches(result: ResultData) -> str:
    if result.diagnostics.get("launches", 0) < 2:
        return ""
    reasons = [_wrap(f"{names}: {reason}", "  ") for names, reason in launches.remarks(result)]
    return "\n\n".join(
        filter(None, [text.table(launches.rows(result)), "\n".join(reasons), _wrap(launches.SHARE)])
    )


def _methods(result: ResultData) -> str:
    """A method without an answer is mentioned only if it had to be asked for by name."""
    rows, notes = [["method", _scale(result), _heading(result), "p", "finds an effect"]], []
    for name, interval in result.intervals.items():
        if interval.significant is None:
            if interval is not result.interval and name not in result.study.traits.intervals:
                notes.append(f"No {name} interval. {interval.reason}")
            continue
        found, show = text.leading(result, interval)
        remarks = (["rough"] if interval.rough else []) + (
            [] if INTERVALS[name].sees_bias else ["ignores model bias"]
        )
        finds = ("yes" if interval.significant else "no") + (f" ({', '.join(remarks)})" if remarks else "")
        estimate = "" if found.estimate is None else show(found.estimate)
        rows.append(
            [name, estimate, text.span(found.low, found.high, show), text.p_value(found.p_value), finds]
        )
    lines = [text.table(rows)] if len(rows) > 1 else []
    lines += [_wrap(each, "  ") for each in (text.used(result), text.ratio(result), *notes) if each]
    return "\n".join(["For analysts", *lines]) if lines else ""


def _scale(result: ResultData) -> str:
    return "total" if text.shown_lift(result) is None else "lift"


def _heading(result: ResultData) -> str:
    return f"{text.level(result.study.alpha)} interval"


def _wrap(sentence: str, first: str = "") -> str:
    return textwrap.fill(
        sentence,
        _WIDTH,
        initial_indent=first,
        subsequent_indent=" " * len(first),
        break_long_words=False,
        break_on_hyphens=False,
    )
