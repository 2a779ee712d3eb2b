import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest

from backdate import InputError, Study
from backdate.planning import history
from backdate.planning.backtesting import _recommend
from backdate.planning.rates import effective_draws, rate_with_range, wilson

STUDY = Study(onset_column="onset", replicates=200, max_shift=8)
QUICK = {"draws": 10, "estimators": "sc", "progress": False}


@pytest.mark.parametrize(
    ("onsets", "settings"),
    [
        ({row: 30 + row % 4 for row in range(12)}, {}),
        ({row: 24 + row // 3 for row in range(40)}, {"horizon": 3}),
    ],
    ids=["never treated donors", "not yet treated donors"],
)
def test_treated_outcomes_cannot_change_either_answer(make_frame, onsets, settings):
    frame, study = make_frame(onsets=onsets), STUDY.replace(**settings)
    treated = frame["time"] >= frame["onset"]
    wrecked = frame.assign(outcome=frame["outcome"].mask(treated, -1e6 * frame["time"]))
    earlier = frame.assign(outcome=frame["outcome"].mask(frame["time"] == 15, frame["outcome"] ** 1.2))

    def answers(data):
        power = study.power(data, draws=10, durations=3, cohort_sizes=6, lifts=0.02, progress=False)
        return study.backtest(data, **QUICK).to_dict(), power.to_dict()

    expected = answers(frame)
    assert answers(wrecked) == expected
    assert study.backtest(earlier, **QUICK).to_dict() != expected[0]


def test_the_seed_and_not_the_threads_or_the_row_order_decides(make_frame, monkeypatch):
    frame = make_frame(onsets={0: 32, 1: 32})
    monkeypatch.setenv("BACKDATE_THREADS", "3")
    trials = STUDY.backtest(frame, **QUICK).trials
    monkeypatch.setenv("BACKDATE_THREADS", "1")
    pd.testing.assert_frame_equal(STUDY.backtest(frame[::-1], **QUICK).trials, trials)
    assert not STUDY.replace(seed=1).backtest(frame, **QUICK).trials.equals(trials)


def test_a_biased_cohort_exposes_the_gaussian_interval_and_the_plain_estimator(make_frame):
    # The cohort lies 10% above every donor, which no average of donors can match.
    levels = np.where(np.arange(40) < 16, 110, 100)
    frame = make_frame(periods=50, onsets=dict.fromkeys(range(16), 45), levels=levels)
    study = STUDY.replace(intervals="gaussian,rolling")
    found = study.backtest(frame, draws=30, estimators="sc,demeaned", progress=False)
    table = found.table.set_index(["estimator", "method"])
    assert table.loc[("sc", "gaussian"), "false_positive_rate"] > 0.8
    assert table.loc[("sc", "gaussian"), "bias"] > 0.03
    assert table.loc[("demeaned", "rolling"), "rmse"] < 0.01
    # `rolling` widens by the bias, so it raises no false alarm, and the estimate is wrong all the same.
    assert table.loc[("sc", "rolling"), ["false_positive_rate", "biased", "calibrated"]].tolist() == [
        0,
        True,
        False,
    ]
    assert "% too high" in str(found)
    assert found.recommended == ("demeaned", "rolling")
    assert str(found).startswith("Use the demeaned estimator with the rolling interval.")

    alone = study.replace(intervals="gaussian").backtest(frame, **QUICK)
    assert alone.recommended is None
    assert alone.answer.startswith("No estimator and interval is calibrated")
    assert json.loads(json.dumps(alone.to_dict(), allow_nan=False))["recommended"] is None


def test_the_error_of_pure_noise_is_what_theory_says(make_frame):
    # In pools of two, each unit's counterfactual is the other. The mean gap of 20 pairs over 4 periods
    # has a standard deviation of 2·√2/√80, on a level of 100. The gaussian interval is 1.96 times that.
    frame = make_frame(400, 60).assign(pair=lambda rows: rows.index // 120)
    found = Study(donors_by="pair", intervals="gaussian").backtest(
        frame, draws=40, estimators="sc", cohort_size=20, duration=4, progress=False
    )
    (row,) = found.table.itertuples()
    error = 0.02 * np.sqrt(2 / 80)
    assert abs(row.rmse - error) < 3 * row.rmse_error < error / 2
    assert row.half_width == pytest.approx(1.96 * error, rel=0.12)  # a median of 40 has an error of 3%


def pairs(*rows):
    columns = ["estimator", "method", "calibrated", "half_width", "false_positive_rate"]
    return pd.DataFrame(rows, columns=columns).assign(half_width_with_lift=lambda table: table["half_width"])


def test_the_recommendation_puts_calibration_and_bias_before_width():
    table = pairs(
        ("augmented", "placebo", False, 0.01, 0.2),
        ("augmented", "gaussian", True, 0.01, 0.05),
        ("demeaned", "placebo", True, 0.030, 0.07),
        ("demeaned", "studentized", True, 0.031, 0.03),
        ("sc", "placebo", True, 0.032, 0.04),
        ("sc", "rolling", True, 0.05, 0.0),
    )
    assert _recommend(table, Study(), shrunk=False) == ("sc", "placebo")
    assert _recommend(table, Study(estimator="sdid"), shrunk=False) == ("demeaned", "studentized")
    assert _recommend(table, Study(), shrunk=True) == ("sc", "rolling")
    assert _recommend(table[:2], Study(), shrunk=False) == ("augmented", "gaussian")
    leaking = table.assign(half_width_with_lift=[0.01, 0.01, 0.08, 0.08, 0.08, 0.05])
    assert _recommend(leaking, Study(), shrunk=False) == ("sc", "rolling")


def test_a_lift_widens_the_placebo_interval_far_more_than_rolling(make_frame):
    table = STUDY.backtest(make_frame(onsets=dict.fromkeys(range(8), 30)), **QUICK).table.set_index("method")
    growth = table["half_width_with_lift"] / table["half_width"]
    assert growth["placebo"] > 1.5 > growth["rolling"]


def test_sdid_is_tried_unasked_only_where_it_is_quick(make_frame, monkeypatch):
    def tried(study, **options):
        found = study.backtest(make_frame(8, 12), draws=10, progress=False, **options)
        return "sdid" in set(found.table["estimator"]), "sdid" in " ".join(found.notes)

    study = Study(intervals="rolling")
    assert tried(study) == (True, False)
    monkeypatch.setattr("backdate.planning.backtesting._MOST_SLOW_WORK", 10)
    assert tried(study) == (False, True)
    assert tried(study, estimators="sdid") == tried(study.replace(estimator="sdid")) == (True, False)


@pytest.mark.parametrize(("hits", "draws"), [(0, 20), (7, 200), (50, 50)])
def test_rates_get_wilson_intervals(hits, draws):
    expected = binomtest(hits, draws).proportion_ci(method="wilson")
    assert wilson(hits / draws, draws) == pytest.approx(expected, abs=1e-12)


def test_draws_that_share_a_stretch_and_its_outcome_count_as_one():
    stretches = pd.Series(np.repeat(range(5), 20))
    assert effective_draws((stretches < 2) * 1.0, stretches) == pytest.approx(4)  # one goes to the mean
    assert effective_draws(pd.Series(np.tile([0.0, 1.0], 50)), stretches) == 100


def test_no_alarm_in_draws_that_repeat_each_other_is_not_taken_for_certainty():
    onsets = np.repeat(range(11), 20)
    trials = pd.DataFrame({"onset": onsets, "stretch": onsets // 6, "estimate": np.sin(onsets)})
    expected = binomtest(0, 10).proportion_ci(method="wilson")
    assert rate_with_range(trials["estimate"] > 1, trials) == pytest.approx((0, *expected))


def test_caps_are_stated(make_frame, monkeypatch):
    monkeypatch.setattr("backdate.planning.history.MAX_COHORT", 8)
    monkeypatch.setattr(history, "_MOST_TREATED", 12)
    frame = make_frame(80, onsets=dict.fromkeys(range(20), 34))
    found = STUDY.backtest(frame, max_donors=30, **QUICK)
    notes = " ".join(found.notes)
    assert found.cohort_size == 8
    assert "12 of the 20 treated" in notes
    assert "30 donors are used from any larger pool (the largest has 60)" in notes
    assert "8 units, not 20" in notes


def test_one_treated_unit_gets_reasons_for_the_methods_that_need_more(make_frame):
    found = STUDY.backtest(make_frame(onsets={0: 32}), **QUICK)
    gaussian = found.table.set_index("method").loc["gaussian"]
    assert (gaussian["answered"], gaussian["calibrated"]) == (0, False)
    assert "No gaussian interval in 10 of 10 launches. It needs at least 2" in " ".join(found.notes)
    assert "No gaussian interval" in found.to_html()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 3}, "`draws` must be a whole number of 10"),
        ({"estimators": "augmentd"}, "Did you mean 'augmented'"),
        ({"estimators": []}, "`estimators` is empty"),
        ({"cohort_size": 0}, "`cohort_size` must be"),
        ({"duration": 35}, "40 periods cannot hold a pretend launch of 35 periods"),
        ({"planned": ["u001"]}, "`planned` names 'u001'.*Did you mean"),
    ],
)
def test_bad_options_are_refused(make_frame, options, message):
    with pytest.raises(InputError, match=message):
        Study().backtest(make_frame(), **QUICK | options)


def test_panels_that_cannot_be_backtested_say_why(make_frame):
    with pytest.raises(InputError, match="at least 3 units"):
        Study().backtest(make_frame(2), **QUICK)
    with pytest.raises(InputError, match="outcome of zero throughout"):
        Study().backtest(make_frame().assign(outcome=0.0), **QUICK)
    with pytest.raises(InputError, match="already has 1 treated unit"):
        STUDY.backtest(make_frame(onsets={0: 32}), planned=["u0003"], **QUICK)
