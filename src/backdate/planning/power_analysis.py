"""Power: how often a planted lift is found, by duration and cohort size."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from backdate.core.errors import InputError, count
from backdate.engines.interface import Engine
from backdate.panel.model import NEVER
from backdate.planning import options
from backdate.planning.cohorts import Design, NoRoom, pretend_settings
from backdate.planning.curves import design_figures
from backdate.planning.history import History, untreated_history
from backdate.planning.planting import UNEVENNESS, uneven_lifts, with_lifts
from backdate.planning.power_report import Power
from backdate.planning.report import design_notes, pointer_to_auto
from backdate.planning.roster import Roster
from backdate.planning.spend import break_even_lift
from backdate.planning.trials import Row, affordable_draws, fit, for_verdict, judge, run_all
from backdate.runtime.progress import Progress
from backdate.settings import INTERVALS, Need, Settings

_DRAWS = 100
_CELL = ["duration", "cohort_size", "method"]
_PILOT_DRAWS = 5
_MOST_LIFTS = 14
_FURTHER = (1.5, 2, 3, 5, 10)
"""Multiples of the largest lift that are planted too in a cohort's own past, which may be far noisier."""

_ROUND_LIFTS = np.array([float(f"{step}e{power}") for power in range(-5, 1) for step in (1, 1.5, 2, 3, 5, 7)])


def power(
    panel: Engine,
    settings: Settings,
    progress: Progress,
    *,
    durations: Sequence[int] | int | None = None,
    cohort_sizes: Sequence[int] | int | None = None,
    lifts: Sequence[float] | float | None = None,
    draws: int | None = None,
    target: float = 0.8,
    unevenness: float = UNEVENNESS,
    planned: Sequence[str] = (),
    max_donors: int | None = None,
) -> Power:
    """Plant lifts in pretend launches of each duration and cohort size. `Study.power` has the options.

    Only untreated outcomes are read.
    """
    draws, target = options.optional(options.draws, "draws", draws), options.target("target", target)
    unevenness = options.unevenness("unevenness", unevenness)
    lengths = [] if durations is None else options.several("durations", durations, options.positive)
    sizes = [] if cohort_sizes is None else options.several("cohort_sizes", cohort_sizes, options.positive)
    shown = [] if lifts is None else _checked_lifts(lifts)
    history = untreated_history(
        Roster.of(panel, settings),
        settings,
        options.units("planned", planned),
        options.optional(options.positive, "max_donors", max_donors),
        max(sizes, default=0),
    )
    designs, notes = _designs(history, lengths, sizes)
    draws = draws or affordable_draws(history, _DRAWS, len(designs))
    judged, headline = for_verdict(settings), settings.intervals[0]
    methods = [name for name in settings.intervals if name == headline or INTERVALS[name].sees_shared_error]

    def run(stage: str, designs: Sequence[Design], lifts: Sequence[float], draws: int) -> pd.DataFrame:
        jobs = [
            partial(
                _draw, design, pretend_settings(judged, design.horizon), [0.0, *lifts], unevenness, number
            )
            for design in designs
            for number in range(len(design.offsets) if design.own else draws)
        ]
        trials = run_all(jobs, stage, progress)
        return trials[trials["method"].isin(methods)]

    # The user's lifts may be too few or too far apart to read the detectable one from.
    spanning = _spanning_lifts(run("Sizing the lifts", designs, [], _PILOT_DRAWS))
    if shown and shown[0] < 0:
        spanning = [-lift for lift in spanning if lift < 1]
    planted = sorted({*shown, *spanning}, key=abs)
    trials = run("Planting lifts in pretend launches", designs, planted, draws)
    own: dict[Hashable, pd.DataFrame] = {}
    if pasts := [past for design in designs if (past := design.own_past())]:
        further = [lift for times in _FURTHER if (lift := times * planted[-1]) > -1]
        with suppress(NoRoom):
            found = run("Planting them in the cohort's own past", pasts, [*planted, *further], draws)
            own = dict(iter(found.groupby(["duration", "asked", "method"])))
    reached = trials.groupby(["duration", "asked"], sort=False)["units"].median().round().astype(int)
    main = next(design for design in designs if (design.duration, design.size) in reached.index)
    cohort_size = int(reached[main.duration, main.size])
    # Sizes that shrink to the same cohort would count the same launches twice.
    cells = reached.rename("cohort_size").reset_index().drop_duplicates(["duration", "cohort_size"])
    curves, table = _summarise(trials.merge(cells), own, methods, settings.alpha, target)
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
            + (
                f" The {headline} interval does lose power with time, as the effect fills its placebo windows."
                if Need.PLACEBOS in INTERVALS[headline].needs
                else ""
            )
        )
    if own and len({design.size for design in designs}) > 1:
        notes.append(
            f"The readout's lift for {count(history.cohort_size, 'unit')} also holds on those units' own past. "
            "The other sizes rest on units of a like level and trend alone, which may be calmer."
        )
    return Power(
        settings=settings,
        draws=draws,
        cohort_size=cohort_size,
        duration=main.duration,
        table=table,
        break_even_lift=break_even_lift(history, main.size, main.duration),
        target=target,
        curves=curves,
        _largest_lift=planted[-1],
        notes=(*design_notes(main, cohort_size, bool(sizes), draws), *notes, *pointer_to_auto(settings)),
    )


def _checked_lifts(lifts: Any) -> list[float]:
    values = sorted(filter(None, options.several("lifts", lifts, options.lift)), key=abs)
    if not values or min(values) < 0 < max(values):
        raise InputError("`lifts` must be all above or all below zero, such as 0.02,0.05 for +2% and +5%.")
    return values


def _designs(history: History, durations: list[int], sizes: list[int]) -> tuple[list[Design], list[str]]:
    """The designs that the history can hold, the nearest to the real launch first, and notes on the rest."""
    real = Design.outline(history)
    if not sizes:
        room = min(int((history.units.onsets == NEVER).sum()) // 2, history.largest_cohort)
        third = 2 * real.size if 2 * real.size <= room else real.size // 4
        sizes = list({real.size, real.size // 2, third} - {0})
    designs, refusals = [], {}
    lengths = durations or {max(real.duration // 2, 1), real.duration, 2 * real.duration}
    for length in sorted(lengths, key=lambda length: (abs(length - real.duration), length)):
        try:
            duration = None if length == real.duration else length
            largest = Design.outline(history, max(sizes), duration).dated()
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
    launch = design.draw(number)
    if not (sample := fit(launch, settings)):
        return []
    scale = sample.sizes.sum()
    about = {
        "duration": design.duration,
        "asked": design.size,
        "onset": launch.onset,
        "stretch": launch.stretch,
    }
    return [
        about | {"lift": lift} | row
        for lift in lifts
        for row in judge(
            with_lifts(launch, sample, uneven_lifts(sample, lift, unevenness, number)) if lift else sample,
            scale,
        )
    ]


def _spanning_lifts(pilot: pd.DataFrame) -> list[float]:
    """Round lifts from well under the narrowest design's half-width to well over the widest one's."""
    reach = pilot.assign(reach=np.fmax(pilot["half_width"], pilot["estimate"].abs()))
    typical = reach.groupby(["duration", "asked", "method"])["reach"].median()
    first, last = np.searchsorted(_ROUND_LIFTS, [typical.min() / 3, typical.max() * 5])
    lifts = _ROUND_LIFTS[min(first, len(_ROUND_LIFTS) - 1) : last + 1]
    return lifts[np.unique(np.linspace(0, len(lifts) - 1, _MOST_LIFTS).round().astype(int))].tolist()


def _summarise(
    trials: pd.DataFrame, own: dict[Hashable, pd.DataFrame], methods: list[str], alpha: float, target: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    curves, table = [], []
    cells = sorted(trials.groupby(_CELL), key=lambda cell: (methods.index(cell[0][2]), cell[0]))
    for key, rows in cells:
        cell = dict(zip(_CELL, key, strict=True))
        figures, points = design_figures(rows, alpha, target, own.get(key))
        curves.append(pd.DataFrame(cell | dict(points)))
        table.append(cell | figures)
    return pd.concat(curves, ignore_index=True), pd.DataFrame(table)
