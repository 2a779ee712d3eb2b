"""The readout: one self-contained page that formats a result and estimates nothing."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from backdate.core.errors import InputError
from backdate.readout import campaign, details, dose, opening, portfolio, robustness
from backdate.readout.charts import CHARTS
from backdate.readout.document import Chart, NoChart, Table, framed, named, render
from backdate.results import outcomes, text, trust
from backdate.results.answer import answer
from backdate.results.segments import winners

if TYPE_CHECKING:
    from backdate.results.data import ResultData

__all__ = ["Chart", "chart", "embedded", "page"]

_NOTABLE_WEIGHT = 0.1
"""Among thousands of donors even the heaviest hold too little to be worth naming."""


def page(result: ResultData) -> str:
    """The whole readout. It reads neither `placebo_gaps` nor `weights`, which can be huge."""
    charts = {}
    for name, build in _charts(result).items():
        try:
            charts[name] = build(result)
        except NoChart:
            continue
    if result.study.launches is not None:
        return portfolio.page(result, charts)
    if sum(found.significant is not None for found in result.intervals.values()) < 2:
        charts.pop("intervals", None)
    if sum(abs(each["share"]) for each in result.diagnostics.get("top_donors", [])) < _NOTABLE_WEIGHT:
        charts.pop("donors", None)
    return render(
        "result.html",
        title=opening.headline(result),
        result=result,
        scope=details.scope(result),
        answer=answer(result),
        figures=opening.figures(result),
        trust=trust.trust(result),
        hidden_drift=trust.hidden_drift(result),
        assumptions=trust.assumptions(result),
        next_steps=trust.next_steps(result),
        charts=charts,
        outcomes=Table(rows) if (rows := outcomes.table(result)) else None,
        outcome_remarks=list(outcomes.remarks(result)),
        afterwards=text.afterwards(result),
        phases=campaign.table(result),
        segments=details.segments(result),
        winners=winners(result) if result.study.segment_by else [],
        contrasts=details.contrasts(result),
        **dose.section(result),
        extremes=details.extremes(result),
        ranks=robustness.ranks_table(result),
        leave_one_out=robustness.leave_one_out_table(result),
        balance=details.balance(result),
        method=list(filter(None, [text.used(result), text.ratio(result)])),
        error_parts=details.error_parts(result),
        intervals=details.intervals(result),
        checks=details.checks(result),
        left_out=details.left_out(result),
        settings=details.settings(result.study),
    )


def embedded(result: ResultData) -> str:
    """The readout for a notebook cell."""
    return framed(page(result))


def chart(result: ResultData, name: str) -> Chart:
    """One chart of the readout."""
    try:
        return named(name, _charts(result))(result)
    except NoChart as why:
        raise InputError(f"This result has no {name} chart. {why}") from None


def _charts(result: ResultData) -> dict[str, Callable[[ResultData], Chart]]:
    return CHARTS if result.study.launches is None else portfolio.CHARTS
