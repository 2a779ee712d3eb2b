"""The paper's experiments, cut into batches of replications that any process can run alone."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import pandas as pd
from threadpoolctl import threadpool_limits

from backdate.replication import scoring
from backdate.settings import Settings
from backdate.simulation.model import INTENSITIES, PRIMARY, SECOND, SHAPES, FactorModel, fit_panel

SIZES = (20, 50, 100, 500)
BY_UNITS = ("placebo", "studentized", "gaussian_ratio", "gaussian", "jackknife", "subsampling", "in_space")
CONFORMAL = ("conformal_constant", "conformal_linear", "conformal_quadratic")
STRONG = 5.0
"""The intensity of the trajectory comparison and of the sweep over M."""

DESIGNS: dict[str, FactorModel] = {
    "primary": PRIMARY,
    "unbiased": PRIMARY.replace(displacement=0.0),
    "second": SECOND,
    **{f"M={size}": PRIMARY.replace(treated=size) for size in SIZES if size != PRIMARY.treated},
    "A1 mild": PRIMARY.replace(loading_change=0.1),
    "A1 strong": PRIMARY.replace(loading_change=0.5),
    "A2 mild": PRIMARY.replace(nonlinear_bias=0.1),
    "A2 strong": PRIMARY.replace(nonlinear_bias=0.5),
}
VIOLATIONS = tuple(name for name in DESIGNS if name.startswith("A"))

COLUMNS = {
    "design": "str",
    "intensity": "float64",
    "shape": "str",
    "replication": "int64",
    "method": "str",
    **dict.fromkeys(scoring.Score._fields, "float64"),
}


@dataclass(frozen=True)
class ReplicationBatch:
    """Some replications of one design. Each panel is fitted once and scored under every one of `effects`."""

    design: str
    replications: range
    methods: tuple[str, ...]
    effects: tuple[tuple[float, str], ...] = ((0.0, "constant"),)
    """Pairs of intensity and shape."""
    bias: float = 0.0
    """b̃, the effect per period at intensity 1."""
    seed: int = 0


def null_batches(share: float, seed: int, scpi: int = 0) -> list[ReplicationBatch]:
    """The experiments without an effect, at `share` of their full numbers of replications."""
    tests = tuple(f"{method}:zero" for method in CONFORMAL)
    batches = [*_cut("second", 1000 * share, 100, ("placebo", "gaussian_ratio"))]
    for design in ("primary", "unbiased"):
        batches += _cut(design, 4000 * share, 200, (*BY_UNITS, "in_space:cohorts", "r_squared"))
        batches += _cut(design, 1000 * share, 50, (*tests, "parametric"))
    for size in SIZES:
        if size != PRIMARY.treated:
            batches += _cut(f"M={size}", 500 * share, 5000 // size, ("placebo", "gaussian_ratio"))
    for design in VIOLATIONS:
        batches += _cut(design, 500 * share, 100, ("placebo", "studentized", "gaussian_ratio", "rolling"))
    batches += _cut("primary", 500 * share, 100, ("rolling",))
    batches += [
        ReplicationBatch("primary", range(index, index + 1), ("scpi:native",)) for index in range(scpi)
    ]
    return [replace(batch, seed=seed) for batch in batches]


def effect_batches(share: float, seed: int, bias: Mapping[str, float]) -> list[ReplicationBatch]:
    """The experiments with an effect, sized by the `bias` of the primary and the second family."""
    methods = (*BY_UNITS, "in_space:cohorts", *CONFORMAL)
    sets = tuple(f"{method}:set" for method in CONFORMAL)
    shapes = tuple((STRONG, shape) for shape in SHAPES)
    sweep = tuple((intensity, "constant") for intensity in INTENSITIES if intensity not in (0, STRONG))
    batches = [
        *_cut("primary", 1000 * share, 20, (*methods, *sets, "placebo:asymmetric"), shapes),
        *_cut("second", 1000 * share, 20, (*methods, sets[0]), shapes),
        *_cut("primary", 1000 * share, 50, (*BY_UNITS, "placebo:asymmetric", CONFORMAL[0]), sweep),
    ]
    for size in SIZES:
        if size != PRIMARY.treated:
            batches += _cut(f"M={size}", 500 * share, 20, methods, shapes[1:])
    return [replace(batch, seed=seed, bias=bias.get(batch.design, bias["primary"])) for batch in batches]


def run_batch(batch: ReplicationBatch) -> pd.DataFrame:
    """A row of `COLUMNS` for each replication, effect and method. Each replication has its own seed."""
    model, rows = DESIGNS[batch.design], []
    names = tuple(scoring.interval_name(method) for method in batch.methods)
    backdated = not {"placebo", "studentized"}.isdisjoint(names)
    with threadpool_limits(1, user_api="blas"):
        for index in batch.replications:
            seed = (batch.seed, index)
            settings = Settings(
                intervals=names,
                metric="relative",
                replicates=500,
                max_shift=30 if backdated else 1,
                seed=index,
            )
            null = fit_panel(model.draw(seed), settings)
            for intensity, shape in batch.effects:
                panel = model.replace(effect=intensity * batch.bias, shape=shape).draw(seed)
                sample = scoring.with_effects(null, panel) if intensity else null
                for method in batch.methods:
                    for name, score in scoring.scores(method, sample, panel):
                        rows.append((batch.design, intensity, shape, index, name, *score))
    return pd.DataFrame(rows, columns=list(COLUMNS)).astype(COLUMNS)


def _cut(
    design: str,
    replications: float,
    size: int,
    methods: tuple[str, ...],
    effects: tuple[tuple[float, str], ...] = ReplicationBatch.effects,
) -> Iterator[ReplicationBatch]:
    total = math.ceil(round(replications, 6))
    for first in range(0, total, size):
        yield ReplicationBatch(design, range(first, min(first + size, total)), methods, effects)
