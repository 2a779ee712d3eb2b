from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from backdate.inference.methods import interval
from backdate.inference.planting import plant
from benchmarks.coverage_study import adopters, adoption, cohorts, recast
from benchmarks.coverage_study.draw import Cell, Draw
from benchmarks.coverage_study.effects import effect_of
from benchmarks.coverage_study.measure import COLUMNS, METHODS, NONE, fit, measure
from benchmarks.coverage_study.report import by_cell, tables


def small(seed):
    rng = np.random.default_rng(seed)
    return Draw.split(rng.normal(10, 1, (40, 1)) + rng.normal(size=(40, 16)), np.arange(10), 12)


def test_planting_an_effect_equals_refitting_with_it():
    draw = small(0)
    effect = effect_of(draw, 0.4, np.random.default_rng(0))
    assert effect.sum() == pytest.approx(0.4 * draw.treated[:, 12:].sum())
    planted = interval("combined", plant(fit(draw, METHODS["auto"]), effect.sum(axis=1)))
    refitted = interval("combined", fit(draw, METHODS["auto"], effect))
    assert (planted.low, planted.high) == pytest.approx((refitted.low, refitted.high))


def test_a_cell_is_scored_as_by_hand():
    draws = {
        "augmented": [(2, 4), (2, 4), (2, 4), (2, 40)],
        "auto": [(1, 2), (-1, 0.5), (1, 3), (9, np.nan)],
    }
    rows = [("a", n, method, NONE, 10, *pair) for method in draws for n, pair in enumerate(draws[method])]
    cell = by_cell(pd.DataFrame(rows, columns=COLUMNS).assign(suite="b")).set_index("method").loc["auto"]
    figures = cell[["coverage", "declined", "half_width", "width", "rmse"]].tolist()
    assert figures == pytest.approx([2 / 3, 1 / 4, 1 / 5, 1 / 2, 1 / 2])


def test_the_tables_hold_every_method():
    rows = [row for method in METHODS for row in measure(Cell("small", small), method, 0)]
    text = "".join(tables(pd.DataFrame(rows, columns=COLUMNS).assign(suite="made up")))
    for method in METHODS:
        assert f"| made up | {method} | no effect | 1 | 1 |" in text


def test_recast_draws_the_normals_of_r():
    """The values are those of `set.seed(42); rnorm(3)`."""
    assert recast.normals_of_r(42, 3) == pytest.approx([1.37095845, -0.56469817, 0.36312841])


def test_a_quarter_of_the_cells_go_missing():
    draw = cohorts.incomplete(small, "missing cells", np.random.default_rng(0))
    assert np.isnan(draw.donors).mean() == pytest.approx(1 / 4, abs=0.05)
    assert draw.after.any(axis=1).all()


@pytest.mark.parametrize("rule", adopters.RULES)
def test_a_third_adopt_and_only_as_their_rule_allows(rule):
    draw = adopters.shoppers(rule, 2000, np.random.default_rng(0))
    assert len(draw.treated) / (len(draw.treated) + len(draw.donors)) == pytest.approx(0.35, abs=0.04)
    around = np.take_along_axis(draw.treated, draw.onsets[:, None] + np.arange(-3, 1), axis=1)
    assert around[:, -1].all() == (rule == "visit")
    assert around[:, :-1].any() == (rule != "lapsed")


def test_a_planted_lift_is_no_error():
    cell = Cell("small", lambda seed: replace(small(seed), onsets=np.tile([11, 13], 5)))
    rows = pd.DataFrame(
        [adoption.measure(cell, adoption.Run(adoption.RIVAL, 1, lift), 0) for lift in (0, 0.5)]
    )
    assert rows["error"][1] == pytest.approx(rows["error"][0], abs=0.01)
    assert rows["verdict"].tolist() == ["No clear effect", "Rise"]
    assert "| made up | never_treated | 0.500 | 1 | 1 | 1.000 |" in next(
        adoption.tables(rows.assign(suite="made up"))
    )
