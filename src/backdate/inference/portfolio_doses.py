"""The lift by dose in a study with `launches`, where each band of doses is measured as a launch of its own."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from backdate.fitting.portfolio.lineup import Lineup
from backdate.fitting.portfolio.measure import PortfolioEvidence
from backdate.inference.dose import judge_trend
from backdate.inference.portfolio import StandardError, Total, standard_errors
from backdate.inference.verdict import UNJUDGED
from backdate.settings import Settings

_UNMEASURED = "It has too few units, too little history or no donors, or cannot be told from another launch."


def band_sums(
    bands: pd.DataFrame, lineup: Lineup, evidence: PortfolioEvidence | None
) -> list[dict[str, Any]]:
    """Each band as JSON values. One that was measured has its total, and how its error goes with the others'."""
    rows: list[dict[str, Any]] = bands.to_dict("records")
    if evidence is None:
        return rows
    entries = {
        members[0]: entry
        for entry, members in enumerate(lineup.members)
        if len(members) == 1 and members[0] < len(rows) and evidence.cells[entry]
    }
    products, errors, measured = evidence.products, standard_errors(evidence), list(entries.values())
    if (sums := evidence.clusters.sums) is not None:
        parts = sums.to_numpy().T[: len(products)]
        products = parts @ parts.T
    sizes = np.sqrt(np.maximum(products.diagonal(), np.finfo(float).tiny))
    figures = {"effect": evidence.total, "outcome": evidence.outcome, "size": evidence.size}
    for band, entry in entries.items():
        total = {name: float(each[entry]) for name, each in figures.items()}
        rows[band] |= {
            "n_treated": int(evidence.units[entry]),
            "total": total | {"cells": int(evidence.cells[entry])},
            "error": vars(errors[entry]),
            "correlations": (products[entry] / sizes[entry] / sizes)[measured].tolist(),
        }
    return rows


def dose_table(bands: list[Mapping[str, Any]], study: Settings, share: float, withheld: bool) -> pd.DataFrame:
    """The rows of `dose_response`, from those of `band_sums`."""
    rows, totals = [], []
    for band in bands:
        row = {name: band.get(name, 0) for name in ("dose", "least_dose", "most_dose", "n_treated")}
        if "total" not in band:
            rows.append(row | {"reason": _UNMEASURED})
            continue
        total = Total(
            **band["total"], error=StandardError(**band["error"]), logged=bool(study.logged), share=share
        )
        lift = total.scales.as_lift(total.interval(study.alpha))
        rows.append(
            row | {"lift": total.lift, "lift_low": lift.low, "lift_high": lift.high, "reason": lift.reason}
        )
        totals.append(total)
    if len(totals) < 2 or not all(each.lift is not None and each.error.freedom for each in totals):
        reason = "It needs two or more measured bands, each with a lift and a range."
        return pd.DataFrame(rows).assign(trend=UNJUDGED, trend_reason=reason)

    measured = pd.DataFrame([band for band in bands if "total" in band])
    centred = measured["dose"] - np.average(measured["dose"], weights=measured["n_treated"])
    shares = (measured["n_treated"] * centred / (measured["n_treated"] @ centred**2)).to_numpy()
    moves = shares * [_lift_error(each) for each in totals]
    variance = moves @ np.array(measured["correlations"].tolist()) @ moves
    freedom = (moves @ moves) ** 2 / (moves**4 @ [1 / each.error.freedom for each in totals] or 1)
    slope = float(shares @ np.array([each.lift for each in totals]))
    return pd.DataFrame(rows).assign(
        **judge_trend(slope, [[(max(variance, 0), max(freedom, 1))]], study.alpha, share, withheld)
    )


def _lift_error(total: Total) -> float:
    if total.logged:
        return total.error.size * (1 + (total.lift or 0)) / total.cells
    return total.error.size / (total.outcome - total.effect)
