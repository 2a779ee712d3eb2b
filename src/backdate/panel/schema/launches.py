"""The table of `launches`: who got what, from when, until when, and at what cost."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from backdate.core.arrays import Bools, Floats, Ints
from backdate.core.errors import InputError, count, some
from backdate.core.findings import Finding
from backdate.core.hashing import stable_hash
from backdate.panel.assembly.doses import FIXED_DOSE, band_starts
from backdate.panel.census import Status
from backdate.panel.launches import Flights, Launches
from backdate.panel.model import DOSE, NEVER, POOL, dose_segments
from backdate.panel.overview import Overview
from backdate.panel.quality.unknown_units import mistyped_assignments
from backdate.panel.question import delay
from backdate.panel.schema.assignments import ONSET_NAMES, control_rows, costs_of, first_found
from backdate.panel.schema.campaign_dates import periods_before, read_ends
from backdate.panel.schema.periods import Timeline
from backdate.panel.schema.rows import flatten
from backdate.panel.schema.survey import unit_names
from backdate.panel.schema.treatment import read_onsets
from backdate.parsing.amounts import parse_amounts
from backdate.parsing.text import Coded, encode
from backdate.settings import Settings

_NO_END = 10_000  # periods
END_NAMES = ("end", "end date", "stop", "until")


def read_launches(table: pd.DataFrame, settings: Settings, overview: Overview) -> Launches:
    """Check the table against the panel's periods and units. Raises `InputError`."""
    timeline, census = overview.timeline, overview.units
    table, headers = flatten(table)
    at = _find_columns(headers, settings)
    unit, launch, onset = (encode(table.iloc[:, at[role]]) for role in ("unit", "launch", "onset"))
    kept, problems = ~unit.among(unit_names(settings.exclude))[unit.codes], []
    kept &= (unit.codes > 0) | (launch.codes > 0) | (onset.codes > 0)
    for column in sorted(set(range(len(headers))) - set(at.values())):
        if (controls := control_rows(table.iloc[:, column], headers[column])) is not None and controls.any():
            kept &= ~controls
            message = (
                f"Column {headers[column]!r} of `launches` marks {count(int(controls.sum()), 'row')} as controls, "
                "so those units did not get the launch. If they did, remove that column."
            )
            problems.append(Finding("controls_in_launches", message, "note"))

    def describe(row: int) -> str:
        return f"unit {unit.texts[unit.codes[row]]!r}, launch {launch.texts[launch.codes[row]]!r}"

    def refuse(rows: Bools, fault: str, fix: str) -> None:
        if len(wrong := np.flatnonzero(rows & kept)):
            more = f", as in {count(len(wrong) - 1, 'more row')}" if len(wrong) > 1 else ""
            raise InputError(
                f"Row {wrong[0] + 1:,} of `launches` ({describe(wrong[0])}) {fault}{more}. {fix}"
            )

    refuse(unit.codes == 0, "names no unit", "Name it, or remove the row.")
    refuse(launch.codes == 0, "names no launch", "Name it, or remove the row.")
    keys, found = read_onsets(onset.texts[onset.used(kept)], timeline, "`launches`", never_allowed=True)
    starts, ends = _keyed(onset, keys), np.full(len(table), np.inf)
    if "end" in at:
        end = encode(table.iloc[:, at["end"]])
        keys, more = read_ends(end.texts[end.used(kept)], timeline, "`launches`")
        ends, found = _keyed(end, keys), found + more
    problems += _without_errors(found)
    refuse(
        np.isinf(starts),
        "has no onset",
        "Give its first period. A unit that did not get the launch has no row.",
    )
    refuse(
        ends + timeline.slack <= starts,
        "ends before it starts",
        "Its `end` is the last period of the launch, so it must be its `onset` or later.",
    )
    if not kept.any():
        raise InputError("`launches` has no row for a unit that is not excluded. Check it.")
    costs = np.full(len(table), np.nan)
    if "spend" in at:
        costs = costs_of(table.iloc[:, at["spend"]], headers[at["spend"]], settings, "launches").to_numpy()
        if (costs[kept] > 0).any():
            refuse(costs < 0, "has a negative `spend` among positive ones", "Study cuts apart from launches.")

    ids = pd.Series(unit.texts[unit.used(kept)], dtype=object)
    problems += _without_errors(list(_about_unknown(ids, census, settings)))
    launch_codes, names = pd.factorize(launch.codes[kept])
    order = np.lexsort((launch.texts[names], pd.Series(starts[kept]).groupby(launch_codes).min()))
    rows = pd.DataFrame(
        {
            "unit": stable_hash(unit.texts)[unit.codes[kept]],
            "launch": np.argsort(order)[launch_codes],
            "onset": timeline.locate(starts[kept])[0],
            "end": periods_before(ends[kept], timeline),
            "spend": costs[kept],
            "outside": _periods_outside(starts[kept], ends[kept], timeline),
        }
    )
    named, periods = tuple(launch.texts[names][order]), len(timeline.periods)
    launches = _as_launches(named, rows, settings, periods, census, problems)
    if DOSE not in at:
        return launches

    stated = encode(table.iloc[:, at[DOSE]])
    numbers, unreadable = parse_amounts(stated.values, settings.decimal or ".")
    doses = numbers[stated.codes]
    refuse(unreadable[stated.codes] | np.isinf(doses), "has a `dose` that is not a number", "Correct it.")
    dosed = np.isin(launch.codes, launch.codes[kept & ~np.isnan(doses)])
    refuse(dosed & np.isnan(doses), "has no `dose`", "Give all rows of a launch one, or none of them.")
    varies = np.zeros(len(table), bool)
    varies[kept] = _changes_in_flight(rows.assign(dose=doses[kept]))
    refuse(varies, "changes its `dose` while the launch runs", FIXED_DOSE)
    bands, entries, entry = _by_dose(named, rows["launch"].to_numpy(), doses[kept], str(settings.dose))
    by_dose = _as_launches(entries, rows.assign(launch=entry, spend=np.nan), settings, periods, census, [])
    return replace(launches, bands=bands, by_dose=by_dose)


def _changes_in_flight(rows: pd.DataFrame) -> Bools:
    """The rows that carry on a unit's flight of a launch with another dose."""
    rows = rows.sort_values("onset", kind="stable")
    before = rows.groupby(["unit", "launch"])[["end", DOSE]].shift()
    return (
        ((rows["onset"] <= before["end"]) & (rows[DOSE].sub(before[DOSE]).abs() > 0)).sort_index().to_numpy()
    )


def _by_dose(
    names: tuple[str, ...], launches: Ints, doses: Floats, column: str
) -> tuple[pd.DataFrame, tuple[str, ...], Ints]:
    """The bands, the names of the launches that take their place, and each row's position among those."""
    if len(starts := band_starts(pd.Series(doses))) < 2:
        raise InputError(
            f"Column {column!r} of `launches` has fewer than two different doses, so there are none to compare. "
            "Remove `dose`."
        )
    band = np.where(np.isnan(doses), len(starts) + launches, np.searchsorted(starts, doses, "right") - 1)
    used, entry = np.unique(band, return_inverse=True)
    bands = pd.Series(doses).groupby(entry).agg(dose="mean", least_dose="min", most_dose="max").dropna()
    every = np.array([*dose_segments(pd.Series(starts), starts), *names], object)
    return bands, tuple(every[used]), entry


def _as_launches(
    names: tuple[str, ...],
    rows: pd.DataFrame,
    settings: Settings,
    periods: int,
    census: pd.DataFrame,
    problems: list[Finding],
) -> Launches:
    """From rows of a unit's hash, a launch's position, the onset, the period after the end, the spend, and the
    periods outside the panel."""
    units = census.loc[census["status"] == Status.DONOR, ["unit", POOL]]
    units = units.assign(hash=stable_hash(units["unit"])).sort_values("hash")
    launches, begun = range(len(names)), rows[rows["onset"] < NEVER]
    spend = begun.groupby("launch")["spend"].sum(min_count=1).reindex(launches)
    usable = begun["unit"].isin(units["hash"])
    inside = np.minimum(begun["end"], periods) - begun["onset"]
    outside = (begun["outside"] + inside.where(~usable, 0)).groupby(begun["launch"]).sum()
    rows = rows[rows["unit"].isin(units["hash"])]
    named = rows.groupby("launch")["unit"].nunique().reindex(launches, fill_value=0)
    onset: Ints = rows["onset"].to_numpy(np.int64) + delay(settings)
    stop = np.minimum(rows["end"].to_numpy(np.int64) + settings.cooldown, periods)
    flights = Flights(rows["unit"].to_numpy(np.uint64), rows["launch"].to_numpy(np.int64), onset, stop)
    started = np.bincount(flights.launch[onset < periods], minlength=len(names)) > 0
    return Launches(
        names=names,
        flights=flights.take(onset < stop).joined(),
        units=units,
        named=named.to_numpy(np.int64),
        upcoming=(named.to_numpy() > 0) & ~started,
        outside=outside.reindex(launches, fill_value=0).to_numpy(float),
        spend=spend.to_numpy(float),
        problems=tuple(problems),
    )


def _find_columns(headers: list[str], settings: Settings) -> dict[str, int]:
    spend = settings.spend if isinstance(settings.spend, str) else None
    wanted = {
        "unit": [settings.unit, "unit"],
        "launch": ["launch"],
        "onset": [name for name in ONSET_NAMES if name != "launch"],
        "end": [settings.end_column] if settings.end_column else list(END_NAMES),
        "spend": [spend or "spend"],
        DOSE: [settings.dose] if settings.dose else [],
    }
    found = {role: at for role, names in wanted.items() if (at := first_found(names, headers)) is not None}
    needed = ["unit", "launch", "onset", *["end"] * bool(settings.end_column), *["spend"] * bool(spend)]
    needed += [DOSE] if settings.dose else []
    if lacking := [wanted[role][0] for role in needed if role not in found]:
        raise InputError(
            f"`launches` lacks the {'column' if len(lacking) == 1 else 'columns'} {some(lacking, 5)}. It needs "
            f"{settings.unit!r}, 'launch' and 'onset', may have 'end' and 'spend', and has "
            f"{some(headers, 12) or 'none'}."
        )
    if "spend" in found and isinstance(settings.spend, float):
        raise InputError("The cost is given both by `spend` and by a column of `launches`. Keep one.")
    if settings.cooldown and "end" not in found:
        raise InputError(
            "`cooldown` counts periods after each launch's end. Add a column 'end' to `launches`."
        )
    if settings.break_even != 1 and settings.spend is None and "spend" not in found:
        raise InputError("`break_even` is a return on spend. Add a column 'spend' to `launches`.")
    if settings.logged and "spend" in found:
        raise InputError(
            "An effect on a log has no return on spend. Remove the column 'spend' from `launches`."
        )
    return found


def _periods_outside(starts: Floats, ends: Floats, timeline: Timeline) -> Floats:
    """About how many of each row's periods lie before the panel or after it. An end very far off stands for none."""
    length = np.median(np.diff(timeline.starts)) if len(timeline.starts) > 1 else 1
    before = (np.minimum(ends, timeline.starts[0]) - starts) / length
    after = np.ceil((ends + timeline.slack - timeline.starts[-1]) / length) - 1
    later = (ends > timeline.ends[-1] + timeline.slack) & (after < _NO_END)
    return np.asarray(np.floor(before.clip(0) + 1e-6) + np.where(later, after, 0))


def _keyed(column: Coded, keys: dict[str, float]) -> Floats:
    return np.asarray(np.array([keys.get(text, np.inf) for text in column.texts])[column.codes])


def _about_unknown(ids: pd.Series, census: pd.DataFrame, settings: Settings) -> Iterator[Finding]:
    absent = ids[~ids.isin(census["unit"])].sort_values()
    if absent.empty:
        return
    mistyped = list(mistyped_assignments(absent, census[~census["unit"].isin(ids)], "launches"))
    yield from mistyped
    unknown = (
        f"`launches` names {count(len(absent), 'unit')} not found in column {settings.unit!r}: "
        f"{some(absent.tolist())}."
    )
    if len(absent) == len(ids):
        yield Finding.error(
            f"{unknown} The panel's units are {some(sorted(census['unit']))}. Spell them alike."
        )
    elif not mistyped:
        yield Finding(
            "launch_unit_not_in_panel",
            f"{unknown} Their effects are not counted, but their spend is. Check the ids, or `exclude` them.",
        )


def _without_errors(found: list[Finding]) -> list[Finding]:
    if errors := [each.message for each in found if each.severity == "error"]:
        raise InputError("\n".join(errors))
    return found
