"""Three units gain 4 a period for 12 periods, and pay 2 for each: 144 for 72, a return of 2."""

import numpy as np
import pandas as pd
import pytest

from backdate import InputError, Study, load_run
from tests.helpers import assert_same_result, factor_outcomes, long_frame

ON = (np.arange(30) < 3)[:, None] & (np.arange(48) >= 36)
BASE = factor_outcomes(30, 48, noise=0.05)
BASE[:3] = BASE[3:12].reshape(3, 3, -1).mean(axis=1) + np.random.default_rng(0).normal(0, 0.05, (3, 48))
FRAME = long_frame(BASE + 4 * ON, [36] * 3).assign(cost=2.0 * ON.ravel())
STUDY = Study(onset_column="onset", intervals="rolling", max_shift=4)
PLAN = pd.DataFrame(
    {"unit": ["u000", "u001", "u002"], "onset": 36, "budget": [20, 22, 30], "arm": list("aab")}
)


def paid(period, amount):
    return FRAME.assign(cost=FRAME["cost"] + amount * (FRAME["onset"].notna() & (FRAME["time"] == period)))


def said(result, code):
    return " ".join(result.findings.query("code == @code")["message"])


@pytest.mark.parametrize("spend", [-72, "cost"])
def test_a_cut_returns_what_was_lost_over_what_was_saved(spend, tmp_path):
    frame = long_frame(BASE - 4 * ON, [36] * 3).assign(cost=-FRAME["cost"])
    result = STUDY.replace(spend=spend, output=tmp_path).fit(frame)
    gain, cost = result.return_on_spend, result.cost_per_outcome
    assert (result.spend, gain.estimate, cost.estimate) == pytest.approx((-72, 2, 0.5), rel=0.02)
    assert gain.low < gain.estimate < gain.high
    assert (cost.low, cost.high) == pytest.approx((1 / gain.high, 1 / gain.low))
    assert "The cut saved 72.00" in result.to_dict()["answer"]
    assert not said(result, "spend_against_effect")
    stored = load_run(tmp_path)
    assert [stored.clears_break_even, stored.rebootstrap(break_even=3).clears_break_even] == [True, False]


def test_a_clear_fall_with_a_positive_spend_is_questioned():
    result = STUDY.replace(spend=72).fit(long_frame(BASE - 4 * ON, [36] * 3))
    assert "negative `spend`: -72" in said(result, "spend_against_effect")


def test_a_column_of_both_signs_is_refused():
    with pytest.raises(InputError, match="positive amounts, as for 'u000', and negative ones"):
        STUDY.replace(spend="cost").fit(paid(40, -5))


BLANK = FRAME.assign(outcome=FRAME["outcome"].mask((FRAME["unit"] == "u000") & (FRAME["time"] == 40)))
LATE = FRAME.assign(onset=FRAME["onset"].mask(FRAME["unit"] == "u002", 1))


@pytest.mark.parametrize(
    ("frame", "settings", "words"),
    [
        (
            FRAME,
            {"spend": 72, "horizon": 3},
            "27 of the campaign's 36 unit-periods (75%, through the `horizon`)",
        ),
        (FRAME, {"spend": 72, "skip_periods": [5, 40]}, "3 of the campaign's 36"),
        (FRAME, {"spend": 72, "end": 47, "as_of": 41}, "18 of the campaign's 36"),
        (FRAME, {"spend": 72, "horizon": 12, "as_of": 41}, "18 of the campaign's 36"),
        (FRAME, {"spend": 72, "decide_at": 47, "as_of": 41}, "18 of the campaign's 36"),
        (BLANK, {"spend": 72}, "1 of the campaign's 36"),
        (
            FRAME.query("time != 40"),
            {"spend": 72},
            "3 of the campaign's 36 unit-periods (8%, through missing",
        ),
        (
            FRAME,
            {"spend": "cost", "design": "self_selected"},
            "36 unit-periods (8%, through the onset",
        ),
        (LATE, {"spend": 72}, "1 of 3 treated units"),
        (
            paid(35, 100),
            {"spend": "cost", "anticipation": 2},
            "300.00 of the treated units' `spend` of 372.00",
        ),
        (
            paid(47, 100),
            {"spend": "cost", "end": 46},
            "306.00 was paid in the `anticipation` or after the end",
        ),
        (
            paid(40, 100),
            {"spend": "cost", "skip_periods": 40},
            "306.00 of the treated units' `spend` of 372.00",
        ),
        (paid(36, 100), {"spend": "cost", "horizon": 3}, "27 of the campaign's 36"),
    ],
)
def test_no_verdict_where_spend_and_effect_cover_different_periods(frame, settings, words):
    result = STUDY.replace(**settings).fit(frame)
    assert words in said(result, "spend_unmatched") + said(result, "spend_covers_left_out")
    assert result.clears_break_even is result.rebootstrap(break_even=0.01).clears_break_even is None
    assert "cannot be set against the break-even" in result.to_dict()["answer"]


@pytest.mark.parametrize(
    ("frame", "settings"),
    [
        (FRAME, {"spend": 72, "anticipation": 2, "skip_periods": 5}),
        (FRAME, {"spend": 72, "end": 47, "cooldown": 3}),
        (FRAME, {"spend": 36, "end": 41, "horizon": 6, "skip_periods": 45}),
        (FRAME, {"spend": 72, "horizon": 12}),
        (FRAME, {"spend": "cost", "horizon": 3}),
        (FRAME, {"spend": "cost", "skip_periods": 40}),
        (FRAME, {"spend": "cost", "end": 47, "as_of": 41}),
        (BLANK, {"spend": "cost"}),
        (LATE, {"spend": "cost"}),
    ],
)
def test_the_verdict_stands_where_they_cover_the_same(frame, settings):
    result = STUDY.replace(**settings).fit(frame)
    assert (result.return_on_spend.estimate, result.clears_break_even) == (pytest.approx(2, rel=0.03), True)


def assigned(plan=PLAN, **settings):
    return STUDY.replace(
        **{"onset_column": None, "assignments": plan, "spend": "budget", "segment_by": "arm"} | settings
    )


def test_segments_and_spend_from_assignments():
    panel = FRAME.drop(columns="onset")
    result = assigned().fit(panel)
    wanted = STUDY.replace(spend=72, segment_by="arm").fit(FRAME.merge(PLAN[["unit", "arm"]], how="left"))
    assert_same_result(result, wanted, ("segments", "contrasts"))
    assert result.unit_effects["spend"].tolist() == [20, 22, 30]
    assert assigned(horizon=3).fit(panel).clears_break_even is None
    assert "'u002'" in said(assigned(PLAN.assign(budget=[20, 22, None])).fit(panel), "blank_spend")


@pytest.mark.parametrize(
    ("study", "words"),
    [
        (
            assigned(segment_by="arms"),
            "'arms' for `segment_by` in the panel or in `assignments`. Did you mean 'arm'",
        ),
        (assigned(spend="costs"), "'costs' for `spend`"),
        (assigned(PLAN.assign(budget=["20", "tbd", "30"])), "has 'tbd'"),
        (assigned(pd.concat([PLAN, PLAN.assign(arm="b")])), "more than one 'arm' to 'u000', 'u001'"),
    ],
)
def test_columns_of_assignments_that_cannot_serve(study, words):
    with pytest.raises(InputError, match=words):
        study.fit(FRAME)


def test_thousands_in_a_file_of_assignments(tmp_path):
    PLAN.assign(budget=["1.200", "2.400", "1.000"]).to_csv(
        plan := tmp_path / "plan.csv", sep=";", index=False
    )
    with pytest.raises(InputError, match="'budget' is ambiguous"):
        assigned(plan).fit(FRAME)
    assert assigned(plan, decimal=",").fit(FRAME).spend == 4600


def test_spark_reads_the_same_columns_of_assignments(spark):
    study = assigned(skip_periods=40)
    assert_same_result(study.fit(spark.createDataFrame(FRAME)), study.fit(FRAME))
