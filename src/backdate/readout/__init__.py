"""The readout: one self-contained page that formats a result and estimates nothing."""

from __future__ import annotations

from typing import TYPE_CHECKING

from backdate.core.errors import InputError
from backdate.readout import details, verdict
from backdate.readout.charts import CHARTS
from backdate.readout.document import Chart, NoChart, framed, named, render
from backdate.results import text

if TYPE_CHECKING:
    from backdate.results.data import ResultData

__all__ = ["Chart", "chart", "embedded", "page"]


def page(result: ResultData) -> str:
    """The whole readout. It reads neither `placebo_gaps` nor `weights`, which can be huge."""
    charts = {}
    for name, build in CHARTS.items():
        try:
            charts[name] = build(result)
        except NoChart:
            continue
    headline = verdict.headline(result)
    return render(
        "result.html",
        title=headline,
        result=result,
        scope=details.scope(result),
        answer=text.answer(result),
        figures=verdict.figures(result),
        trust=verdict.trust(result),
        charts=charts,
        intervals=details.intervals(result),
        segments=details.segments(result),
        extremes=details.extremes(result),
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
        return named(name, CHARTS)(result)
    except NoChart as why:
        raise InputError(f"This result has no {name} chart. {why}") from None
