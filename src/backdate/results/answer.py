"""The answer in a few sentences."""

from __future__ import annotations

from typing import TYPE_CHECKING

from backdate.core.errors import count
from backdate.inference.verdict import DOUBTS_THE_RANGE
from backdate.results import outcomes
from backdate.results.text import (
    ORDINALS,
    amount,
    bracket,
    break_even,
    launches,
    level,
    measured,
    money,
    p_equals,
    percent,
    rank,
    shown_lift,
    verdict_of,
)
from backdate.settings.combinations import KNOWN_CHOICE
from backdate.settings.methods import INTERVALS, Need

if TYPE_CHECKING:
    from backdate.results.data import ResultData


def answer(result: ResultData) -> str:
    """The lift and the total under the headline interval, and whether they can be told from no effect."""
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
        places = ", ".join(map(str, own)) if len(own) <= len(ORDINALS) else f"from {own[0]} to {own[-1]}"
        sentences += (
            [f"With each donor as a placebo, the treated gaps rank {places} of {len(ranked):,}."]
            if own
            else []
        )
    return " ".join([*sentences, *outcomes.unbroken(result), *_money(result)])


def _size(result: ResultData) -> str:
    study, lift = result.study, shown_lift(result)
    name = f"{('rough ' if result.interval.rough else '')}{level(study.alpha)} interval "
    parts = []
    if lift is not None:
        parts.append(f"a lift of {percent(lift)}{bracket(result.lift_interval, percent, name)}")
    if lift is None or not study.logged:
        bounds = bracket(
            result.total_interval, amount, name * (lift is None or result.lift_interval.low is None)
        )
        what = f" {study.outcome}" if study.denominator else ""
        parts.append(f"{amount(result.total_effect)}{what} in total{bounds}")
    return f"{', or '.join(parts)} over {count(result.n_treated, 'treated unit')}"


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
    sentences = [f"{returned} {money(gain.estimate)}{bracket(gain, money)}, which {break_even(result)}."]
    if result.spend < 0 and result.clears_break_even is not None and verdict_of(result).confirmed:
        sentences.append(
            f"So the cut {'lost more than it saved' if result.clears_break_even else 'paid off'}."
        )
    if cost and cost.estimate is not None:
        sentences.append(f"{each} {money(cost.estimate)}{bracket(cost, money)}.")
    return sentences
