"""Every setting of a campaign shapes the pretend launches, or is refused with a reason."""

import numpy as np
import pytest

from backdate import InputError, Study
from tests.helpers import factor_outcomes, long_frame

PLAN = Study(estimator="demeaned", intervals="rolling", max_shift=1)
TREATED = ["u000", "u001", "u002"]
OUTCOMES = factor_outcomes(20, 44)
FRAME = long_frame(OUTCOMES, [], store=np.arange(20) // 2, age=np.arange(20) % 7).assign(
    visits=lambda rows: 50 + rows.index % 11, cost=lambda rows: 2.0 * (rows["time"] >= 38), last=40
)


def ask(verb, frame=FRAME, **settings):
    study = PLAN.replace(**settings)
    if verb == "choose":
        return study.choose_markets(frame, size=3, durations=6, sets=1, progress=False)
    study = study.replace(treated=TREATED, onset=38)
    if verb == "backtest":
        return study.backtest(frame, draws=10, estimators=study.estimator, progress=False)
    durations = 6 - 3 * ("end" in settings or "end_column" in settings) + study.cooldown
    return study.power(frame, draws=10, cohort_sizes=3, durations=durations, progress=False)


def figures(report):
    return report.table.filter(["half_width", "rmse", "detectable_lift", "confirmed_lift"]).to_numpy()


@pytest.fixture(scope="module", params=["backtest", "power", "choose"])
def verb(request):
    return request.param


@pytest.fixture(scope="module")
def plain(verb):
    return ask(verb)


def test_skipped_periods_are_as_if_absent(verb):
    wrecked = FRAME.assign(outcome=FRAME["outcome"].mask(FRAME["time"].between(20, 21), 1e6))
    skipping = figures(ask(verb, wrecked, skip_periods="20..21"))
    assert skipping == pytest.approx(figures(ask(verb, skip_periods="20..21")))
    assert skipping != pytest.approx(figures(ask(verb, wrecked)))


def test_a_log_is_judged_as_a_lift(verb, plain):
    logs = FRAME.assign(outcome=np.log(FRAME["outcome"]))
    # Read as amounts, these logs would give figures that are 3.4 times too small.
    assert figures(ask(verb, logs, logged=True)) == pytest.approx(figures(plain), rel=0.5)


def test_rates_are_free_of_their_denominators_noise(verb, plain):
    counts = FRAME.assign(outcome=FRAME["outcome"] * FRAME["visits"])
    assert figures(ask(verb, counts, denominator="visits")) == pytest.approx(figures(plain), rel=0.3)


@pytest.mark.parametrize("setting", [{"anticipation": 2}, {"together": True}, {"covariates": "age"}], ids=str)
def test_the_model_is_the_studys(verb, plain, setting):
    assert figures(ask(verb, **setting)) != pytest.approx(figures(plain))


def test_a_spend_gives_the_lift_that_pays_for_it(verb, plain):
    report = ask(verb, spend=36, break_even=2)
    if verb == "choose":
        rate = OUTCOMES[[int(unit[1:]) for unit in report.best], -14:].mean()
    else:
        rate = OUTCOMES[:3, 26:38].mean()
        assert ask(verb, spend="cost", break_even=2).break_even_lift == report.break_even_lift
    assert report.break_even_lift == pytest.approx(2 * 36 / (3 * 6 * rate))
    assert "The spend breaks even at a lift of about" in report.answer
    assert plain.break_even_lift is None


def test_checks_go_to_the_winner_or_are_said_to_be_left_out(verb):
    report = ask(verb, checks="ranks")
    assert report.study.checks == ("ranks",) if verb == "choose" else "no `checks`" in " ".join(report.notes)


@pytest.mark.parametrize("verb", ["backtest", "power"])
def test_the_end_and_the_cooldown_set_the_window(verb):
    ended, cooled = ask(verb, end=40), ask(verb, end_column="last", cooldown=1)
    assert (ended.duration, cooled.duration) == (3, 4)


@pytest.mark.parametrize("verb", ["backtest", "power"])
def test_groups_and_chance_shape_the_launches(verb):
    plain, grouped, drawn = (
        ask(verb, estimator="regression", intervals="combined", **setting)
        for setting in ({}, {"cluster_by": "store"}, {"design": "randomized"})
    )
    assert "Whole groups of 'store' are launched" in " ".join(grouped.notes)
    assert figures(grouped) != pytest.approx(figures(plain))
    assert figures(drawn) != pytest.approx(figures(plain))


@pytest.mark.parametrize("method", ["backtest", "power", "choose_markets"])
@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({"end": 40}, "give its duration"),
        ({"end_column": "last", "cooldown": 2}, "with any cooldown counted in"),
        ({"spend": "cost"}, "give the amount that you plan to spend"),
    ],
)
def test_what_needs_a_real_launch_is_refused_before_one(method, setting, message):
    with pytest.raises(InputError, match=message):
        getattr(PLAN.replace(**setting), method)(FRAME, progress=False)


@pytest.mark.parametrize(
    ("setting", "message"),
    [({"design": "randomized"}, "not chosen by chance"), ({"cluster_by": "store"}, "set `unit: store`")],
)
def test_markets_are_chosen_neither_by_chance_nor_in_groups(setting, message):
    with pytest.raises(InputError, match=message):
        Study(estimator="auto", **setting).choose_markets(FRAME, progress=False)
