"""The title, the sentence and the terminal say one thing, and no more firmly than the evidence."""

import re
from dataclasses import replace

import pytest

from backdate import Study, example_campaign
from backdate.core.findings import Finding
from backdate.readout import opening
from backdate.results import text
from backdate.results.answer import answer
from backdate.results.segments import segment_rows
from backdate.results.trust import Grade, trust
from backdate.settings.methods import INTERVALS
from tests.readout.helpers import FOUND, NOT_FOUND, ROUGH, SILENT, WIDE, judged, words

AUTO = {"estimator": "auto"}


def printed(result):
    return " ".join(repr(result).split())


@pytest.mark.parametrize(
    ("bounds", "grade", "headline", "reason"),
    [
        ({"placebo": FOUND, "rolling": FOUND}, Grade.SOUND, "The launch raised sales", "passes the rolling"),
        ({"rolling": FOUND}, Grade.SOUND, "The launch raised sales", "launch date is moved back"),
        ({"combined": FOUND, "settings": AUTO}, Grade.SOUND, "The launch raised sales", "both chance and"),
        ({"placebo": FOUND, "rolling": NOT_FOUND}, Grade.UNPROVEN, "An apparent rise", "does not confirm"),
        ({"placebo": FOUND, "rolling": SILENT}, Grade.CAUTION, "The launch appears", "history is too thin"),
        ({"placebo": FOUND}, Grade.CAUTION, "The launch appears", "No interval of this study"),
        ({"gaussian": FOUND}, Grade.UNPROVEN, "An apparent rise", "model's own bias"),
        ({"gaussian": FOUND, "placebo": NOT_FOUND}, Grade.UNPROVEN, "An apparent rise", "no such range"),
        ({"gaussian": FOUND, "rolling": FOUND}, Grade.CAUTION, "The launch appears", "less sure than shown"),
        ({"placebo": NOT_FOUND, "rolling": NOT_FOUND}, Grade.SOUND, "No clear effect", "does not show"),
        ({"placebo": NOT_FOUND, "rolling": FOUND}, Grade.CAUTION, "The launch may have", "hide itself"),
        ({"placebo": NOT_FOUND, "rolling": WIDE}, Grade.CAUTION, "No clear effect", "may be too narrow"),
        ({"gaussian": NOT_FOUND}, Grade.CAUTION, "No clear effect", "may be wider"),
        ({"placebo": ROUGH, "rolling": NOT_FOUND}, Grade.UNPROVEN, "An apparent rise", "it is rough"),
        ({"placebo": ROUGH, "rolling": FOUND}, Grade.CAUTION, "The launch may have", "finds an effect"),
        ({"placebo": FOUND, "rolling": ROUGH}, Grade.CAUTION, "The launch appears", "history is too thin"),
        ({"placebo": SILENT}, Grade.UNPROVEN, "The effect on sales cannot be judged", "Too little history"),
        ({"studentized": SILENT, "rolling": FOUND}, Grade.UNPROVEN, "The effect on", "an effect: a lift"),
    ],
)
def test_the_opening_is_no_firmer_than_the_evidence(result, bounds, grade, headline, reason):
    case = judged(result, **bounds)
    assert trust(case).grade == grade
    assert opening.headline(case).startswith(headline)
    assert reason in printed(case)
    assert "stricter" not in printed(case)


def test_the_lift_leads_everywhere_under_one_interval(study):
    result = study.fit(example_campaign(24, 40, 60, lift=0.4), progress=False)
    lift, total = result.lift_interval, result.total_interval
    top, analysts = words(result.to_html()).split("For analysts")
    ratio, totals = f"{result.relative_effect:+.1%}", f"{total.low:+,.0f} to {total.high:+,.0f}"
    for seen in (top, printed(result).partition("For analysts")[0], result.to_dict()["answer"]):
        assert re.search(r"[\d.]+%", seen)[0] == f"{result.lift:.1%}"
        assert f"{lift.low:+.1%} to {lift.high:+.1%}" in seen
        assert totals in seen
        assert ratio not in seen
    assert ratio in analysts
    chart = result.chart("cumulative")
    assert chart.figure["data"][-2]["y"] == [total.low, total.high]
    assert totals in chart.caption


def test_a_band_of_another_method_says_so(result):
    for name in ("gap", "cumulative"):
        assert "not the answer's range" in str(result.chart(name).figure["layout"]["annotations"])
        assert "not the answer's" not in str(vars(judged(result, rolling=FOUND).chart(name)))
        assert "toself" not in str(judged(result, placebo=FOUND).chart(name).figure)


@pytest.mark.parametrize("name", [name for name, traits in INTERVALS.items() if not traits.sees_bias])
def test_a_method_that_ignores_bias_says_so_beside_its_yes(result, name):
    lines = repr(judged(result, placebo=FOUND, **{name: FOUND})).splitlines()
    ends = {line.split()[0]: line.rpartition("  ")[2].strip() for line in lines if line.strip()}
    assert (ends["placebo"], ends[name]) == ("yes", "yes (ignores model bias)")
    assert "ignores model bias" in answer(judged(result, **{name: FOUND}))


def test_the_terminal_names_a_silent_method_only_if_it_was_asked_for(result):
    seen = printed(judged(result, placebo=FOUND, gaussian=SILENT, rolling=SILENT, scpi=SILENT))
    assert not re.search("gaussian|rolling", seen)
    assert "No scpi interval. Too little history." in seen


def test_no_warning_points_to_an_absent_interval(study):
    frame = example_campaign(2, 6, 10, lift=3)
    result = study.replace(intervals="placebo").fit(frame, progress=False)
    assert any("rests on only" in warning for warning in result.warnings)
    assert "rolling" not in printed(result) + words(result.to_html())


def test_rough_bounds_are_marked_wherever_they_show(result):
    case = judged(result, placebo=ROUGH, rolling=NOT_FOUND)
    assert "(rough 95% interval +2.0% to +25.0%)" in answer(case)
    assert "no (rough)" in printed(case)
    assert all(figure.detail.startswith("Rough 95% range") for figure in opening.figures(case))
    assert "placebo (headline, rough)" in str(case.chart("intervals").figure)


def test_a_lift_without_an_upper_end_says_so(result):
    assert "(95% interval +100.0% or more)" in answer(judged(result, placebo=(0.5, 1.2)))


def test_a_randomized_test_is_not_told_that_it_may_be_confounded(result):
    case = judged(result, settings=AUTO | {"design": "randomized"}, combined=FOUND)
    seen = words(case.to_html())
    assert "Chance chose the treated units" in seen
    assert "it clears the sampling error" in seen
    assert not re.search("experiment|nothing else changed", seen)


def test_only_the_default_estimator_is_pointed_to_auto(result):
    assert repr(result).count("estimator: auto") == 1
    assert "estimator: auto" not in repr(judged(result, settings={"estimator": "sdid"}, rolling=FOUND))


def test_a_routine_warning_does_not_lower_the_grade(result):
    note = Finding("filled_with_zero", "Filled with zero.", "note")
    assert trust(judged(result, [note, "Odd."], rolling=FOUND)).concerns == ["Odd."]
    assert trust(judged(result, [note], rolling=FOUND)).label == "Yes"


def test_auto_says_what_it_used_and_its_bands_are_the_headlines(study, campaign):
    result = study.replace(estimator="auto").fit(campaign, progress=False)
    seen, total = words(result.to_html()), result.total_interval
    assert all(f"`{name}`" in text.used(result) for name in result.diagnostics["used"])
    assert text.used(result) in printed(result)
    assert f"Both, added as squares ±{total.critical_value:,.0f}" in seen
    assert "Effective donors" in seen
    band = result.chart("cumulative").figure["data"][0]["y"]
    assert band[len(band) // 2 - 1 :][:2] == pytest.approx([total.low, total.high], rel=1e-6)
    gap = result.chart("gap").figure
    assert gap["data"][0]["x"][0] < str(campaign["launched"].min())


def test_germanys_rank_stands_beside_its_interval(public_data):
    study = Study(unit="country", time="year", outcome="gdp", treated="West Germany", onset=1990)
    path = public_data / "classic" / "germany.csv"
    assert "`checks: [ranks, leave_one_out]`" in printed(study.fit(path, progress=False))
    result = study.replace(checks="ranks,leave_one_out").fit(path, progress=False)
    assert "ranks first of 17 (p = 0.059)" in answer(result)
    assert opening.headline(result) == "No clear effect on gdp, though the gap ranks first of 17"
    assert "checks:" not in printed(result)


def test_the_plots_of_the_checks_are_on_one_scale(study):
    result = study.replace(checks="ranks,leave_one_out").fit(example_campaign(2, 8, 20), progress=False)
    own = result.ranks.query("treated")["rank"].astype(int).tolist()
    assert f"the treated gaps rank {own[0]}, {own[1]} of 10" in answer(result)
    assert len(result.chart("ranks").to_plotly().data) == 10
    counted = int((result.trajectory["treated_units"] > 0).sum())
    totals = [sum(line.y[-counted:]) for line in result.chart("leave_one_out").to_plotly().data]
    expected = [*result.leave_one_out["total_effect"], result.total_effect]
    assert sorted(totals) == pytest.approx(sorted(expected), rel=1e-5)


def test_the_top_quotes_a_warning_to_its_first_full_stop_outside_a_name(result):
    warning = "The model's fit of 'St. Louis' is 0.5 off. Add donors."
    assert trust(judged(result, [warning], rolling=FOUND)).concerns == [warning.removesuffix(" Add donors.")]


@pytest.mark.parametrize("wild", [(-40, 0.9), (-0.1, 3)], ids=["far", "open"])
def test_one_wild_interval_does_not_flatten_the_others(result, wild):
    figure = judged(result, placebo=FOUND, studentized=wild, rolling=NOT_FOUND).chart("intervals").figure
    (left, right), (tame, cut, _) = figure["layout"]["xaxis"]["range"], figure["data"]
    assert tame["x"][2] - tame["x"][0] > (right - left) / 3
    assert left < cut["x"][0] < cut["x"][2] < right
    assert cut["marker"]["size"][2] > 0 == tame["marker"]["size"][2]


def test_segments_of_format_1_read_as_those_of_today(result):
    def old(name):
        frame = result._load(name)
        added = ["verdict", "total_low", "total_high", "lift_low", "lift_high", "rough"]
        return frame.assign(**dict.fromkeys(added)) if name == "intervals" else frame

    shown = ["name", "effect", "range", "verdict"]
    assert segment_rows(replace(result, _load=old))[shown].to_dict() == segment_rows(result)[shown].to_dict()
