"""The way every figure is written, and the phrases that the answer, the terminal and the readout share."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from backdate.core.errors import count
from backdate.core.findings import withholds
from backdate.inference.interval import Interval
from backdate.inference.verdict import Verdict, decide
from backdate.results.scales import scales_of

if TYPE_CHECKING:
    from backdate.results.data import ResultData

Show = Callable[[float], str]

ORDINALS = ("first", "second", "third", "fourth", "fifth")


def amount(value: float) -> str:
    """A signed number with about four significant digits: +1,235, -19.51, +3.2e-07."""
    return f"{value:+,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:+.4g}"


def plain(value: float) -> str:
    """An outcome, which needs no plus sign."""
    return amount(value).lstrip("+")


def money(value: float) -> str:
    """A spend, a cost or a return: to the cent, where that shows two digits."""
    return (
        f"{value:,.2f}"
        if 0.1 <= abs(value) < 100
        else plain(float(f"{value:.2g}") if abs(value) < 1 else value)
    )


def percent(value: float) -> str:
    """A signed percentage that shows at least two significant digits where it can."""
    digits = 1 if value == 0 or abs(value) >= 0.01 else min(-1 - math.floor(math.log10(abs(value))), 4)
    return f"{value:+,.{digits}%}"


def effect(value: float, metric: str) -> str:
    """A figure on the scale of `metric`."""
    return percent(value) if metric == "relative" else amount(value)


def p_value(value: float | None) -> str:
    return "" if value is None or math.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}"


def p_equals(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {p_value(value)}"


def level(alpha: float) -> str:
    """The confidence level: "95%"."""
    return f"{100 * (1 - alpha):g}%"


def span(low: float | None, high: float | None, show: Show) -> str:
    """Two bounds, of which the upper may be open."""
    if low is None or math.isnan(low):
        return "no interval"
    return (
        f"{show(low)} to {show(high)}" if high is not None and math.isfinite(high) else f"{show(low)} or more"
    )


def table(rows: Sequence[Sequence[str]]) -> str:
    """Align text in columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def verdict_of(result: ResultData, adjusted: Mapping[str, float] | None = None) -> Verdict:
    """`adjusted` holds p-values that allow for other tests, by method."""
    scales = scales_of(result)
    flipped, withheld = scales.relative and scales.observed < 0, withholds(result._findings)
    return decide(result.intervals, result.interval.method, adjusted, result.study.alpha, flipped, withheld)


def shown_lift(result: ResultData) -> float | None:
    """The lift, unless the outcome's total is not positive or ratios were found to mislead."""
    distrusted = result.metric == "absolute" and result.study.metric == "auto" and not result.study.logged
    return None if distrusted or result.lift is None or result.lift <= -1 else result.lift


def leading(result: ResultData, found: Interval) -> tuple[Interval, Show]:
    """An interval on the scale that the reader meets first: the lift, or failing that the total."""
    scales = scales_of(result)
    return (scales.total(found), amount) if shown_lift(result) is None else (scales.as_lift(found), percent)


def measured(result: ResultData) -> str:
    """What the lift is a lift of."""
    study = result.study
    if study.logged:
        return f"{study.outcome} (unlogged)"
    return f"{study.outcome} / {study.denominator}" if study.denominator else study.outcome


def rank(result: ResultData) -> str | None:
    """With the check `ranks`: "first of 17"."""
    if not (found := result.diagnostics.get("rank")):
        return None
    place = ORDINALS[found["rank"] - 1] if found["rank"] <= len(ORDINALS) else f"number {found['rank']:,}"
    return f"{place} of {found['of']:,}"


def break_even(result: ResultData) -> str:
    """How the return on spend stands to the break-even, as the end of a sentence about it."""
    needed = f"the break-even of {result.study.break_even:,g}"
    if result._spend_is_unmatched:
        return f"cannot be set against {needed}, since spend and effect cover different periods or units"
    if result.clears_break_even is None:
        return f"may or may not clear {needed}"
    if not result.clears_break_even:
        return f"falls short of {needed}" + (" if the estimate holds" if verdict_of(result).withheld else "")
    return f"clears {needed}" + ("" if verdict_of(result).confirmed else " if the effect is real")


def launches(result: ResultData) -> str:
    """With `launches`, how many of them the headline holds: "24 of 27 launches"."""
    found, named = result.diagnostics["measured_launches"], result.diagnostics["launches"]
    return ("" if found == named else f"{found:,} of ") + count(named, "launch", "launches")


def ratio(result: ResultData) -> str | None:
    """The paper's figure, which is the scale of `intervals` on the relative metric."""
    if result.metric != "relative" or result.relative_effect is None:
        return None
    share = f"{percent(result.relative_effect)}{bracket(result.interval, percent)}"
    return f"The paper's ratio, the same effect as a share of the observed total, is {share}."


def used(result: ResultData) -> str | None:
    """What an estimator that chooses for itself chose."""
    if not (shares := {name: share for name, share in result.diagnostics.get("used", {}).items() if share}):
        return None
    if len(shares) == 1:
        return f"`{result.study.estimator}` used `{next(iter(shares))}` alone."
    mix = " and ".join(f"`{name}` ({share:.0%})" for name, share in shares.items())
    return f"`{result.study.estimator}` used a weighted mean of {mix}."


class LaterGap(NamedTuple):
    gap: float
    cells: int
    periods: int


def later_gap(result: ResultData) -> LaterGap | None:
    """The gap in the periods after those that count, where sales pulled forward would show."""
    if result.study.end is None and not result.study.end_column:
        return None
    rows = result.phases.query("segment == 'all' and phase == 'after'")
    return LaterGap(float(rows["gap"].sum()), int(rows["units"].sum()), len(rows)) if len(rows) else None


def afterwards(result: ResultData) -> str | None:
    if not (later := later_gap(result)):
        return None
    if result.study.logged:
        size = f"the lift was {percent(math.expm1(later.gap / later.cells))}"
    else:
        size = f"the gap came to {amount(later.gap)}"
    if later.gap * result.total_effect < 0:
        size += f", which would take back {-later.gap / result.total_effect:.0%} of the effect"
    return f"In {count(later.periods, 'later period')} {size}; that is not counted and has no interval."


def bracket(found: Interval, show: Show, name: str = "") -> str:
    return "" if found.low is None else f" ({name}{span(found.low, found.high, show)})"
