"""Power: how often a planted lift is found, by duration and cohort size."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from backdate.core.errors import InputError, count
from backdate.inference.diagnostics import PLACEBO_METHODS
from backdate.panel.model import NEVER, Panel
from backdate.planning import options
from backdate.planning.cohorts import Design, NoRoom
from backdate.planning.history import MAX_COHORT, MAX_DONORS, History, untreated_history
from backdate.planning.rates import false_positives, rate_with_range
from backdate.planning.report import Report, design_notes, rate, share
from backdate.planning.trials import UNEVENNESS, Row, fit, judge, plant, run_all, uneven_shares
from backdate.results import text
from backdate.results.as_json import records
from backdate.runtime.progress import Progress
from backdate.settings import Settings

_CELL = ["duration", "cohort_size", "method"]
_PILOT_DRAWS = 5
_MOST_LIFTS = 14
_ROUND_LIFTS = np.array([float(f"{step}e{power}") for power in range(-5, 1) for step in (1, 1.5, 2, 3, 5, 7)])


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Power(Report):
    """A row of `table` per duration, cohort size and interval: the study's headline, and `rolling`."""

    target: float
    """The chance of detection at which a lift counts as detectable."""
    curves: pd.DataFrame
    """The same rows for each planted lift, with the share of draws that found it. Lift 0 is false alarms."""
    _largest_lift: float

    @property
    def detectable_lift(self) -> float | None:
        """The headline interval's smallest detectable lift in the main design; None if no lift tried was."""
        lift = self._main()[0].detectable_lift
        return None if math.isnan(lift) else float(lift)

    @property
    def answer(self) -> str:
        """What the main design can detect, and at what rate of false alarms."""
        headline, *others = self._main()
        answer = (
            f"With {count(self.cohort_size, 'unit')} over {count(self.duration, 'period')}, "
            f"{self.settings.estimator} with the {headline.method} interval {self._finding(headline)}"
        )
        return answer + "".join(f" The {row.method} interval {self._finding(row)}" for row in others)

    def to_dict(self) -> dict[str, Any]:
        """Every member, ready for JSON."""
        own = {"detectable_lift": self.detectable_lift, "target": self.target, "curves": records(self.curves)}
        return super().to_dict() | own

    def _main(self) -> list[Any]:
        main = (self.table["duration"] == self.duration) & (self.table["cohort_size"] == self.cohort_size)
        return list(self.table[main].itertuples())

    def _too_silent(self, row: Any) -> bool:
        """Whether the method gave too few intervals to reach the target at any lift."""
        return (
            math.isnan(row.detectable_lift)
            and isinstance(row.reason, str)
            and row.answered < self.target * self.draws
        )

    def _finding(self, row: Any) -> str:
        if not row.answered:
            return f"gives no answer. {row.reason}"
        if self._too_silent(row):
            return f"answers in only {row.answered:,} of {self.draws:,} pretend launches. {row.reason}"
        often = f"in {self.target:.0%} of pretend launches"
        if math.isnan(row.detectable_lift):
            finding = f"finds no lift up to {text.percent(self._largest_lift)} {often}"
        else:
            finding = f"finds a lift of {text.percent(row.detectable_lift)} {often}"
        finding += f", with {row.false_positive_rate:.0%} false alarms"
        if not row.calibrated and row.false_positive_rate > self.settings.alpha:
            finding += (
                f": more than the {100 * self.settings.alpha:g}% it promises, which flatters that figure"
            )
        return f"{finding}."

    def _rows(self) -> list[list[str]]:
        def detectable(row: Any) -> str:
            if self._too_silent(row):
                return f"only {row.answered:,} of {self.draws:,} answered"
            if math.isnan(row.detectable_lift):
                return f"beyond {text.percent(self._largest_lift)}"
            most = share(abs(row.detectable_high))
            reach = share(abs(row.detectable_low)) + (f" to {most}" if most else " or more")
            return f"{text.percent(row.detectable_lift)} ({reach})"

        return [
            ["interval", "periods", "units", "detectable lift (95% range)", "false alarms (95% range)"]
        ] + [
            [
                row.method,
                f"{row.duration:,}",
                f"{row.cohort_size:,}",
                detectable(row),
                rate(row)
                + ", too many" * (not row.calibrated and row.false_positive_rate > self.settings.alpha),
            ]
            for row in self.table.itertuples()
        ]


def power(
    panel: Panel,
    settings: Settings,
    progress: Progress,
    *,
    durations: Sequence[int] | int | None = None,
    cohort_sizes: Sequence[int] | int | None = None,
    lifts: Sequence[float] | float | None = None,
    draws: int = 100,
    target: float = 0.8,
    unevenness: float = UNEVENNESS,
    planned: Sequence[str] = (),
    max_donors: int = MAX_DONORS,
) -> Power:
    """Plant `lifts` (0.05 is +5%) in `draws` pretend launches of each duration and cohort size.

    By default these are half, once and twice the real or `planned` launch's, and the lifts span what they can
    detect. `lifts` picks the points of the curves, and the detectable lift does not rest on them alone.
    Units gain unequally: `unevenness` is the standard deviation of their lifts over the mean.
    Only untreated outcomes are read.
    """
    draws, target = options.draws("draws", draws), options.target("target", target)
    unevenness = options.unevenness("unevenness", unevenness)
    lengths = [] if durations is None else options.several("durations", durations, options.positive)
    sizes = [] if cohort_sizes is None else options.several("cohort_sizes", cohort_sizes, options.positive)
    shown = [] if lifts is None else _checked_lifts(lifts)
    history = untreated_history(
        panel,
        settings.seed,
        options.units("planned", planned),
        options.positive("max_donors", max_donors),
        max(sizes, default=0),
    )
    designs, notes = _designs(history, settings.horizon, lengths, sizes)
    methods = [name for name in settings.intervals if name in (settings.intervals[0], "rolling")]
    judged = replace(settings, intervals=tuple(methods))

    def run(stage: str, lifts: Sequence[float], draws: int) -> pd.DataFrame:
        jobs = [
            partial(_draw, design, replace(judged, horizon=design.horizon), [0.0, *lifts], unevenness, number)
            for design in designs
            for number in range(draws)
        ]
        return run_all(jobs, stage, progress)

    # The user's lifts may be too few or too far apart to read the detectable one from.
    spanning = _spanning_lifts(run("Sizing the lifts", [], _PILOT_DRAWS))
    if shown and shown[0] < 0:
        spanning = [-lift for lift in spanning if lift < 1]
    planted = sorted({*shown, *spanning}, key=abs)
    trials = run("Planting lifts in pretend launches", planted, draws)
    reached = trials.groupby(["duration", "asked"], sort=False)["units"].median().round().astype(int)
    main = next(design for design in designs if (design.duration, design.size) in reached.index)
    cohort_size = int(reached[main.duration, main.size])
    # Sizes that shrink to the same cohort would count the same launches twice.
    cells = reached.rename("cohort_size").reset_index().drop_duplicates(["duration", "cohort_size"])
    curves, table = _summarise(trials.merge(cells), methods, settings.alpha, target)
    if shown:
        curves = curves[curves["lift"].isin([0, *shown])].reset_index(drop=True)

    if short := sorted({size for size in sizes for (_, asked), n in reached.items() if asked == size > n}):
        notes.append(
            f"The untreated data cannot always fill a cohort of {', '.join(f'{size:,}' for size in short)} "
            "and leave half the donors; the table gives the sizes reached."
        )
    if len({design.duration for design in designs}) > 1:
        notes.append(
            "A longer pretend launch leaves less history to fit on, which a real one would not, so the "
            "longer durations look somewhat worse than they are."
            + f" The {methods[0]} interval does lose power with time, as the effect fills its placebo windows."
            * (methods[0] in PLACEBO_METHODS)
        )
    return Power(
        settings=settings,
        draws=draws,
        cohort_size=cohort_size,
        duration=main.duration,
        table=table,
        target=target,
        curves=curves,
        _largest_lift=planted[-1],
        notes=(*design_notes(main, cohort_size, bool(sizes), draws), *notes),
    )


def _checked_lifts(lifts: Any) -> list[float]:
    values = sorted(filter(None, options.several("lifts", lifts, options.lift)), key=abs)
    if not values or min(values) < 0 < max(values):
        raise InputError("`lifts` must be all above or all below zero, such as 0.02,0.05 for +2% and +5%.")
    return values


def _designs(
    history: History, horizon: int | None, durations: list[int], sizes: list[int]
) -> tuple[list[Design], list[str]]:
    """The designs that the history can hold, the nearest to the real launch first, and notes on the rest."""
    real = Design.outline(history, horizon, None, None)
    if not sizes:
        room = min(int((history.units.onsets == NEVER).sum()) // 2, MAX_COHORT)
        third = 2 * real.size if 2 * real.size <= room else real.size // 4
        sizes = list({real.size, real.size // 2, third} - {0})
    designs, refusals = [], {}
    lengths = durations or {max(real.duration // 2, 1), real.duration, 2 * real.duration}
    for length in sorted(lengths, key=lambda length: (abs(length - real.duration), length)):
        try:
            duration = None if length == real.duration else length
            largest = Design.outline(history, horizon, max(sizes), duration).dated()
        except NoRoom as refusal:
            refusals[length] = refusal
            continue
        # The sizes share the largest one's dates, so that they are compared under the same shocks.
        designs += [replace(largest, size=n) for n in sorted(sizes, key=lambda n: (abs(n - real.size), n))]
    if not designs:
        raise refusals[min(refusals)]
    wanted = [length for length in refusals if durations or length == real.duration]
    return designs, [f"A duration of {length:,} is left out. {refusals[length]}" for length in wanted]


def _draw(
    design: Design, settings: Settings, lifts: Sequence[float], unevenness: float, number: int
) -> list[Row]:
    launch = design.draw(number, settings.seed)
    if not (sample := fit(launch, settings)):
        return []
    size, shares = sample.units.size, uneven_shares(sample, unevenness, number)
    about = {
        "duration": design.duration,
        "asked": design.size,
        "onset": launch.onset,
        "stretch": launch.stretch,
    }
    return [
        about | {"lift": lift} | row
        for lift in lifts
        for row in judge(plant(launch, sample, lift * shares) if lift else sample, size.sum())
    ]


def _spanning_lifts(pilot: pd.DataFrame) -> list[float]:
    """Round lifts from well under the narrowest design's half-width to well over the widest one's."""
    reach = pilot.assign(reach=np.fmax(pilot["half_width"], pilot["estimate"].abs()))
    typical = reach.groupby(["duration", "asked", "method"])["reach"].median()
    first, last = np.searchsorted(_ROUND_LIFTS, [typical.min() / 3, typical.max() * 5])
    lifts = _ROUND_LIFTS[min(first, len(_ROUND_LIFTS) - 1) : last + 1]
    return lifts[np.unique(np.linspace(0, len(lifts) - 1, _MOST_LIFTS).round().astype(int))].tolist()


def _summarise(
    trials: pd.DataFrame, methods: list[str], alpha: float, target: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    curves, table = [], []
    cells = sorted(trials.groupby(_CELL), key=lambda cell: (methods.index(cell[0][2]), cell[0]))
    for key, rows in cells:
        cell = dict(zip(_CELL, key, strict=True))
        curve = pd.DataFrame(cell | point for point in _curve(rows))
        curves.append(curve)
        detectable = {
            f"detectable_{name}": _crossing(curve["lift"].to_numpy(), curve[column].to_numpy(), target)
            for name, column in (("lift", "power"), ("low", "power_high"), ("high", "power_low"))
        }
        table.append(cell | detectable | false_positives(rows[rows["lift"] == 0], alpha))
    return pd.concat(curves, ignore_index=True), pd.DataFrame(table)


def _curve(rows: pd.DataFrame) -> Iterator[Row]:
    """A lift is found by an interval wholly on its side of zero; a draw without an interval finds nothing."""
    for lift, signs in rows.groupby("lift", sort=False)["sign"]:
        found, low, high = rate_with_range(signs == np.sign(lift) if lift else signs.abs() == 1, rows)
        yield {"lift": lift, "power": found, "power_low": low, "power_high": high}


def _crossing(lifts: np.ndarray, found: np.ndarray, target: float) -> float:
    """The lift from which the curve stays at `target` or above, by linear interpolation."""
    below = np.flatnonzero(found < target)
    if not len(below):
        return float(lifts[1])
    last = below[-1]
    if last == len(lifts) - 1:
        return math.nan
    return float(np.interp(target, found[last : last + 2], lifts[last : last + 2]))
