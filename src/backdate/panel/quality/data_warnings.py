"""Warnings about what can be fitted as it stands, but is often a fault of the data."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from backdate.core.errors import count
from backdate.core.findings import Finding
from backdate.panel.assembly.outcomes import about_currencies
from backdate.panel.census import EXAMPLES, Census, FlawCount, Status
from backdate.panel.quality.accumulated import about_accumulation
from backdate.panel.quality.break_warnings import about_breaks
from backdate.panel.quality.late_segments import about_late_segments
from backdate.panel.quality.late_units import about_late_units
from backdate.panel.quality.logs import about_logs
from backdate.panel.quality.moved_covariates import about_covariates
from backdate.panel.quality.purchase_logs import about_partial_periods
from backdate.panel.quality.total_units import find_totals
from backdate.panel.quality.unweighted_rates import about_rates
from backdate.panel.schema.rules import Rules
from backdate.parsing.text import plain_ids


def second_looks(census: Census, rules: Rules) -> list[Finding]:
    if "not_numbers" in census.flaws:  # The series hold stand-ins for that text.
        return []
    return [
        *about_partial_periods(census, rules),
        *_incomplete_last_period(census, rules),
        *_mostly_zeros(census, rules),
        *about_logs(census, rules),
        *about_rates(census, rules),
        *about_accumulation(census, rules),
        *about_covariates(census, rules),
        *about_late_segments(census, rules),
        *about_currencies(census, rules),
        *about_breaks(census, rules),
        *_totals(census, rules),
        *(_copies(census.units) if rules.settings.traits.fits_each_unit else ()),
        *_split_units(census),
    ]


def _incomplete_last_period(census: Census, rules: Rules) -> Iterator[Finding]:
    present = census.present
    donors = int((census.units["status"] == Status.DONOR).sum())
    slumps = census.flaws.get("slumps", FlawCount()).units
    least = present[-4:-1].min() if len(present) > 1 else 0
    # Where few units have a row in any period, their number varies by chance.
    chance = 3 * (least * max(1 - present.max() / max(donors, 1), 0)) ** 0.5
    if present[-1] < min(0.8 * least, least - chance):
        sign = (
            f"has outcomes for {count(int(present[-1]), 'unit')}, against {present[-2]:,} the period before"
        )
    elif slumps >= max(0.7 * donors, 2):
        sign = f"is far below all recent periods for {slumps:,} of {count(donors, 'donor')}"
    else:
        yield from about_late_units(census, rules)
        return
    yield Finding(
        "last_period_incomplete",
        f"The last period, {rules.periods.labels[-1]}, {sign}. "
        f"If it is incomplete, leave it out with `as_of`: {rules.timeline.before_last}.",
    )


def _mostly_zeros(census: Census, rules: Rules) -> Iterator[Finding]:
    cells = int(census.units["status"].isin([Status.DONOR, Status.TREATED]).sum()) * len(rules.periods)
    if not rules.settings.traits.fits_each_unit:  # a regression across donors expects zeros
        return
    if cells and (share := census.flaws.get("zeros", FlawCount()).cases / cells) > 0.5:
        yield Finding(
            "mostly_zeros",
            f"{share:.0%} of the outcomes are zero, so single units are fitted poorly. "
            "Longer periods (`frequency`) or larger units give a steadier answer, and so does `estimator: auto`.",
        )


def _totals(census: Census, rules: Rules) -> Iterator[Finding]:
    totals = {} if rules.settings.logged else find_totals(census.sums)
    if totals:
        found = FlawCount(len(totals), examples=tuple(sorted(totals.items())[:EXAMPLES]))
        yield Finding(
            "total_units",
            f"Some units are totals of others: {found}. As a donor such a total contains its treated units' effect "
            "and hides it, and as a treated unit it counts it twice. Leave totals out with `exclude`.",
        )
    named = census.flaws.get("totals")
    if named and any(unit not in totals for unit, _ in named.examples):
        yield Finding(
            "named_like_a_total",
            f"The donors include {named}. If that is a sum of other units, it contains the effect: `exclude` it.",
        )


def _copies(units: pd.DataFrame) -> Iterator[Finding]:
    repeated = units["fingerprint"].duplicated(keep=False) & (units["fingerprint"] != 0)
    if not repeated.any():
        return
    copies = units[repeated].sort_values("unit")
    donors = copies[copies["status"] == Status.DONOR].drop_duplicates("fingerprint")
    copies = copies.assign(other=copies["fingerprint"].map(donors.set_index("fingerprint")["unit"]))
    copies = copies[copies["other"].notna() & (copies["unit"] != copies["other"])]
    for status, noun, effect in (
        (Status.DONOR, "donor", "The fit is the same, but the weight goes to one copy or is split"),
        (Status.TREATED, "treated unit", "A copy among the donors makes the effect zero"),
    ):
        if len(found := copies[copies["status"] == status]):
            yield Finding(
                "copied_units",
                f"Found {count(len(found), noun)} with outcomes identical to a donor's: "
                f"{_pairs(found, 'as')}. {effect}. If they are one unit, `exclude` the copy.",
            )


def _split_units(census: Census) -> Iterator[Finding]:
    """Two spellings of one id make two units with gaps, so only a panel with gaps is searched."""
    if not census.flaws.keys() & {
        "missing",
        "zeroed",
        "interpolated",
        "treated_gaps",
        "donor_gaps",
        "kept_donor_gaps",
    }:
        return
    names = census.units["unit"][census.units["status"] != Status.IGNORED]
    units = pd.DataFrame({"unit": names, "plain": plain_ids(names)})
    units = units[units["plain"].duplicated(keep=False)].sort_values("unit")
    units["other"] = units.groupby("plain")["unit"].transform("first")
    if len(found := units[units["unit"] != units["other"]]):
        yield Finding(
            "ids_look_alike",
            f"Some ids look alike but count as different units: {_pairs(found, 'like')}. "
            "If they are one unit, spell it one way.",
        )


def _pairs(found: pd.DataFrame, link: str) -> FlawCount:
    first = found.head(EXAMPLES)
    pairs = zip(first["unit"], first["other"], strict=True)
    return FlawCount(len(found), examples=tuple((unit, f"{link} {other!r}") for unit, other in pairs))
