"""Other outcomes get the numbers that they would get alone, and guardrails are judged by one-sided bounds."""

import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest

import backdate
from backdate import InputError, Study
from backdate.cli import main
from backdate.inference.guardrails import judge
from backdate.inference.interval import Interval
from tests.helpers import factor_outcomes, long_frame

FIGURES = ["total_effect", "total_low", "total_high", "lift", "lift_low", "lift_high"]
LIFTS = {"sales": 0.2, "margin": -0.3, "refunds": 0.0, "visits": 0.1}


def panel():
    onsets = np.repeat([30, 32], 6)
    treated = np.arange(40) >= np.r_[onsets, [40] * 28][:, None]
    frame = long_frame(factor_outcomes(40, 40), onsets, region=np.resize(["n", "s"], 40))
    for seed, (name, lift) in enumerate(LIFTS.items()):
        noise = np.random.default_rng(seed).lognormal(0, 0.03, treated.shape)
        frame[name] = frame["outcome"] * (noise * (1 + lift * treated)).ravel()
    frame.loc[frame["time"] == frame["time"].iloc[3], "visits"] = np.nan  # so that its periods differ
    return frame.drop(columns="outcome")


FRAME = panel()
ONE = Study(outcome="sales", onset_column="onset", estimator="auto")
STUDY = ONE.replace(other_outcomes="visits", guardrails={"margin": -0.02, "refunds": 0.1})


@pytest.fixture(scope="module")
def result():
    return STUDY.fit(FRAME)


def figures(result):
    total, lift = result.total_interval, result.lift_interval
    return [total.estimate, total.low, total.high, lift.estimate, lift.low, lift.high]


@pytest.mark.parametrize(
    "settings",
    [
        {"segment_by": "region", "spend": 100},
        {"estimator": "demeaned", "together": True, "end": 36},
        {
            "estimator": "regression",
            "design": "self_selected",
            "cluster_by": "unit",
            "missing": "interpolate",
        },
    ],
)
def test_each_outcome_gets_the_numbers_that_it_would_get_alone(settings):
    rows = STUDY.replace(**settings).fit(FRAME).outcomes.set_index("outcome")
    assert list(rows.index) == ["sales", "visits", "margin", "refunds"]
    for name, row in rows.iterrows():
        own = settings if name == "sales" else settings | {"spend": None}  # money is the main outcome's
        alone = ONE.replace(outcome=name, **own).fit(FRAME)
        assert list(row[FIGURES]) == pytest.approx(figures(alone), rel=1e-9)
        assert (row["p_value"], row["trust"]) == (pytest.approx(alone.interval.p_value), alone.trust)


def test_every_outcome_reads_the_columns_of_assignments_alike():
    onsets = FRAME[["unit", "onset"]].dropna().drop_duplicates().assign(cost=5.0, arm=["x", "y"] * 6)
    study = ONE.replace(onset_column=None, assignments=onsets, spend="cost", segment_by="arm")
    row = study.replace(other_outcomes="margin").fit(FRAME).outcomes.loc[1]
    alone = study.replace(outcome="margin").fit(FRAME)
    assert list(row[FIGURES]) == pytest.approx(figures(alone))
    assert pd.isna(row["warnings"])


def test_an_outcome_is_a_rate_like_the_first_unless_it_is_the_denominator():
    rate = ONE.replace(denominator="refunds")
    rows = rate.replace(other_outcomes=["margin", "refunds"]).fit(FRAME).outcomes
    for at, alone in ((1, rate.replace(outcome="margin")), (2, ONE.replace(outcome="refunds"))):
        assert list(rows.loc[at, FIGURES]) == pytest.approx(figures(alone.fit(FRAME)))


def test_p_values_are_adjusted_over_the_other_outcomes_only(result):
    rows = result.outcomes
    assert rows["adjusted_p_value"][0] == result.interval.p_value
    others = rows[1:].sort_values("p_value")
    expected = np.maximum.accumulate(others["p_value"] * [3, 2, 1]).clip(upper=1)
    assert list(others["adjusted_p_value"]) == pytest.approx(list(expected), rel=1e-9, abs=0)
    assert list(rows["verdict"][:3]) == ["Rise", "Rise", "Fall"]


def test_a_verdict_goes_by_the_adjusted_p_value(result):
    alpha = 1.5 * result.outcomes["p_value"][3]
    study, frame = ONE.replace(alpha=alpha), FRAME.assign(copy=FRAME["refunds"])
    alone, twice = (
        study.replace(other_outcomes=names).fit(frame).outcomes["verdict"][1]
        for names in (["refunds"], ["refunds", "copy"])
    )
    assert twice == f"Possible {alone.lower()}"


def test_a_broken_guardrail_leads_the_answer(result):
    assert list(result.outcomes["guardrail"].fillna("")) == ["", "", "broken", "held"]
    first, *rest = result.to_dict()["answer"].split(". ")
    assert re.match(r"The guardrail on margin \(-.*\) is broken, and the estimated effect on sales", first)
    assert "guardrail on refunds held" in rest[-1]
    assert "The guardrail on margin is broken</h1>" in result.to_html()
    assert "Broken (-2.0%)" in repr(result)
    assert "For visits: Periods missing for every unit" in repr(result)


def test_a_guardrail_turns_at_the_one_sided_bounds():
    bounds = ONE.replace(outcome="margin", alpha=0.1).fit(FRAME).lift_interval
    limits = [bounds.low - 1e-6, bounds.low + 1e-6, bounds.high - 1e-6, bounds.high + 1e-6]
    studies = (ONE.replace(outcome="margin", guardrails={"margin": limit}) for limit in limits)
    assert [each.fit(FRAME).outcomes["guardrail"].item() for each in studies] == [
        "held",
        "open",
        "open",
        "broken",
    ]


@pytest.mark.parametrize(
    ("low", "high", "rolling", "withheld", "state"),
    [
        (0.00, 0.04, (0.00, 0.04), False, "held"),
        (0.06, None, (0.06, 0.09), False, "broken"),
        (0.00, None, (0.00, 0.04), False, "open"),
        (0.00, 0.04, (0.00, 0.07), False, "open"),
        (0.00, 0.04, (0.00, 0.04), True, "open"),
        (None, None, (0.00, 0.04), False, "open"),
    ],
)
def test_a_limit_on_a_rise_needs_what_a_verdict_needs(low, high, rolling, withheld, state):
    lifts = {"gaussian": Interval("gaussian", 0, low, high), "rolling": Interval("rolling", 0, *rolling)}
    assert judge(lifts, "gaussian", 0.05, withheld)[0] == state


@pytest.mark.parametrize("estimator", ["auto", "demeaned"])
def test_a_stored_run_is_judged_again_as_a_new_fit_would_be(estimator, tmp_path):
    study = STUDY.replace(estimator=estimator, replicates=200)
    fresh = study.fit(FRAME, output=tmp_path)
    stored = pickle.loads(pickle.dumps(backdate.load_run(tmp_path)))
    assert stored.study.guardrails == study.guardrails
    assert stored.to_dict() == json.loads(json.dumps(fresh.to_dict(), allow_nan=False))
    again = stored.rebootstrap(alpha=0.3).rebootstrap(alpha=0.2).outcomes
    expected = study.replace(alpha=0.2).fit(FRAME).outcomes
    pd.testing.assert_frame_equal(again.drop(columns="run_id"), expected.drop(columns="run_id"))


def test_placebos_that_were_not_fitted_are_not_made_up(result):
    with pytest.raises(InputError, match="not backdated"):
        result.rebootstrap(intervals=["placebo"])


def test_spark_gives_the_local_rows(spark):
    onsets = FRAME[["unit", "onset"]].dropna().drop_duplicates()
    study = STUDY.replace(
        estimator="demeaned", guardrails="margin=-2%", onset_column=None, assignments=onsets
    )
    rows, local = (study.fit(data).outcomes for data in (spark.createDataFrame(FRAME), FRAME))
    pd.testing.assert_frame_equal(rows.drop(columns="run_id"), local.drop(columns="run_id"))


def test_a_study_file_and_flags_say_the_same(tmp_path, capsys, result):
    FRAME.to_csv(tmp_path / "panel.csv", index=False, sep=";", decimal=",")
    file = tmp_path / "study.yml"
    file.write_text("other_outcomes: [visits]\nguardrails:\n  margin: -2%\n  refunds: 0.1\n")
    assert Study.from_yaml(file).guardrails == STUDY.guardrails
    flags = "--outcome sales --onset-column onset --estimator auto --other-outcomes visits --json"
    flags += " --guardrails margin=-0.02 --guardrails refunds:10%"
    main(["run", "--data", str(tmp_path / "panel.csv"), *flags.split()])
    printed = pd.DataFrame(json.loads(capsys.readouterr().out)["outcomes"])
    np.testing.assert_allclose(printed[FIGURES], result.outcomes[FIGURES], rtol=1e-6)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"guardrails": {"margin": 0}}, "'margin' a limit of zero"),
        ({"guardrails": {"margin": -2}}, "needs a lift above -1"),
        ({"guardrails": ["margin"]}, "needs a column and its worst acceptable lift"),
        ({"guardrails": "margin=-1%,margin=-2%"}, "two limits"),
        ({"guardrails": {"margn": -0.1}}, "no column 'margn' for `guardrails`. Did you mean 'margin'"),
        ({"other_outcomes": "profit"}, "no column 'profit' for `other_outcomes`"),
        ({"other_outcomes": "onset"}, "both name column 'onset'"),
        ({"other_outcomes": "region"}, "For the outcome 'region': Column 'region' has text"),
    ],
)
def test_bad_input_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        ONE.replace(**settings).fit(FRAME)
