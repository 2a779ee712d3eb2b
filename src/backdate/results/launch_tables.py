"""The rows of a portfolio's tables."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from backdate.fitting.portfolio.lineup import Lineup, overlap, units_by_launch
from backdate.fitting.portfolio.measure import PortfolioEvidence
from backdate.fitting.portfolio.tuning import MATCHED_SHARE
from backdate.fitting.totals import ALL
from backdate.inference import scales
from backdate.inference.portfolio import METHOD, StandardError, Total
from backdate.inference.portfolio_checks import JOINT, why_unmeasured
from backdate.inference.segments import holm
from backdate.inference.verdict import UNJUDGED, decide
from backdate.panel.launches import Flights, Launches
from backdate.panel.model import Periods
from backdate.results.tables import FITTED, period_columns
from backdate.settings import Settings

_NOT_COUNTED = "No period of its launches has an outcome, enough earlier history and enough donors."


def launches(
    table: Launches,
    lineup: Lineup,
    evidence: PortfolioEvidence,
    errors: Sequence[StandardError],
    periods: Periods,
) -> pd.DataFrame:
    """The rows of `launches` without what `judged` adds. A joint entry has a row, and so has each of its launches."""

    def extent(flights: Flights, launch: int, units: int) -> dict[str, Any]:
        own = flights.take(flights.launch == launch)
        if not len(own):
            return {"n_treated": units}
        return {
            "n_treated": units,
            "onset": periods.labels[own.onset.min()],
            "end": periods.labels[own.stop.max() - 1],
        }

    flights = lineup.flights
    cells = np.bincount(flights.launch, flights.stop - flights.onset, len(lineup.members))

    def rows() -> Iterator[dict[str, Any]]:
        for entry, members in enumerate(lineup.members):
            name, joint = " + ".join(table.names[each] for each in members), len(members) > 1
            row = {"launch": name, "spend": table.spend[members].sum()}
            if not evidence.cells[entry]:
                reason = why_unmeasured(lineup.status[entry], periods)
                yield row | extent(flights, entry, table.named[members].max()) | {"reason": reason}
            else:
                yield (
                    row
                    | extent(flights, entry, int(evidence.units[entry]))
                    | {
                        "total_effect": evidence.total[entry],
                        "outcome_sum": evidence.outcome[entry],
                        "abs_outcome_sum": evidence.size[entry],
                        "periods": int(evidence.cells[entry]),
                        "counted_share": evidence.cells[entry]
                        / (cells[entry] + table.outside[members].max()),
                        "standard_error": errors[entry].size,
                        "freedom": errors[entry].freedom,
                        "reason": JOINT if joint else None,
                    }
                )
            for each in members if joint else ():
                reason = f"It is reported jointly, as {name!r}: they reached nearly the same units at the same time."
                own = {"launch": table.names[each], "part_of": name, "reason": reason}
                yield own | extent(table.flights, each, table.named[each])

    frame = pd.DataFrame(rows())
    return frame.assign(position=np.arange(len(frame)), part_of=frame.get("part_of"))


def judged(table: pd.DataFrame, study: Settings, share: float, withheld: bool) -> pd.DataFrame:
    """Add the intervals, verdicts and returns. The p-values are Holm-adjusted over the launches."""
    rows: list[dict[str, Any]] = table.assign(verdict=UNJUDGED).to_dict("records")
    measured = [row for row in rows if pd.notna(row["total_effect"])]
    totals = [
        Total(
            row["total_effect"],
            row["outcome_sum"],
            row["abs_outcome_sum"],
            int(row["periods"]),
            StandardError(row["standard_error"], row["freedom"]),
            bool(study.logged),
            share,
        )
        for row in measured
    ]
    intervals = [total.interval(study.alpha) for total in totals]
    chances = pd.Series([each.p_value for each in intervals], dtype=float)
    chances[chances.notna()] = holm(chances.dropna().to_numpy())
    for row, total, found, adjusted in zip(measured, totals, intervals, chances, strict=True):
        verdict = decide({METHOD: found}, METHOD, {METHOD: adjusted}, study.alpha, withheld=withheld)
        row |= figures(total, study.alpha) | {"p_value": found.p_value, "adjusted_p_value": adjusted}
        row |= {"verdict": verdict.label, "reason": found.reason or row["reason"]}
        if pd.notna(row["spend"]) and row["spend"]:
            for name in ("return_on_spend", "cost_per_outcome"):
                money = getattr(scales, name)(found, row["spend"])
                row |= {name: money.estimate, f"{name}_low": money.low, f"{name}_high": money.high}
            low, high = row["return_on_spend_low"], row["return_on_spend_high"]
            matched = row["counted_share"] >= MATCHED_SHARE
            decided = matched and low is not None and not low <= study.break_even <= high
            row["clears_break_even"] = low > study.break_even if decided else None
    return pd.DataFrame(rows)


def figures(total: Total, alpha: float) -> dict[str, float | None]:
    found = total.interval(alpha)
    lift = total.scales.as_lift(found)
    return {
        "total_effect": total.effect,
        "total_low": found.low,
        "total_high": found.high,
        "lift": total.lift,
        "lift_low": lift.low,
        "lift_high": lift.high,
    }


def launch_periods(table: Launches, periods: Periods) -> pd.DataFrame:
    """How many units were under each launch in each period."""
    edges, flights = np.zeros((len(table.names), len(periods) + 1), np.int64), table.flights
    np.add.at(edges, (flights.launch, flights.onset), 1)
    np.add.at(edges, (flights.launch, flights.stop), -1)
    units = edges.cumsum(axis=1)
    launch, index = np.nonzero(units)
    names = np.array(table.names, object)
    return pd.DataFrame(
        {"launch": names[launch], **period_columns(periods, index), "units": units[launch, index]}
    )


def launch_overlap(table: Launches, periods: int) -> pd.DataFrame:
    """For each ordered pair of launches, the units that were under both at once, and their share of the first's."""
    shared, names = overlap(table.flights, len(table.names), periods), np.array(table.names, object)
    launch, other = np.nonzero(shared * ~np.eye(len(names), dtype=bool))
    units, sizes = shared[launch, other], units_by_launch(table.flights, len(names))
    return pd.DataFrame(
        {"launch": names[launch], "other": names[other], "units": units, "share": units / sizes[launch]}
    )


def unit_effects(
    evidence: PortfolioEvidence, table: Launches, lineup: Lineup, periods: Periods
) -> pd.DataFrame:
    """Each unit's gap under all its launches, from its first counted period, and then the units without one."""
    units = pd.concat(evidence.by_unit).sort_values("unit", ignore_index=True)
    units = units.assign(
        onset=np.array(periods.labels, object)[units["onset_index"]], status=FITTED, members=1
    )
    exposed = table.units.loc[table.units["hash"].isin(lineup.exposed), ["unit"]]
    left_out = exposed[~exposed["unit"].isin(units["unit"])].assign(status="not_counted", reason=_NOT_COUNTED)
    return pd.concat([units, left_out], ignore_index=True) if len(left_out) else units


def trajectory(evidence: PortfolioEvidence, periods: Periods) -> pd.DataFrame:
    """By period, over the units that are under some measured launch in it."""
    index = np.flatnonzero(evidence.calendar[0])
    frame = _sums(evidence.calendar[:, index])
    return frame.assign(**period_columns(periods, index), treated_units=frame["units"])


def event_study(evidence: PortfolioEvidence) -> pd.DataFrame:
    index = np.flatnonzero(evidence.events[0])
    return _sums(evidence.events[:, index]).assign(event_time=index)


def _sums(sums: np.ndarray) -> pd.DataFrame:
    frame = pd.DataFrame(sums.T, columns=["units", "observed", "gap", "denominator"])
    return frame.assign(
        segment=ALL, counterfactual=frame["observed"] - frame["gap"], cumulative_gap=frame["gap"].cumsum()
    )
