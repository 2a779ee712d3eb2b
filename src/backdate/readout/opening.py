"""The top of the page: the title and the figures, for a reader who stops there."""

from __future__ import annotations

from typing import TYPE_CHECKING

from backdate.inference.verdict import NO_EFFECT, UNJUDGED
from backdate.panel.looks import Look
from backdate.readout import wording
from backdate.readout.document import Figure, shorten
from backdate.results import outcomes, text
from backdate.results.scales import scales_of
from backdate.results.trust import Grade, trust

if TYPE_CHECKING:
    from backdate.inference.interval import Interval
    from backdate.results.data import ResultData

_NOTABLE_RANK = 0.1


def headline(result: ResultData) -> str:
    """The answer in a line, worded no more firmly than it can be trusted."""
    broken = outcomes.broken(result, figures=False)
    return f"{_effect(result)}. {shorten(broken, 120)}" if broken else _effect(result)


def _effect(result: ResultData) -> str:
    verdict, name, up = text.verdict_of(result), shorten(text.measured(result)), result.total_effect > 0
    if verdict.label == UNJUDGED:
        return f"The effect on {name} cannot be judged{_rank(result)}"
    if verdict.label == NO_EFFECT and not verdict.found_only_by:
        so_far = " so far" if Look.of(result.diagnostics).interim else ""
        return f"No clear effect on {name}{so_far}{_rank(result)}"
    lift, moved = text.shown_lift(result), "raised" if up else "lowered"
    size = f"{text.amount(result.total_effect)[1:]} in total" if lift is None else text.percent(lift)[1:]
    if verdict.found_only_by:
        return f"The launch may have {moved} {name} by {size}" + (
            "" if verdict.possible else ", but the methods disagree"
        )
    if not verdict.confirmed:
        return f"An apparent {'rise' if up else 'fall'} in {name} of {size} is unproven{_rank(result)}"
    several = result.diagnostics.get("measured_launches", 0) > 1
    hedge = f"{'appear' if several else 'appears'} to have " if trust(result).grade != Grade.SOUND else ""
    what, money = "launch", {True: ", clearing its break-even", False: ", short of its break-even", None: ""}
    if several:
        what, money = "launches", {known: words.replace("its", "their") for known, words in money.items()}
    if (result.spend or 0) < 0:
        what, money = (
            "cuts" if several else "cut",
            {True: ", which outweighs the saving", False: ", and it paid off", None: ""},
        )
    return f"The {what} {hedge}{moved} {name} by about {size}{money[result.clears_break_even]}"


def figures(result: ResultData) -> list[Figure]:
    """The lift, the total and the money, all under the headline interval."""
    study, lift = result.study, text.shown_lift(result)
    name = f"{('Rough ' if result.interval.rough else '')}{text.level(study.alpha)} range"

    def figure(title: str, found: Interval, show: text.Show, note: str = "") -> Figure:
        detail = "No range" if found.low is None else f"{name} {text.span(found.low, found.high, show)}"
        return Figure(title, "None" if found.estimate is None else show(found.estimate), detail, note)

    shown, cut = [], (result.spend or 0) < 0
    if lift is not None:
        shown.append(figure("Lift over no launch", result.lift_interval, text.percent))
    if lift is None or not study.logged:
        title = f"Total effect on {shorten(study.outcome, 24)}" if study.denominator else "Total effect"
        shown.append(figure(title, result.total_interval, text.amount))
    if result.spend and (gain := result.return_on_spend):
        spent = text.money(abs(result.spend))
        title = f"Return on the {spent} that was cut" if cut else f"Return on a spend of {spent}"
        shown.append(figure(title, gain, text.money, text.break_even(result).capitalize()))
    elif lift is None:
        cells, title = scales_of(result).cells, f"Per unit and {wording.period(result)}"
        shown.append(figure(title, result.total_interval, lambda total: text.amount(total / cells)))
    if (cost := result.cost_per_outcome) and cost.estimate is not None:
        title = "Saving per lost unit" if cut else "Cost per added unit"
        shown.append(figure(f"{title} of {shorten(study.outcome, 24)}", cost, text.money))
    if place := text.rank(result):
        chance = text.p_equals(result.diagnostics["rank"]["p_value"])
        shown.append(Figure("Rank among placebos", place.capitalize(), chance))
    return shown


def _rank(result: ResultData) -> str:
    """A high rank belongs beside an interval that finds nothing."""
    found = result.diagnostics.get("rank")
    notable = found and (found["rank"] == 1 or found["p_value"] <= _NOTABLE_RANK)
    return f", though the gap ranks {text.rank(result)}" if notable else ""
