"""Rank sets of units for a test."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from backdate.core.errors import InputError, count, some
from backdate.engines.interface import Engine
from backdate.panel.link import link_of
from backdate.planning import options
from backdate.planning.cohorts import NoRoom
from backdate.planning.curves import design_figures
from backdate.planning.history import MAX_DONORS, History, check_known, untreated_history
from backdate.planning.markets import eligibility
from backdate.planning.markets.launches import Split
from backdate.planning.markets.markets_report import Markets
from backdate.planning.markets.search import Constraints, Errors, Set, search
from backdate.planning.rates import most_false_alarms
from backdate.planning.report import FEW_WINDOWS, covariate_notes, pointer_to_auto
from backdate.planning.roster import Roster, volumes
from backdate.planning.spend import lift_that_pays, recent_outcome
from backdate.planning.trials import Row, run_all
from backdate.results import text
from backdate.runtime.progress import Progress
from backdate.settings import Settings

_DATES = 12
_SHORTLIST = 10

_LIFT_PER_ERROR = (3, 5, 8, 15)
"""Guesses at a set's confirmed lift over its typical error. The search tries each until sets meet a budget."""


@dataclass(frozen=True)
class _Wishes:
    sets: int
    target: float
    cost_per_outcome: float | None
    budget: float | None


def choose_markets(
    panel: Engine,
    settings: Settings,
    progress: Progress,
    *,
    size: Sequence[int] | int | None = None,
    durations: Sequence[int] | int | None = None,
    include: Sequence[str] | None = None,
    donors_only: Sequence[str] | None = None,
    max_share: float | None = None,
    cost_per_outcome: float | None = None,
    budget: float | None = None,
    sets: int = 5,
    target: float = 0.8,
    max_donors: int = MAX_DONORS,
) -> Markets:
    """Search for sets on the earlier dates, and try them on the later ones. `Study.choose_markets` has the options."""
    eligibility.check_study(settings)
    include = options.optional(options.units, "include", include) or ()
    barred = options.optional(options.units, "donors_only", donors_only) or ()
    if both := sorted(set(include) & {*barred, *settings.exclude}):
        raise InputError(
            f"{some(both)} is in `include`, and in `donors_only` or `exclude`. Remove it from one."
        )
    max_share = options.optional(options.share, "max_share", max_share) or math.inf
    wishes = _wishes(settings, sets, target, cost_per_outcome, budget)
    sizes = [] if size is None else options.several("size", size, options.positive)
    lengths = [] if durations is None else options.several("durations", durations, options.positive)

    roster = Roster.of(panel, settings)
    for option, given in (("include", include), ("donors_only", barred)):
        check_known(option, given, roster.units["unit"])
    max_donors = options.positive("max_donors", max_donors)
    history = untreated_history(roster, settings, (), max_donors, max(sizes, default=0), keep=include)
    at, lengths, notes = eligibility.split_at(
        history, lengths or [settings.horizon or history.n_periods // 6 or 1]
    )
    names, volume = history.units.attributes["unit"], roster.units.set_index("unit")["volume"]
    anyone = Constraints(
        size=0,
        required=names.isin(include).to_numpy(),
        allowed=~names.isin(barred).to_numpy(),
        share=volume[names].to_numpy() / (volume.sum() or 1),
        max_share=max_share,
        pools=history.pools,
        room=np.bincount(history.pools) // 2,
    )
    active, designs, refusals = eligibility.active(history, at, max(lengths)), [], []
    for each in sorted(sizes) or [max(min(len(names) // 10, 10), len(include), 1)]:
        try:
            rules = eligibility.checked(replace(anyone, size=each), active, names)
            designs.append(eligibility.checked(rules, eligibility.steadiest(history, at, rules), names))
        except NoRoom as refusal:
            refusals.append(str(refusal))
    if not designs:
        raise NoRoom(refusals[0])

    found: list[Row] = []
    candidates = np.flatnonzero(np.any([rules.allowed for rules in designs], axis=0))
    for duration in lengths:
        split = Split(history, at, duration)
        errors = split.unit_errors(candidates, progress)
        fitted = np.isin(np.arange(len(names)), errors.rows)
        for rules in designs:
            try:
                found += _best(split, errors, eligibility.checked(rules, fitted, names), wishes, progress)
            except NoRoom as refusal:
                refusals.append(str(refusal))
    if not found:
        raise NoRoom(refusals[0])
    table = _ranked(pd.DataFrame(found), wishes)
    best = table.iloc[0]
    notes += [
        *dict.fromkeys(refusals),
        *_notes(history, at, int(best["duration"]), anyone, active, len(candidates)),
    ]
    return Markets(
        settings=settings,
        draws=int(best["draws"]),
        cohort_size=int(best["size"]),
        duration=int(best["duration"]),
        table=table,
        break_even_lift=lift_that_pays(history, float(best["outcome"])),
        target=wishes.target,
        notes=tuple(notes),
        _periods=roster.overview.periods,
        _split=at,
        _series=_series(history, best["units"]),
    )


def _wishes(
    settings: Settings, sets: int, target: float, cost: float | None, budget: float | None
) -> _Wishes:
    cost = options.optional(options.amount, "cost_per_outcome", cost)
    budget = options.optional(options.amount, "budget", budget)
    if budget and not cost:
        raise InputError(
            "`budget` needs `cost_per_outcome`: what one more unit of the outcome is expected to cost."
        )
    if cost and settings.logged:
        raise InputError(
            "An effect on a log is not an amount, so it has no `cost_per_outcome`. Use the unlogged outcome."
        )
    return _Wishes(options.positive("sets", sets), options.target("target", target), cost, budget)


def _best(split: Split, errors: Errors, rules: Constraints, wishes: _Wishes, progress: Progress) -> list[Row]:
    """The rows of one size and duration. With a budget, ever cheaper sets are sought until enough meet it."""
    rng, found = np.random.default_rng(split.history.settings.seed), list[Row]()
    limits = [math.inf]
    if wishes.budget and wishes.cost_per_outcome:
        limits += [wishes.budget / wishes.cost_per_outcome / multiple for multiple in _LIFT_PER_ERROR]
    for limit in limits:
        shortlist = search(errors, replace(rules, max_error=limit), max(_SHORTLIST, wishes.sets), rng)
        if not (shortlist := [rows for rows in shortlist if rows not in [row["rows"] for row in found]]):
            continue
        # The set's own fit knows what its members lose as donors, and their errors alone are less noisy.
        scores = {
            rows: math.sqrt(error * errors.of(rows))
            for rows, error in split.set_errors(shortlist, progress).items()
        }
        leaders = sorted(scores, key=scores.__getitem__)[: wishes.sets]
        jobs = [partial(_row, split, rules, wishes, rows, scores[rows]) for rows in leaders]
        found += run_all(jobs, "Trying the best sets on the later dates", progress).to_dict("records")
        if sum(row["budget"] <= (wishes.budget or 0) for row in found) >= wishes.sets:
            break
    return found


def _row(split: Split, rules: Constraints, wishes: _Wishes, rows: Set, score: float) -> list[Row]:
    if (trials := split.report(rows, _DATES)).empty:
        return []
    history, nulls = split.history, trials[trials["lift"] == 0]
    units = history.units.take(np.array(rows))
    outcome = recent_outcome(history, np.array(rows), split.duration)
    figures, _ = design_figures(trials, history.settings.alpha, wishes.target)
    about = {
        "rows": rows,
        "units": units.attributes["unit"].tolist(),
        "size": len(rows),
        "duration": split.duration,
    }
    money = {
        "share": rules.share[list(rows)].sum(),
        "outcome": outcome,
        "budget": figures["confirmed_lift"] * outcome * (wishes.cost_per_outcome or math.nan),
        "break_even_lift": lift_that_pays(history, outcome) or math.nan,
    }
    errors = {
        "half_width": nulls["half_width"].dropna().median(),
        "rmse": math.sqrt((nulls["estimate"] ** 2).mean()),
        "search_error": score,
        "draws": len(nulls),
        "held_up": not math.isnan(figures["confirmed_lift"])
        and figures["confirmed_false_rate"] <= most_false_alarms(history.settings.alpha, len(nulls)),
    }
    return [about | money | figures | errors]


def _ranked(table: pd.DataFrame, wishes: _Wishes) -> pd.DataFrame:
    if wishes.budget:
        if not (within := table["budget"] <= wishes.budget).any():
            cheapest = table["budget"].min()
            raise InputError(
                f"No set that was found can show an effect within a `budget` of {text.money(wishes.budget)}. "
                + (
                    "None got a yes at any lift. "
                    if math.isnan(cheapest)
                    else f"The cheapest needs {text.money(cheapest)}. "
                )
                + "Raise it, or try fewer units or another duration."
            )
        table = table[within]
    table = table.sort_values(["held_up", "search_error"], ascending=[False, True], kind="stable")
    table = table.groupby(["size", "duration"]).head(wishes.sets).drop(columns="rows").reset_index(drop=True)
    table.insert(0, "rank", table.index + 1)
    return table


def _series(history: History, best: Sequence[str]) -> pd.DataFrame:
    chosen = history.units.attributes["unit"].isin(best).to_numpy()
    return pd.DataFrame(volumes(history.units, link_of(history.settings))).groupby(chosen).mean()


def _notes(
    history: History, at: int, duration: int, rules: Constraints, active: np.ndarray, tried: int
) -> Iterator[str]:
    yield from history.notes
    if idle := history.units.attributes["unit"][rules.allowed & ~active].tolist():
        yield (
            f"Only as donors: {count(len(idle), 'unit')} ({some(idle)}) with too few outcomes, or none at the "
            "panel's end."
        )
    if tried < (able := int((rules.allowed & active).sum())):
        yield f"Of {able:,} units that could be treated, the search tried the {tried:,} steadiest."
    if (windows := (history.n_periods - at) // duration) < FEW_WINDOWS:
        yield (
            f"The later dates have room for only {count(windows, 'separate window')} of "
            f"{count(duration, 'period')}, so each set's lift and false alarms are rough."
        )
    yield from covariate_notes(history.settings)
    yield from pointer_to_auto(history.settings)
