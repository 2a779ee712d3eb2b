"""Put a question to the rows of any group of whole units. Both engines call this, with the same rules."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from backdate.core.arrays import Bools, Floats, Ints
from backdate.panel.assembly.doses import doses_of
from backdate.panel.assembly.exposure import exposure_of
from backdate.panel.assembly.flights import flights_of
from backdate.panel.assembly.grid import complete, scatter
from backdate.panel.assembly.outcomes import read_outcomes
from backdate.panel.assembly.rates import as_rates
from backdate.panel.assembly.spend import spend_by_unit
from backdate.panel.assembly.unit_attributes import Group, attributes_of
from backdate.panel.census import Census, Flaws, Status
from backdate.panel.link import link_of
from backdate.panel.model import DOSE, END, MIN_HISTORY, NEVER, POOL, SPEND, Units, counting_stops
from backdate.panel.quality.accumulated import note_accumulation
from backdate.panel.quality.breaks import find_breaks
from backdate.panel.quality.late_segments import activity
from backdate.panel.quality.late_units import note_late_units
from backdate.panel.quality.logs import note_logs
from backdate.panel.quality.moved_covariates import note_covariates
from backdate.panel.quality.onsets import OnsetSums
from backdate.panel.quality.total_units import Sums
from backdate.panel.quality.unweighted_rates import note_rates
from backdate.panel.question import can_serve, least_history, needed_history, observed_before
from backdate.panel.schema.rows import Rows
from backdate.panel.schema.rules import Rules
from backdate.parsing.time_step import DAY
from backdate.settings import Settings

_BLOCK_CELLS = 2**17
_NAMED_TOTAL = (
    r"(?i)^(grand |sub-?)?(total|sum|all|overall|average|national|gesamt|summe)s?$|^total |[ _]total$"
)
_RECENT = 8
"""Periods with which the last one is compared: a whole week of days, and one more."""


@dataclass(frozen=True)
class Assembled:
    treated: Units
    """Fittable, unless the overview finds that their pool has no donors."""
    donors: Units
    """Untreated, and for a simplex estimator observed in every period."""
    newcomers: Units
    """Treated units with too little history, which are fitted only if the donors turn out to be sequential."""
    census: Census


def early_donors(treated: Units, settings: Settings) -> Units:
    """Return the treated units that can be donors until their own onset."""
    return treated.take(can_serve(~np.isnan(treated.outcomes), treated.onsets, settings))


def assemble_rows(rows: Rows, rules: Rules) -> Assembled:
    rows, timeline, settings = rules.select(rows), rules.timeline, rules.settings
    unit, time = rows.labels["unit"], rows.labels["time"]
    flaws = Flaws(unit.texts)
    included = ~unit.among(("", *settings.exclude))
    keys = np.array([rules.times.get(text, np.nan) for text in time.texts])
    slots = timeline.slot_of(keys).astype(np.int32)[time.codes]
    kept = included[unit.codes] & (slots >= 0)
    group = Group(rows, rules, flaws, included, keys, slice(None) if kept.all() else kept)

    exposure = exposure_of(group)
    stated, _, onsets, ends = exposure
    values, infinite = read_outcomes(group, kept)
    active = unit.used(group.kept)
    grid = scatter(unit.codes[group.kept], slots[group.kept], values[group.kept], rules, flaws)
    grid, present = complete(grid, active & ~infinite, onsets, rules, flaws)
    note_accumulation(grid, active & ~infinite, rules, flaws)

    denominators, sums = None, Sums.of(grid, active, unit.texts)
    if settings.denominator:
        grid, denominators = as_rates(group, slots, grid, active & ~infinite, onsets)

    known = ~np.isnan(grid)
    history = observed_before(known, onsets - settings.anticipation)
    stops = counting_stops(onsets, ends, settings.horizon, settings.cooldown, grid.shape[1])
    window = observed_before(known, stops) - observed_before(known, onsets)
    lacking = ~known if denominators is None else ~known & (denominators != 0)
    gaps, serves = lacking.sum(axis=1), can_serve(known, onsets, settings)
    treated = onsets != NEVER
    status = np.select(
        [~treated & ~active, ~treated & (infinite | ~serves), ~treated, onsets == 0, infinite],
        [Status.IGNORED, Status.UNUSABLE_DONOR, Status.DONOR, Status.ALWAYS_TREATED, Status.INFINITE_OUTCOME],
        np.select(
            [history < needed_history(onsets, settings), window == 0],
            [Status.SHORT_HISTORY, Status.EMPTY_WINDOW],
            Status.TREATED,
        ),
    ).astype(np.int8)
    fitted, donors = status == Status.TREATED, status == Status.DONOR
    new = (
        (status == Status.SHORT_HISTORY)
        & (window > 0)
        & (onsets - settings.anticipation >= least_history(settings))
    )
    new &= settings.sequential(staggered=True)

    def first_gap(at: int) -> str:
        return f"lacks {rules.periods.labels[lacking[at].argmax()]}"

    flaws.note("treated_gaps", gaps * fitted, first_gap)
    flaws.note("kept_donor_gaps", gaps * donors, first_gap)
    flaws.note("donor_gaps", np.maximum(gaps, 1) * ((status == Status.UNUSABLE_DONOR) & ~infinite), first_gap)
    flaws.note("totals", donors & unit.like(_NAMED_TOTAL))
    fingerprints = _inspect(grid, fitted, donors, flaws)
    note_logs(grid, fitted | donors, rules, flaws)
    note_rates(grid, fitted | donors, rules, flaws)
    last = grid.shape[1] - 1
    note_late_units(grid, fitted | donors, (onsets == last) | (ends == last), flaws)
    note_covariates(group, fitted | donors, onsets)
    starts = OnsetSums.of(grid, onsets, fitted, donors, settings)
    breaks = _breaks(grid, fitted, donors, onsets, rules, flaws)

    attributes = attributes_of(group, onsets)
    if settings.end is not None or settings.end_column:
        attributes[END] = ends
    extras: dict[str, NDArray] = {}
    if settings.spend is not None:
        extras |= spend_by_unit(group, slots, exposure, ~lacking, stops)
    if SPEND in extras:
        attributes[SPEND] = extras[SPEND]
    if settings.segment_by:
        extras |= activity(grid, onsets, stops, rules)
    if DOSE in rows.labels:
        attributes[DOSE] = doses_of(group, exposure.begun, np.minimum(stops, ends), fitted)
    standing = attributes.filter(regex=f"^(unit$|{POOL}$|{DOSE}$|segment:|covariate:)").assign(
        status=status,
        onset=onsets,
        end=ends,
        serves=serves,
        new=new,
        key=stated,
        history=history,
        fingerprint=fingerprints,
        **extras,
    )
    everyone = Units(attributes, grid, onsets, denominators)
    return Assembled(
        everyone.take(fitted),
        everyone.take(donors),
        everyone.take(new),
        Census(
            standing.iloc[1:],
            flaws.tallies,
            present,
            breaks,
            sums,
            starts,
            flaws.profiles,
            flights_of(group, ends),
        ),
    )


def _breaks(
    grid: Floats, treated: Bools, donors: Bools, onsets: Ints, rules: Rules, flaws: Flaws
) -> pd.DataFrame:
    timeline = rules.timeline
    daily = timeline.clock.dated and bool((np.diff(timeline.starts) == DAY).all())
    series = link_of(rules.settings).amounts(grid)
    breaks, strays = find_breaks(series, treated | donors, onsets, daily)
    flaws.note("stray_zeros", strays)
    rows = breaks.pop("row").to_numpy()
    return breaks.assign(unit=pd.Series(flaws.names[rows], dtype=object), treated=treated[rows])


def _inspect(grid: Floats, treated: Bools, donors: Bools, flaws: Flaws) -> NDArray[np.uint64]:
    """Note series that deserve a second look, and return a hash of each, by which the driver finds copies."""
    units, width = grid.shape
    constant, slumps, zeros = np.empty(units, bool), np.zeros(units, bool), np.empty(units, np.int64)
    fingerprints = np.empty(units, np.uint64)
    multipliers = pd.util.hash_array(np.arange(1, width + 1)) | np.uint64(1)
    step = max(_BLOCK_CELLS // width, 1)
    for start in range(0, units, step):
        at = slice(start, start + step)
        block = grid[at] + 0.0  # -0.0 becomes 0.0
        constant[at] = (block == block[:, :1]).all(axis=1)
        zeros[at] = (block == 0).sum(axis=1)
        bits = block.view(np.uint64)
        fingerprints[at] = (bits ^ (bits >> np.uint64(31))) @ multipliers
        if width > MIN_HISTORY:
            usual = block[:, -_RECENT - 1 : -1].min(axis=1)
            slumps[at] = (usual > 0) & (block[:, -1] < 0.75 * usual)
    flaws.note("constant", constant & donors)
    flaws.note("zeros", zeros * (treated | donors))
    flaws.note("slumps", slumps & donors)
    return np.where((treated | donors) & ~constant, fingerprints, np.uint64(0))
