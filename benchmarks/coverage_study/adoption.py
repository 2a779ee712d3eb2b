"""The suites in which outcomes decide the onsets. They run whole studies, since the verdict is judged too."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from backdate import Study
from backdate.results.text import verdict_of

from . import adopters
from .draw import Cell, Draw
from .panels import customer_table
from .report import geometric_mean, markdown
from .suites import seeded

RIVAL = "never_treated"
SETTINGS = {
    "auto": lambda cell: {"design": cell.design},
    "untold": lambda _: {},
    "targeted": lambda _: {"design": "targeted"},
    "self_selected": lambda _: {"design": "self_selected"},
    RIVAL: lambda _: {"donors": "never_treated"},
}
"""By method. "auto" is told the design only where starting takes a visit, and "untold" not even there."""


@dataclass(frozen=True)
class Run:
    method: str
    draws: int
    lift: float = 0.0

    @property
    def name(self) -> str:
        return f"{self.method}_{self.lift:g}"


@dataclass(frozen=True)
class Suite:
    cells: Callable[[Path], list[Cell]]
    runs: tuple[Run, ...]


def _adoption(data: Path, *rules: str) -> list[Cell]:
    panels = {name: customer_table(data, name).to_numpy(float) for name in adopters.PANELS}
    cells = seeded(
        {
            f"{name}, {rule}": partial(adopters.adopting, panels[name], rule)
            for name in panels
            for rule in rules
        }
    )
    return [replace(cell, design="self_selected") if cell.name.endswith("visit") else cell for cell in cells]


def _decoys(data: Path) -> list[Cell]:
    return [Cell(name, lambda _, draw=draw: draw) for name, draw in adopters.decoys(data).items()]


def _shoppers(units: int, _: Path) -> list[Cell]:
    return seeded({f"shoppers, {rule}": partial(adopters.shoppers, rule, units) for rule in _ON_HISTORY})


def _accounts(_: Path) -> list[Cell]:
    outcomes = {"as it is": False, "active or not": True}
    return seeded(
        {
            f"{pick}, {name}": partial(adopters.accounts, pick, outcomes[name])
            for pick, name in product(adopters.PICKS, outcomes)
        }
    )


_ON_HISTORY = [rule for rule in adopters.RULES if rule != "visit"]

SUITES = {
    "adoption": Suite(
        lambda data: _adoption(data, *adopters.RULES), (Run("auto", 40), Run("auto", 5, 0.2), Run(RIVAL, 10))
    ),
    "adoption_targeted": Suite(
        lambda data: _adoption(data, *_ON_HISTORY),
        (Run("targeted", 40), Run("targeted", 5, 0.2), Run(RIVAL, 10)),
    ),
    "visits": Suite(lambda data: _adoption(data, "visit"), (Run("untold", 10), Run("untold", 5, 0.2))),
    "decoys": Suite(
        _decoys,
        (
            *(Run("untold", 1, lift) for lift in (0, 0.2)),
            *(Run("self_selected", 1, lift) for lift in (0, 0.1, 0.2)),
            Run(RIVAL, 1),
        ),
    ),
    "shoppers": Suite(
        partial(_shoppers, 80_000), (Run("targeted", 5), Run("targeted", 1, 0.1), Run(RIVAL, 1))
    ),
    "million_shoppers": Suite(partial(_shoppers, 1_000_000), (Run("targeted", 1),)),
    "accounts": Suite(_accounts, (Run("auto", 40), Run("auto", 5, 0.2), Run(RIVAL, 10))),
}


def as_frame(draw: Draw) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The panel, without its zeros but with a row for every unit and period, and the treated units' onsets."""
    outcomes = np.vstack([draw.treated, draw.donors])
    listed = outcomes != 0
    listed[0] = listed[:, 0] = True
    unit, period = listed.nonzero()
    onsets = pd.DataFrame({"unit": np.arange(len(draw.onsets)), "onset": draw.onsets})
    return pd.DataFrame({"unit": unit, "time": period, "outcome": outcomes[listed]}), onsets


def with_effect(draw: Draw, lift: float, number: int) -> Draw:
    """Raise the outcomes by `lift` from each onset on. An outcome of 0 or 1 falls instead, in that share of cells."""
    if np.isin(draw.treated, (0, 1)).all():
        changed = draw.treated * (np.random.default_rng(number).random(draw.treated.shape) >= lift)
    else:
        changed = draw.treated * (1 + lift)
    return replace(draw, treated=np.where(draw.after, changed, draw.treated))


def measure(cell: Cell, run: Run, number: int) -> dict:
    """One study. `error` and `half_width` are shares of what the treated units' outcome is without an effect."""
    plain = cell.draw(number)
    draw, settings = with_effect(plain, run.lift, number), SETTINGS[run.method](cell)
    panel, onsets = as_frame(draw)
    start = time.process_time()
    result = Study(assignments=onsets, missing="zero", estimator="auto", **settings).fit(
        panel, progress=False
    )
    seconds = time.process_time() - start

    effects = result.unit_effects
    fitted = np.isin(np.arange(len(onsets)), effects["unit"][effects["status"] == "ok"].astype(int))
    delay = int(settings.get("design") == "self_selected")
    counted = replace(plain, onsets=plain.onsets + delay).after & fitted[:, None]
    size, truth = plain.treated[counted].sum(), (draw.treated - plain.treated)[counted].sum()
    half_width = result.total_interval.critical_value
    return {
        "cell": cell.name,
        "draw": number,
        "method": run.method,
        "planted": run.lift,
        "error": (result.total_effect - truth) / size,
        "half_width": np.nan if half_width is None else half_width / size,
        "lift": result.lift,
        "verdict": verdict_of(result).label,
        "findings": " ".join(sorted({each.code for each in result._findings if each.severity != "note"})),
        "seconds": seconds,
    }


def tables(rows: pd.DataFrame) -> Iterator[str]:
    cells = by_cell(rows)
    suites = cells.groupby(["suite", "method", "planted"], sort=False).agg(
        cells=("cell", "size"),
        draws=("draws", "max"),
        coverage=("coverage", "mean"),
        worst=("coverage", "min"),
        mean_lift=("mean_lift", "mean"),
        half_width=("half_width", "median"),
        most_bias=("bias_share", "max"),
        rise_or_fall=("rise_or_fall", "mean"),
        most_rise_or_fall=("rise_or_fall", "max"),
        width=("width", geometric_mean),
        time=("time", geometric_mean),
    )
    yield markdown("Units that choose their own start", suites.reset_index())
    yield markdown("The same by cell", cells)


def by_cell(rows: pd.DataFrame) -> pd.DataFrame:
    """A draw without an interval has not covered. `bias_share` is the bias as a share of the half-width.

    `width` and `time` are ratios of medians to those with `donors: never_treated`, on the draws that both have.
    """
    keys = ["suite", "method", "planted", "cell"]
    rows = rows.assign(
        covered=rows["error"].abs() <= rows["half_width"], found=rows["verdict"].isin(["Rise", "Fall"])
    )
    cells = rows.groupby(keys, sort=False).agg(
        draws=("draw", "size"),
        coverage=("covered", "mean"),
        mean_lift=("lift", "mean"),
        bias=("error", "mean"),
        half_width=("half_width", "median"),
        rise_or_fall=("found", "mean"),
        findings=("findings", _shares),
    )
    paired = rows.merge(rows[rows["method"] == RIVAL], on=["suite", "cell", "draw"], suffixes=("", "_rival"))
    medians = paired.groupby(keys)[["half_width", "half_width_rival", "seconds", "seconds_rival"]].median()
    return cells.assign(
        bias_share=cells["bias"].abs() / cells["half_width"],
        width=medians["half_width"] / medians["half_width_rival"],
        time=medians["seconds"] / medians["seconds_rival"],
    ).reset_index()


def _shares(findings: pd.Series) -> str:
    counts = Counter(" ".join(findings).split())
    return ", ".join(f"{code} {times / len(findings):.0%}" for code, times in counts.most_common())
