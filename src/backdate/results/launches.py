"""A portfolio in words. The terminal and the readout say the same."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from backdate.results import text

if TYPE_CHECKING:
    from backdate.results.data import ResultData

SHARE = (
    "A launch's share is what it added on top of the launches that its units had already had, before any that "
    "came later. So the shares add up to the total, and what two launches do only together goes to the later one. "
    "Launches that start together split their units' gain by how units with only one of them did."
)
VERDICTS = (
    "Verdicts allow for the number of launches, so one may be only “Possible” where the range excludes zero."
)


def ranked(result: ResultData) -> pd.DataFrame:
    """The measured launches, the largest effect first."""
    table = result.launches
    return table[table["total_effect"].notna()].sort_values("total_effect", ascending=False, kind="stable")


def remarks(result: ResultData) -> list[tuple[str, str]]:
    """Each reason, after the names of the launches that have it. The parts of a joint launch go without saying."""
    table = result.launches
    names = table[table["part_of"].isna()].groupby("reason", sort=False)["launch"].agg(", ".join)
    return [(launches, str(reason)) for reason, launches in names.items()]


def rows(result: ResultData) -> list[list[str]]:
    """The ranked launches as text, the heading first and the sum last."""
    table, interval = ranked(result), f"{text.level(result.study.alpha)} range"
    lifts, totals, paid = (
        table["lift"].notna().any(),
        not result.study.logged,
        table["return_on_spend"].notna().any(),
    )

    def cells(name: str, units: int, each: Any, verdict: str) -> list[str]:
        row = [name, f"{units:,}"]
        if totals:
            row += [text.amount(each["total_effect"]), _span(each, "total", text.amount)]
        if lifts:
            row += [
                _shown(each["lift"], text.percent),
                *([] if totals else [_span(each, "lift", text.percent)]),
            ]
        return [*row, *([_shown(each.get("return_on_spend"), text.money)] if paid else []), verdict]

    heading = ["Launch", "Units", *(["Effect", interval] if totals else [])]
    heading += ["Lift", *([] if totals else [interval])] if lifts else []
    lines = [[*heading, *(["Return"] if paid else []), "Verdict"]]
    lines += [
        cells(each["launch"], each["n_treated"], each, each["verdict"]) for each in table.to_dict("records")
    ]
    whole = result.segments.iloc[0].to_dict()
    whole["return_on_spend"] = result.return_on_spend and result.return_on_spend.estimate
    return (
        [*lines, cells("All together", result.n_treated, whole, whole["verdict"])]
        if len(table) > 1
        else lines
    )


def _shown(value: float | None, show: text.Show) -> str:
    return "" if value is None or pd.isna(value) else show(value)


def _span(row: Any, name: str, show: text.Show) -> str:
    return text.span(row[f"{name}_low"], row[f"{name}_high"], show)
