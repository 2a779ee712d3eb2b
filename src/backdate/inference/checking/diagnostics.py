"""Checks of the fit and of the paper's assumptions. Each gives figures, and a warning a reader can act on.

benchmarks/diagnostics.py measures how often the warnings fire; docs/reference/readout.md has the rates.
"""

from __future__ import annotations

import heapq
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from backdate.core.errors import count, some
from backdate.core.findings import Finding
from backdate.fitting.fits import FitOutput, UnitFits
from backdate.inference.checking.early_gaps import EarlyGaps
from backdate.inference.checking.unit_noise import noise_share
from backdate.inference.interval import Interval
from backdate.inference.intervals import combined
from backdate.inference.sample import IntervalInput
from backdate.inference.sensitivity import about_drift, lasting_drift
from backdate.inference.verdict import NO_EFFECT, Verdict, decide
from backdate.settings.methods import RECOMMENDED_ESTIMATOR, Need, intervals_needing, needs_of

_PLACEBO_METHODS = intervals_needing(Need.PLACEBOS)
"""The intervals whose backdated windows contain the real one."""

_TRY_WITHOUT = "Check that nothing unusual happened to it, and run again with it in `exclude`."
_RECOMMENDED = f"`estimator: {RECOMMENDED_ESTIMATOR}`"
_TOP_DONORS = 20
_NEGLIGIBLE = 1e-9  # of the outcome's size: rounding, not misfit


@dataclass
class Diagnosis:
    """Figures ready for JSON, and warnings."""

    figures: dict[str, Any] = field(default_factory=dict)
    warnings: list[Finding] = field(default_factory=list)


def describe_donors(fits: FitOutput) -> dict[str, Any]:
    """The heaviest donors with their shares of all weight, and the donor that moves the total gap most."""
    weights, influence = fits.donor_use.weight, fits.donor_use.influence
    total = sum(weights.values())
    order = np.round(-np.fromiter(weights.values(), float), 9).tolist()  # names break near ties
    heaviest = [name for _, name in heapq.nsmallest(_TOP_DONORS, zip(order, weights, strict=True))]
    donor = max(sorted(influence), key=lambda name: abs(influence[name]), default=None)
    return {
        "donors_used": len(weights),
        "top_donors": [{"donor": name, "share": weights[name] / total} for name in heaviest],
        "influential_donor": None if donor is None else {"donor": donor, "change": influence[donor]},
    }


def diagnose(
    sample: IntervalInput, intervals: Mapping[str, Interval], event: pd.DataFrame, facts: Mapping[str, Any]
) -> Diagnosis:
    """Run every check. `event` is the cohort's event study, and `facts` holds `describe_donors`."""
    found, name = Diagnosis(), sample.settings.intervals[0]
    verdict = decide(intervals, name)
    if dispute := _disagreement(verdict, name):
        found.warnings.append(dispute)
    figures, drift = combined.describe(sample) if Need.ERROR_PARTS in needs_of(intervals) else ({}, [])
    found.figures |= figures | {"unit_noise_share": noise_share(sample.units)}
    early = EarlyGaps.of(event, sample)
    found.figures["early_gap_periods"] = early.periods
    found.figures["lasting_drift"] = lasting_drift(sample, intervals[name])
    found.warnings += (lasting := list(about_drift(sample, intervals[name])))
    # These are about the misses before the onset too, and the most specific one speaks.
    found.warnings += list(early.late_onset()) or ([] if lasting else drift or early.early_gap())
    # A regression matches the cohort as a whole, and a single unit's fit or range says nothing about that.
    if own_weights := sample.settings.traits.fits_each_unit:
        _check_range(found, sample)
        _check_fit(found, sample)
    _check_one_unit(found, sample, claimed=verdict.found or verdict.found_only_by is not None)
    if own_weights:
        _check_one_donor(found, sample, intervals[name], facts)
        _check_shifts(found, sample.units)
    _check_placebos(found, sample, intervals, verdict)
    return found


def _disagreement(verdict: Verdict, headline: str) -> Finding | None:
    """The warning that the headline and its check disagree, if they do."""
    if check := verdict.disputed_by:
        return Finding(
            "check_disagrees",
            f"The {headline} interval finds an effect and the {check} interval does not: the model "
            "missed by about this much in earlier periods, when nothing was launched. "
            "Treat the effect as unproven.",
        )
    if (check := verdict.found_only_by) and verdict.label == NO_EFFECT and headline in _PLACEBO_METHODS:
        return Finding(
            "check_disagrees",
            f"The {headline} interval finds no clear effect and the {check} interval finds one. A real "
            "effect widens the first but not the second, so do not conclude that the launch did nothing. "
            f"`backdate backtest` shows how often {check} raises a false alarm on these data.",
        )
    return None


def _check_range(found: Diagnosis, sample: IntervalInput) -> None:
    outside, size = sample.units.outside_donors, sample.units.size
    names = sample.units.attributes["unit"][outside].tolist()
    found.figures["units_outside_donors"] = len(names)
    # Among many units a few always top the donors by chance; they matter only if they carry weight.
    if not sample.settings.traits.bridges_levels:
        matters = 0.05
        advice = (
            "No average of donors can match that, so part of the difference passes for an effect. "
            f"Add similar donors, or use {_RECOMMENDED}."
        )
    else:
        matters = 0.5
        advice = (
            "The estimator makes up the difference in level, but must take them to move like units of another "
            "size. Add similar donors, or measure the outcome per customer or per head."
        )
    if names and size[outside].sum() >= matters * size.sum():
        found.warnings.append(
            Finding(
                "outside_donors",
                f"Before the onset, {count(len(names), 'treated unit')} ({some(names)}) lay outside the range of "
                f"the donors. {advice}",
            )
        )


def _check_fit(found: Diagnosis, sample: IntervalInput) -> None:
    units = sample.units
    level = np.maximum(np.abs(units.pre_level), units.pre_sd)
    varies = units.pre_sd > _NEGLIGIBLE * level
    r_squared = 1 - (units.pre_rmse[varies] / units.pre_sd[varies]) ** 2
    noticeable = 0.05 * sample.link.base(level, np.ones_like(level))
    poor = (units.pre_rmse > 0.9 * units.pre_sd) & (units.pre_rmse > noticeable)
    perfect = units.pre_rmse <= _NEGLIGIBLE * level
    found.figures |= {
        "median_pre_rmse": float(np.median(units.pre_rmse)),
        "median_pre_r_squared": float(np.median(r_squared)) if varies.any() else None,
        "units_fitted_poorly": int(poor.sum()),
        "units_fitted_perfectly": int(perfect.sum()),
    }
    if poor.mean() >= 0.25:
        names = units.attributes["unit"][poor].tolist()
        found.warnings.append(
            Finding(
                "poor_fit",
                f"The pre-period fit is poor for {len(names):,} of {count(len(units), 'treated unit')} "
                f"({some(names)}): the synthetic control tracks them little better than a flat line. "
                f"Add similar donors, sum to longer periods with `frequency`, or use {_RECOMMENDED}.",
            )
        )
    if perfect.mean() >= 0.5:
        found.warnings.append(
            Finding(
                "perfect_fit",
                f"The pre-period fit is perfect for {count(int(perfect.sum()), 'treated unit')}, which comes "
                "easily with many donors and little history and says nothing about accuracy. "
                "Go by the interval, or add history.",
            )
        )


def _check_one_unit(found: Diagnosis, sample: IntervalInput, claimed: bool) -> None:
    """`claimed` is whether an effect was found. Of a total that is only noise, one unit is often most."""
    units = sample.units
    gaps, row = units.gap_sum, int(np.abs(units.gap_sum).argmax())
    share = float(gaps[row] / gaps.sum()) if gaps.sum() else None
    name = units.attributes["unit"].iloc[row]
    found.figures["largest_unit"] = {"unit": name, "share": share}
    if len(units) < 3 or not share or ((gaps / gaps[row]) ** 2).sum() >= 1.5:
        return
    # A large unit may well make up most of the total. The question is whether the others bear out its lift.
    others_agree = 1 - share >= (1 - units.size[row] / (units.size.sum() or 1)) / 2
    if sample.settings.denominator:  # the gap is an amount, and the history is a rate
        expected = units.outcome_sum[row] - gaps[row]
        leaps = abs(gaps[row] * units.pre_level[row]) > 2 * units.pre_sd[row] * abs(expected)
    else:
        leaps = abs(gaps[row]) / units.periods[row] / units.members[row] > 2 * units.pre_sd[row]
    if not others_agree and (claimed or leaps):
        part = f"{share:.0%} of it" if share < 1 else "all of it"
        found.warnings.append(
            Finding(
                "one_treated_unit",
                f"The effect hangs on one treated unit: {name!r} alone makes up {part}. {_TRY_WITHOUT}",
            )
        )


def _check_one_donor(
    found: Diagnosis, sample: IntervalInput, headline: Interval, facts: Mapping[str, Any]
) -> None:
    total, margin = sample.units.total, (headline.critical_value or 0) * abs(sample.divisor)
    matters = max(abs(total), margin, _NEGLIGIBLE * sample.units.size.sum()) / 2
    mover, top = facts["influential_donor"], facts["top_donors"][0]
    if mover and total and abs(mover["change"]) > matters:
        left = 1 + mover["change"] / total
        if left < -0.1:
            becomes = "change sign"
        elif left < 0.1:
            becomes = "all but vanish"
        else:
            becomes = f"be {1 - left:.0%} smaller" if left < 1 else f"be {left:,.1f} times as large"
        finding = f"without {mover['donor']!r} it would {becomes}"
    elif top["share"] > (0.8 if mover else 0.5):
        finding = f"{top['donor']!r} carries {top['share']:.0%} of the weight"
    else:
        return
    found.warnings.append(Finding("one_donor", f"The effect hangs on one donor: {finding}. {_TRY_WITHOUT}"))


def _check_shifts(found: Diagnosis, units: UnitFits) -> None:
    """A2 and A3 of the paper, on each pair's mean gap per period.

    A2 gets figures and no warning: a fit on half the history cannot be much worse than one on all of it.
    """
    rows: list[dict[str, Any]] = []
    variances = []
    for column in np.flatnonzero(units.placebo_periods.any(axis=0)).tolist():
        has = units.placebo_periods[:, column] > 0
        gaps = units.placebo_gap[has, column] / units.placebo_periods[has, column]
        rmse, real_rmse = float(units.placebo_rmse[has, column].mean()), units.pre_rmse[has].mean()
        measurable = real_rmse > _NEGLIGIBLE * np.abs(units.pre_level[has]).mean()
        rows.append(
            {
                "shift": column + 1,
                "units": int(has.sum()),
                "mean_gap": float(gaps.mean()),
                "pre_rmse": rmse,
                "pre_rmse_ratio": float(rmse / real_rmse) if measurable else None,
            }
        )
        variances.append(gaps.var())

    # Shifts that few units reach would speak for those units and not for the cohort.
    common = [row for row in rows if 2 * row["units"] >= len(units)]
    ratio = common[-1]["pre_rmse_ratio"] if common else None
    kappa = None
    if len(units) > 1 and len(common) > 1:
        within = np.mean(variances[: len(common)])
        if np.sqrt(within) > _NEGLIGIBLE * np.abs(units.pre_level).mean():
            kappa = float(np.var([row["mean_gap"] for row in common]) / within)
    found.figures |= {"a2_by_shift": rows, "a2_fit_ratio": ratio, "a3_kappa": kappa}


def _check_placebos(
    found: Diagnosis, sample: IntervalInput, intervals: Mapping[str, Interval], verdict: Verdict
) -> None:
    """The assumptions of the bootstrap, if one of its intervals is there."""
    settings, pairs = sample.settings, int((sample.units.placebo_periods > 0).sum())
    found.figures["placebo_pairs"] = pairs
    name = next(
        (name for name, each in intervals.items() if name in _PLACEBO_METHODS and not each.reason), None
    )
    if name is None:
        return
    instead = f"Go by the {verdict.check} interval" if verdict.check else f"Use {_RECOMMENDED}"
    if (kappa := found.figures.get("a3_kappa")) is not None and kappa >= 1:
        found.warnings.append(
            Finding(
                "units_move_together",
                f"The treated units move together, from a shared error or a large, even effect, and the {name} "
                f"interval takes them to be independent. {instead}. "
                f"(The paper's assumption A3 needs kappa under 1, and it is {kappa:.1f}.)",
            )
        )
    if pairs < 1 / settings.alpha or intervals[name].rough:
        found.warnings.append(
            Finding(
                "few_placebos",
                f"The {name} interval rests on only {count(pairs, 'backdated fit')}, too few for its level, so "
                f"it is rough. {instead}, or supply more history.",
            )
        )
    if settings.max_draws_per_unit < 3:
        found.warnings.append(
            Finding(
                "few_draws",
                f"`max_draws_per_unit` of {settings.max_draws_per_unit} hides much of the variation between "
                "units and makes the bootstrap intervals too narrow. Use 3 or more.",
            )
        )
