"""Turn fits into the rows of the tables, and those rows back into fits."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa

from backdate.core.arrays import Floats, Ints
from backdate.fitting.fits import UnitFits
from backdate.fitting.totals import ALL, PHASES, PeriodSums, Totals, WindowSums
from backdate.inference.sample import Windows
from backdate.panel.model import CLUSTER, DOSE, MEMBERS, SPEND, Periods

FITTED = "ok"
"""The status of a unit that is in the estimate."""

_UNIT_COLUMNS = {"onset_index": "onset", "abs_outcome_sum": "size"} | {
    name: name
    for name in [
        "gap_sum",
        "outcome_sum",
        "periods",
        "pre_periods",
        "pre_level",
        "pre_median",
        "pre_sd",
        "pre_rmse",
        "outside_donors",
        "intercept",
        "ridge_penalty",
    ]
}
_PAIR_COLUMNS = {
    "gap_sum": "placebo_gap",
    "outcome_sum": "placebo_outcome",
    "periods": "placebo_periods",
    "pre_rmse": "placebo_rmse",
}
_STEP_SCOPES = ("step", "cumulative")
_UNITS_PER_BATCH = 20_000
_Sums = TypeVar("_Sums", bound=PeriodSums)


def placebo_gaps(units: UnitFits, strata: Ints) -> Iterator[pa.Table]:
    """Yield the rows of `placebo_gaps` in batches of bounded size."""
    names = pa.array(units.attributes["unit"].to_numpy(dtype=object), pa.string())
    for start in range(0, len(units), _UNITS_PER_BATCH):
        row, column = np.nonzero(units.placebo_periods[start : start + _UNITS_PER_BATCH])
        row += start
        sums = {name: getattr(units, member)[row, column] for name, member in _PAIR_COLUMNS.items()}
        yield pa.table({"unit": names.take(row), "shift": column + 1, "stratum": strata[row], **sums})


def unit_effects(
    units: UnitFits, onsets: np.ndarray, strata: Ints, left_out: pd.DataFrame | None = None
) -> pd.DataFrame:
    """The fitted units, whose onsets have the labels `onsets`, followed by the left-out ones."""
    columns = {name: getattr(units, member) for name, member in _UNIT_COLUMNS.items()}
    fitted = pd.DataFrame(
        {"unit": units.attributes["unit"], "onset": onsets, "status": FITTED, "stratum": strata, **columns}
    )
    fitted["members"] = units.members
    if SPEND in units.attributes:
        fitted["spend"] = units.attributes[SPEND]
    if DOSE in units.attributes:
        fitted["dose"] = units.attributes[DOSE]
    grouping = units.attributes.filter(regex=f"^(segment:|stratify:|{CLUSTER}$)")
    if len(grouping.columns):
        fitted["attributes"] = grouping.to_json(
            orient="records", lines=True, double_precision=15
        ).splitlines()
    return fitted if left_out is None or left_out.empty else pd.concat([fitted, left_out], ignore_index=True)


def stored_units(effects: pd.DataFrame, pairs: pd.DataFrame) -> UnitFits:
    """Rebuild the fitted units from `unit_effects` and `placebo_gaps`."""
    fitted = effects[effects["status"] == FITTED].sort_values("unit").reset_index(drop=True)
    attributes = fitted[["unit"]]
    if fitted["attributes"].notna().any():
        grouping = pd.DataFrame(json.loads(f"[{','.join(fitted['attributes'])}]"))
        attributes = attributes.join(grouping)
    attributes = attributes.assign(**{MEMBERS: fitted["members"].fillna(1).astype(np.int64)})
    if fitted["spend"].notna().any():
        attributes[SPEND] = fitted["spend"]
    if fitted["dose"].notna().any():
        attributes[DOSE] = fitted["dose"]
    kinds = {"onset": np.int64, "periods": np.int64, "pre_periods": np.int64, "outside_donors": bool}
    members = {
        member: fitted[name].to_numpy(kinds.get(member, float)) for name, member in _UNIT_COLUMNS.items()
    }
    row, column = pd.Index(fitted["unit"]).get_indexer(pairs["unit"]), pairs["shift"].to_numpy() - 1
    for name, member in _PAIR_COLUMNS.items():
        members[member] = np.zeros(
            (len(fitted), column.max(initial=0) + 1), np.int32 if name == "periods" else float
        )
        members[member][row, column] = pairs[name]
    return UnitFits(attributes, **members)


def trajectory(totals: Mapping[str, Totals], periods: Periods) -> pd.DataFrame:
    """Sums over each segment's units by period. The cumulative gap counts treated periods only."""
    segment, index, sums = _stack({name: each.calendar for name, each in totals.items()})
    columns = {"segment": segment, **period_columns(periods, index), "treated_units": sums.treated_units}
    cumulative = pd.Series(sums.treated_gap).groupby(segment).cumsum()
    return pd.DataFrame(columns | _figures(sums)).assign(cumulative_gap=cumulative)


def phases(totals: Mapping[str, Totals], periods: Periods) -> pd.DataFrame:
    """As `trajectory`, but apart for the units in each phase of their campaign, and on past its end."""
    by_segment = {name: sums.phases for name, sums in totals.items() if sums.phases is not None}
    frames = []
    for at, phase in enumerate(PHASES if by_segment else ()):
        segment, index, sums = _stack({name: each[at] for name, each in by_segment.items()})
        if len(index):
            columns = {"segment": segment, "phase": phase, **period_columns(periods, index)}
            frames.append(pd.DataFrame(columns | _figures(sums)))
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()


def period_columns(periods: Periods, index: Ints) -> dict[str, np.ndarray | None]:
    return {
        "period": np.array(periods.labels, dtype=object)[index],
        "period_index": index,
        "date": np.array([date.date() for date in periods.dates])[index] if periods.dates else None,
    }


def event_study(totals: Mapping[str, Totals], latest_onset: int) -> pd.DataFrame:
    """Sums over each segment's units by periods since their own onsets, without bands."""
    segment, index, sums = _stack({name: each.event for name, each in totals.items()})
    time = index - latest_onset
    cumulative = pd.Series(np.where(time >= 0, sums.gap, 0)).groupby(segment).cumsum()
    return pd.DataFrame({"segment": segment, "event_time": time} | _figures(sums)).assign(
        cumulative_gap=cumulative
    )


def with_bands(event: pd.DataFrame, half_widths: Floats | None, first: int = 0) -> pd.DataFrame:
    """Add the whole cohort's bands to its event study. Their rows are the event times from `first` on."""
    widths = np.full((len(event), 2), np.nan)
    if half_widths is not None:
        at = event["event_time"].to_numpy() - first
        rows = (event["segment"] == ALL).to_numpy() & (at >= 0) & (at < len(half_widths))
        widths[rows] = half_widths[at[rows]]
    return event.assign(
        gap_low=event["gap"] - widths[:, 0],
        gap_high=event["gap"] + widths[:, 0],
        cumulative_low=event["cumulative_gap"] - widths[:, 1],
        cumulative_high=event["cumulative_gap"] + widths[:, 1],
    )


def windows(by_segment: Mapping[str, Windows]) -> pd.DataFrame:
    """The sums behind `rolling`: a row per segment and window, and for the cohort per step as well."""
    shifts = [0, *by_segment[ALL].shifts]
    parts = [(product([name], shifts, [0], ["window"]), each.sums) for name, each in by_segment.items()]
    if (steps := by_segment[ALL].steps) is not None:
        parts.append((product([ALL], shifts, range(steps.gap.shape[1]), _STEP_SCOPES), steps.map(np.ravel)))
    frames = [
        pd.DataFrame(keys, columns=["segment", "shift", "step", "scope"]).assign(**vars(sums))
        for keys, sums in parts
    ]
    return pd.concat(frames, ignore_index=True)


def stored_windows(frame: pd.DataFrame) -> dict[str, Windows]:
    """Rebuild each segment's `Windows` from the `windows` table."""
    frame = frame.sort_values(["shift", "step", "scope"], ascending=[True, True, False])
    shifts, whole = np.unique(frame["shift"]), frame["scope"] == "window"

    def sums(rows: pd.DataFrame) -> WindowSums:
        return WindowSums(*rows[WindowSums.names()].to_numpy().T)

    steps = (
        None if whole.all() else sums(frame[~whole]).map(lambda values: values.reshape(len(shifts), -1, 2))
    )
    return {
        segment: Windows(shifts[1:], sums(rows), steps if segment == ALL else None)
        for segment, rows in frame[whole].groupby("segment")
    }


def _stack(by_segment: Mapping[str, _Sums]) -> tuple[np.ndarray, Ints, _Sums]:
    """Flatten the segments' sums to the positions that have any unit."""
    names = sorted(by_segment, key=lambda name: (name != ALL, name))
    members = zip(*(vars(by_segment[name]).values() for name in names), strict=True)
    stacked = type(by_segment[ALL])(*map(np.stack, members))
    segment, index = np.nonzero(stacked.units)
    return np.array(names, dtype=object)[segment], index, stacked[segment, index]


def _figures(sums: PeriodSums) -> dict[str, Any]:
    shared = {name: vars(sums)[name] for name in PeriodSums.names()}
    return shared | {"counterfactual": sums.observed - sums.gap}
