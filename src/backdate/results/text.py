"""The answer in words, and as a small plain-text table."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

from backdate.core.errors import count

if TYPE_CHECKING:
    from backdate.results.data import ResultData

BIAS_AWARE = ("placebo", "studentized", "rolling")
"""The methods whose width includes the model's own error."""

_WIDTH = 100
_MOST_SEGMENTS = 20


def amount(value: float) -> str:
    """A signed number with about four significant digits: +1,235, -19.51, +3.2e-07."""
    return f"{value:+,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:+.4g}"


def percent(value: float) -> str:
    """A signed percentage that shows at least two significant digits where it can."""
    digits = 1 if value == 0 or abs(value) >= 0.01 else min(-1 - math.floor(math.log10(abs(value))), 4)
    return f"{value:+,.{digits}%}"


def effect(value: float, metric: str) -> str:
    """A figure on the scale of `metric`."""
    return percent(value) if metric == "relative" else amount(value)


def p_value(value: float | None) -> str:
    return "" if value is None or math.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}"


def level(alpha: float) -> str:
    """The confidence level: "95%"."""
    return f"{100 * (1 - alpha):g}%"


def answer(result: ResultData) -> str:
    """The estimate, its interval, and whether it can be told from no effect."""
    interval, metric = result.interval, result.metric
    size = f"{amount(result.total_effect)} in total over {count(result.n_treated, 'treated unit')}"
    if metric == "relative" and result.relative_effect is not None:
        lift = "" if result.lift is None else f", a lift of {percent(result.lift)}"
        size = f"{percent(result.relative_effect)} of the observed total ({size}{lift})"
    opening = f"The estimated effect on {result.study.outcome} is {size}"
    if interval.low is None or interval.high is None:
        return f"{opening}, but the {interval.method} method gives no interval. {interval.reason}"
    error = (
        "the model's own error"
        if interval.method in BIAS_AWARE
        else f"the {interval.method} interval's error"
    )
    verdict = (
        f"it clears {error}" if interval.significant else f"it is within {error}, so there may be no effect"
    )
    if disputed(result):
        verdict += " by that measure, but not by the stricter rolling check"
    elif not interval.significant and (rolling := result.intervals.get("rolling")) and rolling.significant:
        verdict = f"it is within {error} by that measure, but the rolling check does find an effect"
    span = f"{effect(interval.low, metric)} to {effect(interval.high, metric)}"
    return f"{opening}, with a {level(result.study.alpha)} interval of {span}: {verdict}."


def disputed(result: ResultData) -> bool:
    """Whether the headline finds an effect and `rolling` does not."""
    rolling = result.intervals.get("rolling")
    return bool(result.interval.significant) and rolling is not None and rolling.significant is False


def summary(result: ResultData, warnings: bool = True) -> str:
    """The answer, the intervals side by side, the segments and the warnings."""
    metric, heading = result.metric, f"{level(result.study.alpha)} interval"
    rows, notes = [["method", "effect", heading, "p", "excludes zero"]], []
    for name, interval in result.intervals.items():
        estimate = "" if interval.estimate is None else effect(interval.estimate, metric)
        verdict = {True: "yes", False: "no", None: ""}[interval.significant]
        if verdict and name.startswith("gaussian"):
            verdict += " (ignores model bias)"
        rows.append(
            [name, estimate, _span(interval.low, interval.high, metric), p_value(interval.p_value), verdict]
        )
        if interval.reason and interval is not result.interval:
            notes.append(f"No {name} interval. {interval.reason}")
    parts = [_wrap(answer(result)), table(rows), _segments(result, heading), "\n".join(map(_wrap, notes))]
    if warnings:
        parts.append(warning_lines(result))
    return "\n\n".join(filter(None, parts))


def warning_lines(result: ResultData) -> str:
    return "\n".join(f"Warning: {warning}" for warning in result.warnings)


def table(rows: Sequence[Sequence[str]]) -> str:
    """Align text in columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _segments(result: ResultData, heading: str) -> str:
    if not result.study.segment_by:
        return ""
    segments = result.segments.query("headline and segment != 'all'")
    rows = [["segment", "units", "effect", heading, "p", "adjusted p"]]
    for row in segments.head(_MOST_SEGMENTS).itertuples():
        estimate = "" if math.isnan(row.estimate) else effect(row.estimate, row.metric)
        span = _span(row.low, row.high, row.metric)
        rows.append(
            [
                row.segment,
                f"{row.n_treated:,}",
                estimate,
                span,
                p_value(row.p_value),
                p_value(row.adjusted_p_value),
            ]
        )
    more = len(segments) - _MOST_SEGMENTS
    return table(rows) + (f"\n  and {more:,} more in `segments`" if more > 0 else "")


def _span(low: float | None, high: float | None, metric: str) -> str:
    if low is None or high is None or math.isnan(low):
        return "none"
    return f"{effect(low, metric)} to {effect(high, metric)}"


def _wrap(sentence: str) -> str:
    return textwrap.fill(sentence, _WIDTH, break_long_words=False, break_on_hyphens=False)
