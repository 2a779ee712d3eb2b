"""The answer in a sentence, and the way every figure is written."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from backdate.core.errors import count
from backdate.core.findings import withholds
from backdate.inference.interval import Interval
from backdate.inference.verdict import DOUBTS_THE_RANGE, Verdict, decide
from backdate.results.scales import scales_of
from backdate.settings.combinations import KNOWN_CHOICE
from backdate.settings.methods import INTERVALS, Need

if TYPE_CHECKING:
    from backdate.results.data import ResultData

Show = Callable[[float], str]

_ORDINALS = ("first", "second", "third", "fourth", "fifth")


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
    place = _ORDINALS[found["rank"] - 1] if found["rank"] <= len(_ORDINALS) else f"number {found['rank']:,}"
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


def answer(result: ResultData) -> str:
    """The lift and the total under the headline interval, and whether they can be told from no effect."""
    from backdate.results import outcomes

    broken = outcomes.broken(result)
    found, start = result.interval, f"{broken}, and the" if broken else "The"
    opening = f"{start} estimated effect on {measured(result)} is {_size(result)}"
    if found.significant is None:
        sentences = [f"{opening}, but the {found.method} method gives no interval. {found.reason}"]
    else:
        sentences = [f"{opening}: {_judgement(result)}."]
    if result.diagnostics.get("launches", 0) > 1:
        sentences.append(f"It is the sum over {launches(result)}.")
    sentences += [each.gist for each in result._findings if each.severity == "critical"][:1]
    sentences += [
        each.gist for each in result._findings if each.code in ("interim_look", "onset_period_not_counted")
    ]
    if place := rank(result):
        chance = p_equals(result.diagnostics["rank"]["p_value"])
        sentences.append(f"With each donor as a placebo, the treated gap ranks {place} ({chance}).")
    elif "ranks" in result.study.checks and len(ranked := result.ranks.dropna(subset="rank")):
        own = ranked["rank"][ranked["treated"].astype(bool)].astype(int).tolist()
        places = ", ".join(map(str, own)) if len(own) <= len(_ORDINALS) else f"from {own[0]} to {own[-1]}"
        sentences += (
            [f"With each donor as a placebo, the treated gaps rank {places} of {len(ranked):,}."]
            if own
            else []
        )
    return " ".join([*sentences, *outcomes.unbroken(result), *_money(result)])


def launches(result: ResultData) -> str:
    """With `launches`, how many of them the headline holds: "24 of 27 launches"."""
    found, named = result.diagnostics["measured_launches"], result.diagnostics["launches"]
    return ("" if found == named else f"{found:,} of ") + count(named, "launch", "launches")


def ratio(result: ResultData) -> str | None:
    """The paper's figure, which is the scale of `intervals` on the relative metric."""
    if result.metric != "relative" or result.relative_effect is None:
        return None
    share = f"{percent(result.relative_effect)}{_bracket(result.interval, percent)}"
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


def _size(result: ResultData) -> str:
    study, lift = result.study, shown_lift(result)
    name = f"{('rough ' if result.interval.rough else '')}{level(study.alpha)} interval "
    parts = []
    if lift is not None:
        parts.append(f"a lift of {percent(lift)}{_bracket(result.lift_interval, percent, name)}")
    if lift is None or not study.logged:
        bounds = _bracket(
            result.total_interval, amount, name * (lift is None or result.lift_interval.low is None)
        )
        what = f" {study.outcome}" if study.denominator else ""
        parts.append(f"{amount(result.total_effect)}{what} in total{bounds}")
    return f"{', or '.join(parts)} over {count(result.n_treated, 'treated unit')}"


def _bracket(found: Interval, show: Show, name: str = "") -> str:
    return "" if found.low is None else f" ({name}{span(found.low, found.high, show)})"


def _judgement(result: ResultData) -> str:
    verdict, method = verdict_of(result), result.interval.method
    traits = INTERVALS[method]
    sampling_only = result.study.design in KNOWN_CHOICE or result.study.launches is not None
    if sampling_only and traits.needs & Need.ERROR_PARTS:
        error = "the sampling error"
    else:
        error = "the model's own error" if traits.sees_bias else f"the {method} interval's error"
    if verdict.disputed_by:
        return f"it clears {error} by that measure, but the {verdict.disputed_by} check does not confirm it"
    if verdict.withheld and verdict.possible:
        return "the interval excludes zero, but the effect is unproven"
    if verdict.found and any(each.code in DOUBTS_THE_RANGE for each in result._findings):
        return "the interval excludes zero, but a warning says that the model may be further off than that"
    if verdict.found:
        return f"it clears {error}" + ("" if traits.sees_bias else ", which ignores model bias")
    if verdict.possible:
        finding, link = "the interval excludes zero, but its placebos cannot prove an effect", "though"
    else:
        finding, link = f"it is within {error}", "by that measure, but"
    if verdict.found_only_by:
        comma = "," if verdict.possible else ""
        return f"{finding}{comma} {link} the {verdict.found_only_by} check does find an effect"
    return finding + ("" if verdict.possible else ", so there may be no effect")


def _money(result: ResultData) -> list[str]:
    gain, cost = result.return_on_spend, result.cost_per_outcome
    if not result.spend or gain is None or gain.estimate is None:
        return []
    if result.spend > 0:
        returned = f"The return on a spend of {money(result.spend)} is"
        each = f"Each added unit of {result.study.outcome} cost"
    else:
        returned = f"The cut saved {money(-result.spend)}. The return on that money, had it been spent, is"
        each = f"Each lost unit of {result.study.outcome} saved"
    sentences = [f"{returned} {money(gain.estimate)}{_bracket(gain, money)}, which {break_even(result)}."]
    if result.spend < 0 and result.clears_break_even is not None and verdict_of(result).confirmed:
        sentences.append(
            f"So the cut {'lost more than it saved' if result.clears_break_even else 'paid off'}."
        )
    if cost and cost.estimate is not None:
        sentences.append(f"{each} {money(cost.estimate)}{_bracket(cost, money)}.")
    return sentences
