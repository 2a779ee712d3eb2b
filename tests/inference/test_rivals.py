"""What all the rival intervals promise together, through a whole study."""

import numpy as np
import pytest

import backdate
from backdate.inference.rivals.scpi import unavailable
from backdate.settings import ESTIMATORS
from backdate.simulation import FactorModel

CONFORMAL = ["conformal_constant", "conformal_linear", "conformal_quadratic"]
RIVALS = ["jackknife", "subsampling", "in_space", *CONFORMAL, "parametric"]
MODEL = FactorModel(treated=8, donors=22, periods=44, post_periods=6, level=20, effect=1, displacement=0)
STUDY = backdate.Study(onset_column="onset", intervals=RIVALS, replicates=59, max_shift=2, metric="relative")


def numbers(result):
    return np.array([(each.low, each.high, each.p_value) for each in result.intervals.values()], dtype=float)


def declined(result):
    return [name for name, each in result.intervals.items() if each.reason]


@pytest.mark.parametrize("estimator", [name for name in ESTIMATORS if ESTIMATORS[name].needs_whole_pool])
def test_all_answer_near_the_planted_effect_in_both_metrics(estimator):
    panel, study = MODEL.draw(0), STUDY.replace(estimator=estimator)
    relative, absolute = (
        study.replace(metric=name).fit(panel.to_frame()) for name in ("relative", "absolute")
    )
    for result, truth in ((relative, panel.relative_effect), (absolute, panel.total_effect)):
        assert declined(result) == []
        low, high, _ = numbers(result).T
        assert np.clip(truth, low, high) == pytest.approx(truth, rel=0.2)
        assert np.median(high - low) < truth
    total = absolute.total_effect / relative.relative_effect
    assert numbers(absolute)[3:, :2] == pytest.approx(total * numbers(relative)[3:, :2])


def test_a_horizon_equals_cutting_the_panel():
    frame, study = MODEL.draw(0).to_frame(), STUDY.replace(intervals=RIVALS[:-1])  # factors use later periods
    assert numbers(study.replace(horizon=3).fit(frame)) == pytest.approx(
        numbers(study.fit(frame[frame["time"] <= 41]))
    )


@pytest.mark.parametrize(
    ("changes", "expected"), [({"treated": 1}, ["jackknife", "subsampling"]), ({"stagger": 3}, CONFORMAL)]
)
def test_the_others_answer_when_some_decline(changes, expected):
    frame = MODEL.replace(**changes).draw(0).to_frame()
    assert declined(STUDY.replace(horizon=2).fit(frame.drop(index=[3, 10]))) == expected


def test_methods_that_refit_on_one_pool_decline_several():
    frame = MODEL.draw(0).to_frame().assign(side=lambda rows: rows["unit"].str[-1].astype(int) % 2)
    assert declined(STUDY.replace(donors_by="side").fit(frame)) == [*CONFORMAL, "parametric"]


def test_a_constant_panel_gives_no_false_alarm():
    result = STUDY.fit(MODEL.draw(0).to_frame().assign(outcome=5.0))
    assert not any(each.significant for each in result.intervals.values())


def test_spark_gives_the_local_numbers(spark):
    frame = MODEL.replace(treated=260).draw(0).to_frame()  # several tasks, and a sample for `parametric`
    study = STUDY.replace(intervals=["gaussian_ratio", *RIVALS, "scpi"])
    local, spread = study.fit(frame), study.fit(frame, engine="spark")
    assert declined(local) == declined(spread) == (["scpi"] if unavailable() else [])
    assert numbers(spread)[:-1] == pytest.approx(numbers(local)[:-1], rel=1e-8)
    # The package's cone solver stops at its own tolerance, so it magnifies the last bits of its input.
    assert numbers(spread)[-1] == pytest.approx(numbers(local)[-1], rel=1e-3, nan_ok=True)
