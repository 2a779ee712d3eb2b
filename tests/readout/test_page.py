import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from backdate import InputError, Study, example_campaign, load_run
from backdate.readout import opening
from backdate.results.trust import trust
from tests.helpers import command
from tests.readout.helpers import FOUND, judged, words


def test_any_warning_lowers_trust_and_is_shown_in_full(result):
    warnings = [f"Oddity {number}. Set `missing: zero`." for number in range(5)]
    page = judged(result, warnings, placebo=FOUND, rolling=FOUND).to_html()
    top, rest = words(page).split("What happened, and")
    assert "Can it be trusted? With care" in top
    assert "Oddity 2" in top
    assert "See 2 more under Checks" in top
    assert "Oddity 4" in rest
    assert "<code>missing: zero</code>" in page


def test_real_warnings_reach_the_top_in_plain_words(study, campaign):
    early = campaign["week"] >= campaign["launched"] - pd.Timedelta(weeks=2)
    frame = campaign.assign(sales=campaign["sales"] * np.where(early, 1.3, 1))
    frame.loc[frame["store"] == frame["store"][0], "launched"] = frame["week"][1]
    top, rest = words(study.fit(frame, progress=False).to_html()).split("What happened, and")
    assert "A gap opens in the last 2 periods" in top
    assert "Left out 1 treated unit" in top
    assert "Check the onset date" not in top
    assert f"Unit '{frame['store'][0]}' has 1 observed period" in rest


@pytest.fixture(scope="module")
def by_hand():
    """One unit that equals its only donor, 10 + period, and then gains 6 in each of 2 periods."""
    donor = 10.0 + np.arange(12)
    outcome = np.r_[donor + 6 * (np.arange(12) >= 10), donor]
    frame = pd.DataFrame({"unit": ["a"] * 12 + ["b"] * 12, "time": list(range(12)) * 2, "outcome": outcome})
    return Study(treated="a", onset=10, metric="relative").fit(frame, progress=False)


def test_the_figures_and_charts_of_a_hand_solved_case(by_hand):
    # The counterfactual is 41 and the outcome 53. A share of 10% to 30% is 5.3 to 15.9, over 47.7 to 37.1.
    shown = opening.figures(judged(by_hand, placebo=(0.1, 0.3)))
    assert [(figure.value, figure.detail) for figure in shown] == [
        ("+29.3%", "95% range +11.1% to +42.9%"),
        ("+12", "95% range +5.3 to +15.9"),
    ]
    # Rolling's -10% to 30% is -5.3 to 15.9, over 58.3 to 37.1.
    (_, disputed), *_ = trust(judged(by_hand, placebo=(0.1, 0.3), rolling=(-0.1, 0.3))).reasons
    assert disputed.endswith("allows a lift of -9.1% to +42.9%.")
    expected, observed = by_hand.chart("trajectory").figure["data"]
    assert (observed["x"][-3:], observed["y"][-3:], expected["y"][-3:]) == (
        [9, 10, 11],
        [19, 26, 27],
        [19, 20, 21],
    )
    assert by_hand.chart("cumulative").figure["data"][-1]["y"] == [6, 12]
    assert "a compared with 1 other · launched 10 · measured to 11" in words(by_hand.to_html())


def test_placebos_that_nearly_agree_still_make_a_visible_bar(result):
    figure = replace(result, placebo_draws=0.05 + 1e-6 * np.arange(400) / 400).chart("placebo").figure
    (bars,), (left, right) = figure["data"], figure["layout"]["xaxis"]["range"]
    assert sum(bars["y"]) == 400
    assert bars["width"] > (right - left) / 300  # a pixel, on a phone


def test_a_check_that_could_not_run_is_not_shown_as_passed(study):
    short = study.fit(example_campaign(3, 6, 10).query("week > '2024-01-10'"), progress=False)
    assert "too little history to check" in words(short.to_html())


def test_periods_are_called_what_their_dates_show(result, by_hand):
    assert result.chart("gap").title == "The gap, week by week"
    assert by_hand.chart("gap").title == "The gap, period by period"


def test_the_bands_are_those_of_the_event_study(result):
    after = result.event_study.query("segment == 'all' and event_time >= 0")
    band = result.chart("cumulative").figure["data"][0]["y"]
    assert band == pytest.approx([*after["cumulative_low"], *after["cumulative_high"][::-1]], rel=1e-6)
    assert result.chart("gap").figure["data"][0]["y"][0] == pytest.approx(
        after["gap_low"].iloc[0] / 24, rel=1e-6
    )


def test_a_staggered_cohort_is_drawn_in_event_time_without_jumps_from_dropping_out(study):
    staggered = study.fit(example_campaign(12, 20, 60, staggered=True), progress=False)
    event = staggered.event_study
    assert (
        staggered.chart("trajectory").figure["data"][1]["x"]
        == event["event_time"][event["units"] >= 11].tolist()
    )
    assert staggered.chart("gap").figure["data"][-1]["x"][-1] == event["event_time"].max()


@pytest.mark.parametrize("metric", ["auto", "relative"])
@pytest.mark.parametrize("change", [lambda sales: 0 * sales, lambda sales: -sales], ids=["zero", "negative"])
def test_outcomes_without_a_sensible_ratio_get_no_lift(study, change, metric):
    frame = example_campaign(12, 8, 20)
    odd = study.replace(metric=metric, segment_by="region").fit(frame.assign(sales=change(frame["sales"])))
    seen = words(odd.to_html())
    assert "Lift over no launch" not in seen
    assert not re.search(r"\b(nan|inf)\b|None\b(?! stands|\.)", seen)


def test_a_stored_run_gives_the_same_page_without_reading_the_large_tables(
    result, campaign, tmp_path, capsys
):
    fresh = result.study.fit(campaign, output=tmp_path, progress=False)
    code, out, _ = command(capsys, "report", "--output", tmp_path, "--html", tmp_path / "page.html", "--json")
    assert (code, json.loads(out)) == (0, fresh.to_dict())
    assert (tmp_path / "page.html").read_text(encoding="utf-8") == fresh.to_html()
    stored, read = load_run(tmp_path), []
    watched = replace(stored, _load=lambda name: read.append(name) or stored._load(name))
    assert watched.to_html() == fresh.to_html()
    assert sorted(set(read)) == ["contrasts", "event_study", "intervals", "trajectory", "unit_effects"]


def test_addresses_stay_off_the_page(result):
    study = result.study.replace(
        data="s3://key:hush@bucket/private/sales.csv?token=hush", tracking_uri="hush"
    )
    seen = words(replace(result, study=study).to_html())
    assert "sales.csv" in seen
    assert "hush" not in seen
    assert "private" not in seen


def test_a_million_units_a_thousand_segments_and_years_of_hours_stay_under_3_mb(result):
    def grown(name):
        frame = result._load(name)
        if name == "unit_effects":
            frame = frame[
                ["unit", "status", "reason", "onset", "onset_index", "gap_sum", "outcome_sum", "periods"]
            ]
            frame = frame.iloc[np.arange(1_000_000) % len(frame)].reset_index(drop=True)
            return frame.assign(
                status=frame["status"].mask(frame.index % 2 == 1, "short_history"), reason="x"
            )
        if name == "contrasts":
            return frame
        if name == "intervals":
            one = frame[frame["segment"] == "region=east"]
            many = one.iloc[np.arange(4000) % 4].assign(
                segment=[f"{'é<' * 200}={n // 4}" for n in range(4000)]
            )
            return pd.concat([frame[frame["segment"] == "all"], many], ignore_index=True)
        whole = frame[frame["segment"] == "all"]
        long = whole.iloc[np.arange(50_000) % len(whole)].reset_index(drop=True)
        return long.assign(period_index=long.index, event_time=long.index - 48)

    page = replace(result, _load=grown).to_html()
    assert "All 1,000 segments" in page
    assert "5 of 500,000 are listed" in page
    assert len(page.encode()) < 3_000_000


def test_each_chart_is_a_valid_plotly_figure(result):
    names = re.findall(r'<figure id="(\w+)"', result.to_html())
    assert len(names) == 9
    assert all(result.chart(name).to_plotly().data for name in names)


def test_asking_for_a_chart_that_is_not_there(result, by_hand, tmp_path):
    with pytest.raises(InputError, match="Did you mean 'trajectory'"):
        result.chart("trajectry")
    with pytest.raises(InputError, match=r"no segments chart\. It needs `segment_by`"):
        by_hand.chart("segments")
    with pytest.raises(InputError, match=r"saved as \.html"):
        result.chart("gap").save(tmp_path / "gap.png")
