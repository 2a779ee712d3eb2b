"""Why a launch has no figures of its own, and what a portfolio's reader should be warned of."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from backdate.core.errors import some
from backdate.core.findings import Finding
from backdate.fitting.blocks import Blocks, Sums, Work
from backdate.fitting.portfolio import tuning
from backdate.fitting.portfolio.learn import learn
from backdate.fitting.portfolio.lineup import ABSENT, EARLY, NO_DONORS, SMALL, UPCOMING, Lineup
from backdate.fitting.portfolio.measure import PortfolioEvidence, measure
from backdate.inference.checking import denominator
from backdate.inference.portfolio import Total, standard_errors
from backdate.panel.launches import Launches
from backdate.panel.model import MIN_HISTORY, Periods, Units
from backdate.panel.overview import Overview
from backdate.settings import Settings
from backdate.settings.combinations import KNOWN_CHOICE

_STILL_COUNTS = "The other launches still allow for it."
_REASONS = {
    ABSENT: "None of its units has usable outcomes in the panel.",
    UPCOMING: "It starts too late to count a period: the panel ends with {last}.",
    EARLY: f"It began before the data, or too soon after {{first}}: it needs {MIN_HISTORY} earlier periods. "
    + _STILL_COUNTS,
    SMALL: f"It is too small: fewer than {tuning.FEWEST_UNITS} units, among so many, give no reliable range. "
    + _STILL_COUNTS,
    NO_DONORS: "Too few units stayed out of it, and of the launches that started with it, to compare with. "
    "The other launches are measured on top of it.",
}
_UNSERVED = "None of its units has both enough observed history and enough donors in its periods."
JOINT = (
    "They reached nearly the same units at the same time, so the data cannot tell their effects apart, "
    "and they are reported jointly."
)


def why_unmeasured(status: str, periods: Periods) -> str:
    return _REASONS.get(status, _UNSERVED).format(first=periods.labels[0], last=periods.labels[-1])


def nothing_measured(launches: Launches, lineup: Lineup, periods: Periods) -> str:
    names: dict[str, list[str]] = {}
    for members, status in zip(lineup.members, lineup.status, strict=True):
        names.setdefault(status, []).extend(launches.names[each] for each in members)
    reasons = (
        f"{some(each)}: {why_unmeasured(status, periods).split('. ')[0].rstrip('.')}."
        for status, each in names.items()
    )
    return f"No launch can be measured. {' '.join(reasons)}"


def lacking_spend(measured: pd.DataFrame) -> Iterator[Finding]:
    if measured["spend"].notna().any():
        names = measured["launch"][measured["spend"].isna()].tolist()
        yield Finding(
            "launch_lacks_spend",
            f"The sum has no return, because `launches` gives no spend for {some(names)}. "
            "Write 0 for what cost nothing.",
            "note",
        )


def unmatched_spend(paid: pd.DataFrame) -> Iterator[Finding]:
    """`paid` has the rows of `launches` that the headline's spend covers."""
    if names := paid["launch"][~(paid["counted_share"] >= tuning.MATCHED_SHARE)].tolist():
        yield Finding(
            "spend_unmatched",
            f"The spend covers more of {some(names)} than the effect does, so the return is too close to zero. "
            "See `counted_share` in `launches`. Run again when the launches are over, or give only the spend so far.",
        )


def findings(
    table: pd.DataFrame, launches: Launches, lineup: Lineup, evidence: PortfolioEvidence, study: Settings
) -> Iterator[Finding]:
    """`table` has the rows of `launches`."""
    names = np.array([" + ".join(launches.names[each] for each in members) for members in lineup.members])
    starts, before, at = evidence.visits.T
    idle = starts - before
    visited = (idle >= np.maximum(tuning.VISIT_STARTS, tuning.VISIT_IDLE_BEFORE * starts)) & (
        starts - at <= tuning.VISIT_IDLE_LEFT * idle
    )
    if visited.any() and study.design not in ("self_selected", "randomized"):
        yield Finding(
            "launch_took_a_visit",
            f"Nearly every unit of {some(names[visited].tolist())} was active in its onset period, so starting seems "
            "to have taken a visit, which is no effect. "
            "Set `design: self_selected`, or move those onsets one period later.",
            "critical",
        )
    if study.design not in KNOWN_CHOICE:
        yield Finding(
            "launch_choice_assumed",
            "The ranges allow for chance, but not for a reason to pick a launch's units that the data do not show. "
            "If the units were picked by their earlier outcomes and the `covariates` alone, set `design: targeted`, "
            "and if by lot, `design: randomized`.",
        )
    if lacking := table["launch"][table["total_effect"].isna() & table["part_of"].isna()].tolist():
        message = f"The sum leaves out {some(lacking)}. See `reason` in `launches`."
        yield Finding("launch_not_measured", message, "note")
    if joint := table["part_of"].dropna().unique().tolist():
        yield Finding(
            "launches_joined", f"Some launches have one figure between them: {some(joint)}. {JOINT}", "note"
        )
    if partly := table["launch"][table["counted_share"] < 1 - tuning.MATERIAL_SHARE].tolist():
        yield Finding(
            "launch_partly_counted",
            f"Much of {some(partly)} is not counted, because it is still to come, lies past the `horizon`, "
            "or lacks history, outcomes or donors. Its total covers only the rest. See `counted_share` in `launches`.",
            "note",
        )


def moved_denominator(
    blocks: Blocks, overview: Overview, launches: Launches, lineup: Lineup, study: Settings
) -> Iterator[Finding]:
    """Measure the denominator as an outcome, and warn of an effect on it."""
    if not study.denominator:
        return
    counts = cast(Blocks, _Denominators(blocks))
    evidence = measure(counts, learn(counts, overview, launches, lineup, study))
    effect, outcome, size, cells = (
        each[-1] for each in (evidence.total, evidence.outcome, evidence.size, evidence.cells)
    )
    total = Total(effect, outcome, size, int(cells), standard_errors(evidence)[-1], logged=False)
    if total.interval(denominator.ALPHA).significant:
        yield denominator.about_move(total.lift, study)


@dataclass(frozen=True)
class _Denominators:
    """The blocks' units with their denominators for outcomes. A portfolio has no other pass than this."""

    blocks: Blocks

    def over_donors(self, work: Work[Sums], state: Mapping[str, Any]) -> dict[str, Sums]:
        return self.blocks.over_donors(partial(_on_denominators, work), state)


def _on_denominators(work: Work[Sums], units: Units, state: Any) -> Sums:
    return work(denominator.counts_of(units), state)
