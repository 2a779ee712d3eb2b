"""What every estimator and interval must do, whatever it is. A new one is tested by being in the table."""

from functools import cache

import numpy as np
import pytest

from backdate import InputError, Study
from backdate.inference.methods import METHODS
from backdate.inference.rivals.scpi import unavailable
from backdate.settings import ESTIMATORS, INTERVALS, Need
from backdate.simulation import FactorModel

PANEL = FactorModel(
    treated=8, donors=22, periods=44, post_periods=6, level=20, effect=1, displacement=0
).draw(0)
FRAME, EFFECT = PANEL.to_frame(), PANEL.total_effect


def supported(estimator):
    """Conformal tests with a bend, and scpi, are slow and have tests of their own."""
    slow = ("conformal_quadratic", "scpi") if estimator != "sc" or unavailable() else ()
    return [name for name in INTERVALS if ESTIMATORS[estimator].supports(name) and name not in slow]


@cache
def fitted(estimator, scale=1.0, seed=0):
    study = Study(
        onset_column="onset", estimator=estimator, intervals=supported(estimator), replicates=99, seed=seed
    )
    frame = FRAME.assign(outcome=FRAME["outcome"] * scale).sample(frac=1, random_state=int(scale))
    return study.replace(max_shift=4, metric="absolute").fit(frame, progress=False)


def bounds(found):
    return np.array([found.estimate, found.low, found.high])


pairs = pytest.mark.parametrize(
    ("estimator", "method"),
    [(estimator, method) for estimator in ESTIMATORS for method in supported(estimator)],
)


def test_every_name_has_a_method():
    assert set(METHODS) == set(INTERVALS)


@pairs
def test_it_answers_near_the_planted_effect_and_agrees_with_its_p_value(estimator, method):
    found = fitted(estimator).intervals[method]
    assert found.reason is None
    assert found.low < found.high
    assert np.clip(EFFECT, found.low, found.high) == pytest.approx(EFFECT, rel=0.2)
    assert found.p_value is None or not found.significant or found.p_value <= 0.05


@pairs
def test_the_outcome_s_unit_and_the_rows_order_do_not_matter(estimator, method):
    plain, scaled = (fitted(estimator, scale).intervals[method] for scale in (1.0, 1000.0))
    assert bounds(scaled) == pytest.approx(1000 * bounds(plain), rel=1e-2 if method == "scpi" else 1e-6)


@pairs
def test_a_stored_fit_gives_it_again_unless_it_refits(estimator, method):
    result = fitted(estimator)
    again, wider = (result.rebootstrap(intervals=method, alpha=alpha).interval for alpha in (0.05, 0.02))
    assert bounds(again) == pytest.approx(bounds(result.intervals[method]))
    if INTERVALS[method].needs & Need.REFITS:
        assert "refits" in wider.reason
    else:
        assert wider.critical_value >= again.critical_value


@pytest.mark.parametrize("estimator", ["sc", "regression"])
def test_only_those_declared_random_depend_on_the_seed(estimator):
    one, other = (fitted(estimator, seed=seed).intervals for seed in (0, 1))
    assert {name: one[name] != other[name] for name in one} == {name: INTERVALS[name].random for name in one}


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_an_estimator_s_tables_add_up_to_its_total(estimator):
    result = fitted(estimator)
    after = result.event_study.query("event_time >= 0")["gap"].sum()
    totals = [result.unit_effects["gap_sum"].sum(), result.trajectory["cumulative_gap"].iloc[-1], after]
    assert totals == pytest.approx([result.total_effect] * 3)
    assert len(result.placebo_gaps) == 8 * 4


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_unnamed_intervals_follow_the_estimator_and_unsupported_ones_are_refused(estimator):
    traits = ESTIMATORS[estimator]
    assert Study().replace(estimator=estimator).intervals == traits.intervals
    for method in [name for name in INTERVALS if not traits.supports(name)]:
        with pytest.raises(InputError, match=f"The {method} interval"):
            Study(estimator=estimator, intervals=method)
