"""Phases, money, rates, logs and arms, on panels solved by hand."""

import numpy as np
import pandas as pd
import pytest

from backdate import Study, example_campaign
from backdate.readout import campaign, details, opening
from backdate.results.answer import answer
from backdate.results.trust import trust
from tests.helpers import long_frame
from tests.readout.helpers import FOUND, NOT_FOUND, judged, words

STUDY = Study(treated="a", onset=10, metric="relative")


def panel(gains):
    """One unit that equals its only donor, 10 + period, and from period 10 on gains these amounts."""
    donor = 10.0 + np.arange(10 + len(gains))
    time = np.arange(len(donor))
    outcome = np.r_[donor + np.r_[np.zeros(10), gains], donor]
    return pd.DataFrame(
        {"unit": np.repeat(["a", "b"], len(time)), "time": np.tile(time, 2), "outcome": outcome}
    )


@pytest.fixture(scope="module")
def pulled_forward():
    study = STUDY.replace(end=11, cooldown=1, anticipation=1, spend=4)
    return study.fit(panel([6, 6, 4, -3, -1]), progress=False)


def test_sales_pulled_forward_can_be_seen(pulled_forward):
    assert campaign.table(pulled_forward).rows[1:] == [
        ["Anticipation", "no", "+0.0%", "+0", "9"],
        ["Campaign", "yes", "+29.3%", "+12", "10"],
        ["Cooldown", "yes", "+18.2%", "+4", "12"],
        ["Afterwards", "no", "-8.5%", "-4", "13"],
    ]
    assert "the gap came to -4, which would take back 25% of the effect" in " ".join(
        repr(pulled_forward).split()
    )
    gap = pulled_forward.chart("gap").figure
    assert gap["data"][-1]["y"][-5:] == [6, 6, 4, -3, -1]
    assert {"Anticipation", "Cooldown", "Afterwards"} < {
        each["text"] for each in gap["layout"]["annotations"]
    }
    assert pulled_forward.chart("cumulative").figure["data"][-1]["y"] == [6, 12, 16]
    assert pulled_forward.chart("phases").to_plotly().data[-1].y == (-3, -1)


def test_a_later_gap_beyond_the_margin_of_error_is_a_reason_for_care(pulled_forward):
    # Two later periods against three counted: the gap of 4 is set against 0.82 of the margin.
    assert "25% of the effect may only have moved" in str(trust(judged(pulled_forward, rolling=(0.15, 0.25))))
    assert "may only have moved" not in str(trust(judged(pulled_forward, rolling=(0.1, 0.3))))


@pytest.mark.parametrize(
    ("break_even", "rolling", "finding", "title"),
    [
        (1, FOUND, "clears the break-even of 1.", "clearing its break-even"),
        (1, NOT_FOUND, "clears the break-even of 1 if the effect is real.", "is unproven"),
        (4, FOUND, "may or may not clear the break-even of 4.", "by about 25.4%"),
        (6, FOUND, "falls short of the break-even of 6.", "short of its break-even"),
    ],
)
def test_the_return_is_set_against_the_break_even(pulled_forward, break_even, rolling, finding, title):
    # 10% to 30% of the observed 79 is 7.9 to 23.7, for a spend of 4.
    case = judged(pulled_forward, settings={"break_even": break_even}, placebo=(0.1, 0.3), rolling=rolling)
    assert f"a spend of 4.00 is 4.00 (1.98 to 5.92), which {finding}" in answer(case)
    assert "cost 0.25 (0.17 to 0.51)" in answer(case)
    assert [figure.value for figure in opening.figures(case)] == ["+25.4%", "+16", "4.00", "0.25"]
    assert opening.headline(case).endswith(title)


def test_a_logged_outcome_gets_a_lift_and_no_total_of_logs():
    result = Study(treated="a", onset=10, logged=True).fit(panel(np.log([1.21, 1.0])), progress=False)
    assert "a lift of +10.0%" in answer(result)
    assert "total" not in words(result.to_html()).partition("For analysts")[0].lower()
    assert result.chart("cumulative").figure["data"][-1]["y"] == pytest.approx([0.21, 0.1])


def test_a_rate_is_drawn_as_a_rate_and_totalled_as_an_amount():
    frame = panel([6, 6]).assign(visits=100)
    result = STUDY.replace(denominator="visits").fit(frame, progress=False)
    assert "outcome / visits is a lift of +29.3%" in answer(result)
    assert "+12 outcome in total" in answer(result)
    assert result.chart("trajectory").figure["data"][-1]["y"][-2:] == [0.26, 0.27]


def test_units_fitted_together_are_counted_and_not_split(study):
    seen = words(study.replace(together=True).fit(example_campaign(3, 8, 20), progress=False).to_html())
    assert "3 treated units, fitted together, compared with 8 others" in seen
    assert "varies across units" not in seen


def test_the_arm_that_won_is_named_and_new_frames_are_exported(study, tmp_path):
    frame = example_campaign(24, 40, 60, lift=0).assign(
        arm=lambda rows: rows["store"].str[-1].astype(int) % 2
    )
    frame["sales"] *= np.where((frame["week"] >= frame["launched"]) & (frame["arm"] == 1), 1.3, 1)
    result = study.replace(segment_by="arm", covariates="region").fit(frame, progress=False)
    seen = words(result.to_html())
    assert "By arm, '1' won" in repr(result)
    assert f"arm: 1 over 0 {-100 * result.contrasts['difference'][0]:+.1f}" in seen
    assert "Balance of the covariates" in seen
    result.to_csv(tmp_path)
    assert {"contrasts", "phases"} & {path.stem for path in tmp_path.iterdir()} == {"contrasts"}


def test_a_cut_is_worded_as_one():
    result = judged(STUDY.replace(spend=-4).fit(panel([-6, -6]), progress=False), rolling=(-0.9, -0.6))
    assert opening.headline(result).endswith(", which outweighs the saving")
    shown = {each.name: each.value for each in opening.figures(result)}
    assert (shown["Return on the 4.00 that was cut"], shown["Saving per lost unit of outcome"]) == (
        "3.00",
        "0.33",
    )


@pytest.mark.parametrize("estimator", ["sc", "auto"])
@pytest.mark.parametrize(("spread", "noisy"), [(0, True), (3, False)])
def test_the_list_of_units_says_when_it_is_mostly_noise(estimator, spread, noisy):
    random = np.random.default_rng(0)
    outcomes = random.normal(50, 1, (60, 30))
    outcomes[:20, 24:] += random.normal(2, spread, (20, 1))
    result = Study(onset_column="onset", estimator=estimator).fit(long_frame(outcomes, [24] * 20))
    assert ("mostly noise" in details.extremes(result).note) == noisy
