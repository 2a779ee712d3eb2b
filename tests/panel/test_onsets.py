"""The checks on how units came to start. A study is validated, not fitted, since they read only the panel."""

from functools import reduce
from operator import add

import numpy as np
import pytest

from backdate import Study
from backdate.panel.model import NEVER
from backdate.panel.quality.onsets import OnsetSums
from benchmarks.coverage_study import adopters
from benchmarks.coverage_study.adoption import as_frame
from benchmarks.coverage_study.draw import Draw

VISIT, FOLLOW = "adoption_took_a_visit", "onsets_follow_outcomes"


def shoppers(rule):
    return adopters.shoppers(rule, 1200, np.random.default_rng(0))


def study_of(draw, **settings):
    panel, onsets = as_frame(draw)
    return Study(assignments=onsets, missing="zero", **({"estimator": "auto"} | settings)), panel


def codes(draw, **settings):
    study, panel = study_of(draw, **settings)
    return {problem.code for problem in study.validate(panel)} & {VISIT, FOLLOW}


def one_launch(chances):
    """300 of 900 customers start in period 10. Each buys with its chance in `chances`, which broadcasts."""
    bought = np.random.default_rng(0).random((900, 14)) < chances
    return Draw.split(1.0 * bought, np.arange(300), 10)


@pytest.mark.parametrize("rule", adopters.RULES)
def test_only_a_visit_is_called_one_and_only_picking_on_the_past_worries_a_simplex_estimator(rule):
    draw = shoppers(rule)
    assert codes(draw) == ({VISIT} if rule == "visit" else set())
    assert codes(draw, estimator="sc") == {"random": set(), "visit": {VISIT}}.get(rule, {FOLLOW})


def test_a_visit_withholds_the_rise_until_the_design_is_named():
    study, panel = study_of(shoppers("visit"))
    untold = study.fit(panel, progress=False)
    assert untold.lift_interval.low > 0
    assert (untold.trust, untold.segments["verdict"].iloc[0]) == ("unproven", "Possible rise")
    assert "`design: self_selected`" in untold.findings.set_index("code")["message"][VISIT]
    told = study.replace(design="self_selected").fit(panel, progress=False)
    assert VISIT not in told.findings["code"].tolist()
    assert "any effect in it is not counted" in told.to_dict()["answer"]


def test_donors_that_never_start_are_warned_of_with_auto_too():
    assert codes(shoppers("rising"), donors="never_treated") == {FOLLOW}


@pytest.mark.parametrize(
    ("units", "chances", "expected"),
    [
        pytest.param(slice(300), [0.97, 0.5, 0.5, 0.5], {VISIT}, id="nearly all visit"),
        pytest.param(slice(300), [1, 0.7, 0.7, 0.7], {VISIT}, id="a visit and an effect"),
        pytest.param(slice(300), [0.95, 0.95, 0.95, 0.95], set(), id="a lasting effect"),
        pytest.param(slice(300), [0.75, 0.55, 0.5, 0.5], set(), id="a brief effect"),
        pytest.param(slice(None), [0.97, 0.5, 0.5, 0.5], set(), id="a holiday"),
    ],
)
def test_a_visit_is_told_from_other_rises_in_activity(units, chances, expected):
    everyone = np.full((900, 14), 0.5)
    everyone[units, 10:] = chances
    assert codes(one_launch(everyone)) == expected


def test_the_sums_do_not_depend_on_how_the_units_are_grouped():
    draw = shoppers("busy")
    grid, onsets = np.vstack([draw.treated, draw.donors]), np.r_[draw.onsets, [NEVER] * len(draw.donors)]
    grid[np.random.default_rng(0).random(grid.shape) < 0.1] = np.nan

    def sums(rows):
        return OnsetSums.of(grid[rows], onsets[rows], onsets[rows] < NEVER, onsets[rows] == NEVER, Study())

    whole, parts = sums(slice(None)), reduce(add, map(sums, np.array_split(np.arange(len(grid)), 7)))
    for name, values in vars(whole).items():
        assert values.any()
        np.testing.assert_array_equal(values, vars(parts)[name])
