"""The ranked sets, in words, figures and charts, and the winner as a study."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from backdate.core.errors import count
from backdate.panel.model import Periods
from backdate.planning.markets.winner import launch_study, study_file
from backdate.planning.rates import most_false_alarms
from backdate.planning.report import Report, share
from backdate.readout import plots
from backdate.readout.document import Chart, Figure, shorten
from backdate.readout.plots import BLUE, GREY, ORANGE, Row
from backdate.readout.wording import calendar
from backdate.results import text
from backdate.settings import Settings

_MOST_CHARTED = 15
_MOST_NAMED, _MOST_IN_ANSWER = 12, 50


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Markets(Report):
    """A row of `table` per set of units and duration, in the order that the earlier dates gave them.

    All but `search_error` is measured on later dates, so the lifts need not rise with the rank. Those dates only
    veto: a set that has not `held_up` there, with too many false alarms or no lift found, goes to the end.
    """

    _kind = "Choice of markets"

    target: float
    """The chance of a yes at which a lift counts as detectable."""
    _periods: Periods
    _split: int
    _series: pd.DataFrame
    """The mean outcome by period, of the other units and of the best set."""

    @property
    def best(self) -> list[str]:
        """The units of the first row."""
        return list(self.table["units"].iloc[0])

    @property
    def study(self) -> Settings:
        """The study that measures the best set, with the period after the panel's last as its onset."""
        return launch_study(self.settings, self.best, self.duration, self._periods)

    def to_yaml(self, path: str | os.PathLike[str] | None = None) -> str:
        """Return `study` as a study file, and write it to `path` if given."""
        content = study_file(self.study)
        if path is not None:
            Path(path).write_text(content, encoding="utf-8")
        return content

    def _answer(self) -> str:
        """The best set, and what it could show on dates that the search never saw."""
        first = next(self.table.itertuples())
        answer = (
            f"{'Treat' if first.held_up else 'The best set was'} {_names(self.best, _MOST_IN_ANSWER)} for "
            f"{count(self.duration, 'period')}: {share(first.share)} of the outcome. "
            f"The search saw the periods up to {self._periods.labels[self._split - 1]}. In "
            f"{self.draws:,} pretend {'launch' if self.draws == 1 else 'launches'} after that, "
        )
        if not first.answered:
            return f"{answer}{self.settings.estimator} gave no interval. {first.reason}"
        if math.isnan(first.confirmed_lift):
            answer += f"no lift got a yes from the readout {self.target:.0%} of the time."
        else:
            answer += (
                f"a lift of {share(first.confirmed_lift)} got a yes from the readout {self.target:.0%} of the "
                f"time, with {first.confirmed_false_rate:.0%} false alarms."
            )
            if not math.isnan(first.budget):
                answer += f" Such a lift needs a budget of about {text.money(first.budget)}."
        if not first.held_up:
            return f"{answer} So it did not hold up there, nor did any other. Try more `sets`, or another `size`."
        if vetoed := int((self.table["search_error"] < first.search_error).sum()):
            answer += f" The search preferred {count(vetoed, 'other set')}, which did not hold up there."
        if (self.table["confirmed_lift"] < first.confirmed_lift).any():
            answer += " Ranks come from the earlier dates, so another set can show a smaller lift."
        return answer

    def to_dict(self) -> dict[str, Any]:
        """Every member, ready for JSON."""
        own = {"best": self.best, "target": self.target, "reported_from": self._periods.labels[self._split]}
        return super().to_dict() | own | {"study": self.study.to_dict()}

    def _too_many(self, row: Any) -> bool:
        return bool(row.confirmed_false_rate > most_false_alarms(self.settings.alpha, row.draws))

    def _rows(self) -> list[list[str]]:
        costed, spent = bool(self.table["budget"].notna().any()), self.break_even_lift is not None
        heading = ["rank", "units", "periods", "smallest lift", "false alarms", "share"]
        return [heading + (["budget"] if costed else []) + (["breaks even at"] if spent else [])] + [
            [
                str(row.rank),
                _names(row.units),
                f"{row.duration:,}",
                share(row.confirmed_lift) or "none",
                f"{row.confirmed_false_rate:.0%}" + (", too many" if self._too_many(row) else ""),
                share(row.share),
                *(["" if math.isnan(row.budget) else text.money(row.budget)] if costed else []),
                *([share(row.break_even_lift)] if spent else []),
            ]
            for row in self.table.itertuples()
        ]

    def _top(self) -> tuple[str, list[Figure]]:
        first = next(self.table.itertuples())
        figures = [
            Figure(
                "Smallest lift",
                share(first.confirmed_lift) or "none",
                f"Gets a yes {self.target:.0%} of the time",
            ),
            Figure(
                "False alarms",
                f"{first.confirmed_false_rate:.0%}",
                f"The aim is {100 * self.settings.alpha:g}% or less",
            ),
            Figure("Share of the outcome", share(first.share), count(first.size, "unit")),
        ]
        if not math.isnan(first.budget):
            figures.append(Figure("Budget", text.money(first.budget), "To buy that lift"))
        who = _names(self.best, 3)
        return f"Test in {who}" if first.held_up else "No set held up on the later dates", figures

    def _charts(self) -> dict[str, Chart]:
        return {"sets": self._sets_chart(), "history": self._history_chart()}

    def _sets_chart(self) -> Chart:
        shown = self.table.head(_MOST_CHARTED)
        edge = 1.2 * shown[["confirmed_lift", "confirmed_high"]].max().max()
        rows = [
            Row(
                f"{row.rank}. {_names(row.units)}",
                row.confirmed_lift,
                f"{share(row.confirmed_lift) or 'none'} in {count(row.duration, 'period')}",
                [
                    f"False alarms: {row.confirmed_false_rate:.0%}",
                    f"Share of the outcome: {share(row.share)}",
                ],
                row.confirmed_low,
                edge if math.isnan(row.confirmed_high) else row.confirmed_high,
                BLUE if row.held_up else ORANGE,
                row.held_up,
            )
            for row in shown.itertuples()
        ]
        return Chart(
            "The smallest lift that each set could show",
            "Ranked on the earlier dates and measured on the later ones, so the order can differ. Lines are 95% "
            "ranges, which run to the edge where the dates are too few. A hollow orange dot had too many false alarms.",
            plots.ranges(rows, plots.axis("Lift that gets a yes", percent=True), 0, ""),
        )

    def _history_chart(self) -> Chart:
        labels, dates = self._periods.labels, self._periods.dates
        times, axis = calendar(pd.DataFrame({"period": labels, "date": dates}))
        data = []
        for chosen, name, colour, dash in (
            (False, "Other units", GREY, "dot"),
            (True, "Best set", BLUE, "solid"),
        ):
            index = self._series.loc[chosen] / self._series.loc[chosen].mean()
            trace = {"type": "scatter", "mode": "lines", "name": name, "x": times, "y": plots.numbers(index)}
            tips = ([label, f"{name}: {value:.0%}"] for label, value in zip(labels, index, strict=True))
            data.append(trace | {"line": {"color": colour, "dash": dash, "width": 2}} | plots.tips(tips))
        later = plots.label("Unseen", 1, 0, xref="paper", yref="paper", xanchor="right", yanchor="bottom")
        return Chart(
            "How the best set moves with the other units",
            "Each line is the mean outcome, as a share of its own average. The search stopped at the dashed line.",
            plots.figure(
                data,
                axis,
                plots.axis(percent=True, showgrid=True),
                320,
                shapes=[plots.rule(x=times[self._split], dash="dash")],
                annotations=[later],
                **plots.LEGEND,
            ),
        )


def _names(units: list[str], most: int = _MOST_NAMED) -> str:
    shown = ", ".join(shorten(unit, 40) for unit in units[:most])
    return shown + (f" and {len(units) - most:,} more" if len(units) > most else "")
