"""The checks that refit a small study: Abadie's ranks, and leaving out each donor."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from backdate.core.arrays import Floats, Ints
from backdate.core.errors import InputError, count, some
from backdate.core.findings import Finding
from backdate.fitting.blocks import Blocks
from backdate.fitting.collect import collect
from backdate.fitting.fits import FitOutput
from backdate.fitting.locally import LocalBlocks
from backdate.fitting.plan import Plan
from backdate.fitting.together import groups, series_name
from backdate.fitting.totals import ALL
from backdate.inference.estimate import estimate
from backdate.inference.metric import lift
from backdate.panel.model import END, NEVER, POOL, Units
from backdate.panel.overview import Overview
from backdate.settings import Settings

MAX_DONORS = 1_000
MAX_TREATED = 100
"""Each check refits once for every donor, on the driver."""

_ROUNDING = 1e-9


@dataclass
class Checked:
    """The rows of `ranks`, `leave_one_out` and `check_gaps`, with what the checks add to the diagnostics."""

    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    lines: list[pd.DataFrame] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)
    warnings: list[Finding] = field(default_factory=list)


def obstacles(overview: Overview, settings: Settings) -> Iterator[str]:
    """Why the study's checks cannot be run on this panel. It is known before any fitting."""
    cohorts = overview.cohorts
    if not settings.checks or cohorts.empty:
        return
    donors = sum(overview.donors.get(pool, 0) for pool in set(cohorts[POOL]))
    untreated = donors - int(cohorts["units"].sum()) if overview.not_yet_treated else donors
    treated = len(cohorts) if settings.together else int(cohorts["units"].sum())
    if donors > MAX_DONORS or treated > MAX_TREATED:
        hint = "" if donors > MAX_DONORS or settings.together else " `together` makes the treated units one."
        yield (
            f"`checks` refit the study for every donor, so they take at most {MAX_DONORS:,} donors and "
            f"{MAX_TREATED} treated units, and here there are {donors:,} and {treated:,}. Remove `checks`, and "
            f"try the method on these data with `backdate backtest`.{hint}"
        )
    if "ranks" in settings.checks and len(cohorts) > 1:
        yield (
            "The check `ranks` gives each donor the treated units' dates, so these must share one onset, one end "
            "and one donor pool. Remove it from `checks`, or `exclude` all cohorts but one."
        )
    elif "ranks" in settings.checks and untreated < 2:
        yield "The check `ranks` needs at least 2 untreated donors. Add some, or remove it from `checks`."


def run_checks(blocks: Blocks, fits: FitOutput, plan: Plan, settings: Settings) -> Checked:
    """Run the study's `checks`, after the fit that gave `fits`."""
    checked = Checked()
    if not settings.checks or not any(map(len, fits.units)):
        return checked
    treated, donors = (collect(over, blocks.pools) for over in (blocks.over_treated, blocks.over_donors))
    fitted = set(fits.cohort().attributes["unit"])
    rows = {name: rows for name, rows in _rows(treated, plan, settings) if name in fitted}
    refit = _Refit(plan, settings)
    if "ranks" in settings.checks:
        _rank(
            checked,
            {name: treated.take(rows[name]) for name in sorted(rows)},
            donors.take(donors.onsets == NEVER),
            refit,
        )
    if "leave_one_out" in settings.checks:
        treated = treated.take(np.sort(np.concatenate([*rows.values()])))
        _leave_out(checked, treated, donors, _donor_weights(fits), refit)
    return checked


def _rows(treated: Units, plan: Plan, settings: Settings) -> Iterator[tuple[str, Ints]]:
    """The name of each row of the result, and the treated units that it stands for."""
    names = treated.attributes["unit"].to_numpy()
    joined = (
        [rows for _, rows in groups(treated, plan)] if settings.together else np.arange(len(names))[:, None]
    )
    return ((series_name(names[rows].tolist(), len(rows)), rows) for rows in joined)


@dataclass(frozen=True)
class _Refit:
    plan: Plan
    settings: Settings

    def __call__(self, treated: Units, donors: Units) -> FitOutput | None:
        """The real fits alone, or None unless every unit gets one."""
        spans, units = np.unique(np.c_[treated.onsets, self.plan.stops(treated)], axis=0, return_counts=True)
        plan = replace(self.plan.without_extras(), cohorts=np.c_[spans, units])
        try:
            fits = estimate(LocalBlocks(treated, donors, threads=1), plan, self.settings)
        except InputError:
            return None
        return fits if sum(each.n_treated for each in fits.units) == len(treated) else None


def _rank(checked: Checked, treated: dict[str, Units], donors: Units, refit: _Refit) -> None:
    """Fit each unit by itself in the same way. A donor is fitted on the other donors, never on a treated unit."""
    example, rows = next(iter(treated.values())), []
    onset, names = int(example.onsets[0]), donors.attributes["unit"].to_numpy()
    for name in [*treated, *names]:
        unit, pool = treated.get(name) or donors.take(names == name), donors.take(names != name)
        attributes = unit.attributes.assign(**{END: example.ends[0]})
        weights = unit.denominators if len(unit) > 1 else None  # they weigh the members of a joined series
        unit = Units(attributes, unit.outcomes, np.full(len(unit), onset), weights)
        rows.append({"unit": name, "treated": name in treated})
        if (fits := refit(unit, pool)) is None:
            continue
        index, gaps = _gaps(fits)
        gaps = gaps / fits.totals[ALL].calendar.denominator[index]
        checked.lines.append(
            pd.DataFrame({"check": "ranks", "unit": name, "period_index": index, "gap": gaps})
        )
        before, after = gaps[index < onset - refit.plan.anticipation], gaps[index >= onset]
        if len(after) and (pre := _rms(before)) > _ROUNDING * np.nanmean(np.abs(unit.outcomes)):
            rows[-1] |= {"pre_rmspe": pre, "post_rmspe": _rms(after), "ratio": _rms(after) / pre}

    table = pd.DataFrame(rows, columns=["unit", "treated", "pre_rmspe", "post_rmspe", "ratio"])
    table["rank"] = table["ratio"].rank(method="max", ascending=False)
    placebos = table["ratio"][~table["treated"]].dropna().to_numpy()
    as_large = (placebos >= table["ratio"].to_numpy()[:, None]).sum(axis=1)
    table["p_value"] = pd.Series((as_large + table["treated"]) / (len(placebos) + table["treated"])).where(
        table["ratio"].notna()
    )
    checked.tables["ranks"], first = table, table.iloc[0]
    if len(treated) == 1 and len(placebos) and pd.notna(first["ratio"]):
        checked.facts["rank"] = {
            "rank": int(first["rank"]),
            "of": len(placebos) + 1,
            "p_value": float(first["p_value"]),
        }
    if unranked := table["unit"][table["ratio"].isna()].tolist():
        checked.warnings.append(
            Finding(
                "unranked_units",
                f"The ranks leave out {count(len(unranked), 'unit')} ({some(unranked)}) with a perfect fit before the "
                "onset or no fit at all, and so no ratio. Supply more history, or `exclude` them.",
            )
        )


def _leave_out(
    checked: Checked, treated: Units, donors: Units, weights: dict[str, float], refit: _Refit
) -> None:
    names, total, rows = donors.attributes["unit"].to_numpy(), sum(weights.values()), []
    for donor in sorted(name for name, weight in weights.items() if abs(weight) > _ROUNDING):
        rows.append({"donor": donor, "weight": weights[donor] / total})
        if (fits := refit(treated, donors.take(names != donor))) is None:
            continue
        units, (index, gaps) = fits.cohort(), _gaps(fits)
        rows[-1] |= {"total_effect": units.total, "lift": lift(units, refit.settings)}
        line = {"check": "leave_one_out", "unit": donor, "period_index": index, "gap": gaps}
        checked.lines.append(pd.DataFrame(line))
    checked.tables["leave_one_out"] = pd.DataFrame(rows)


def _donor_weights(fits: FitOutput) -> dict[str, float]:
    """Summed over the units. An estimator that weighs donors for the whole cohort lists them in `weights` alone."""
    if fits.donor_use.weight:
        return fits.donor_use.weight
    return {row["donor"]: row["weight"] for table in fits.weights for row in table.to_pylist()}


def _gaps(fits: FitOutput) -> tuple[Ints, Floats]:
    """The periods of a fit, and the gap in each, summed over its units."""
    calendar = fits.totals[ALL].calendar
    index = np.flatnonzero(calendar.units)
    return index, calendar.gap[index]


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
