import re

import pytest

from backdate import Study, example_campaign

pytestmark = pytest.mark.browser

USUAL = [
    "trajectory",
    "gap",
    "cumulative",
    "segments",
    "unit_effects",
    "donors",
    "intervals",
    "placebo",
    "backdating",
]
MARKUP = "<b>x</b>&lt;%{y}$a$"
SCRIPT = "</script><img src=x onerror=alert(1)>{{7*7}}\"'"

_DRAWN = """figures => figures
    .filter(figure => [...figure.querySelectorAll('.js-line, .point path, path.point')]
        .some(mark => mark.getBoundingClientRect().width > 3))
    .map(figure => figure.id)"""


def drawn(page):
    return page.eval_on_selector_all("figure", _DRAWN)


def tooltip(page, name):
    area = page.locator(f"#{name} .nsewdrag")
    area.hover(force=True, position={"x": area.bounding_box()["width"] / 2, "y": 30})
    return page.locator(f"#{name} .hovertext").first.text_content()


def overflows(page):
    return page.evaluate("document.documentElement.scrollWidth > document.documentElement.clientWidth")


def test_every_chart_is_drawn_with_tooltips_and_fits_a_phone_and_paper(visit, result):
    page = visit(result.to_html())
    assert drawn(page) == USUAL
    assert re.search(r"2024-\d\d-\d\d.*Observed: [\d,]+", tooltip(page, "trajectory"))
    assert "region: east" in tooltip(page, "segments")
    assert 3 <= len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) <= 7

    page.set_viewport_size({"width": 340, "height": 700})
    page.wait_for_function(
        "() => [...document.querySelectorAll('.main-svg')].every(s => s.clientWidth <= 340)"
    )
    assert not overflows(page)


def test_markup_in_names_stays_text(visit):
    frame = example_campaign(4, 6, 30).rename(columns={"sales": MARKUP, "region": SCRIPT})
    frame["store"] = MARKUP + frame["store"].str[-2:]
    frame[SCRIPT] = MARKUP
    study = Study(
        unit="store", time="week", outcome=MARKUP, onset_column="launched", segment_by=SCRIPT, name=SCRIPT
    )
    page = visit(study.fit(frame, progress=False).to_html(), width=375)
    assert page.locator("main img, main b, main a, svg [style*=bold]").count() == 0
    assert MARKUP in page.title()
    assert page.locator(".eyebrow").text_content() == SCRIPT
    for name in ("donors", "unit_effects", "placebo"):
        assert MARKUP in page.locator(f"#{name} .plot").text_content()
    assert MARKUP in tooltip(page, "donors")
    assert "</script><img" in tooltip(page, "segments")
    assert not overflows(page)


def test_one_treated_unit(visit, public_data):
    study = Study(unit="State", time="Year", outcome="PacksPerCapita", treated_column="treated")
    page = visit(study.fit(public_data / "classic" / "california_prop99.csv", progress=False).to_html())
    assert set(USUAL) - set(drawn(page)) == {"segments", "unit_effects"}
    assert "-234.2" in page.locator(".tiles").text_content()  # 12 years of the published -19.514
    assert "Utah" in tooltip(page, "donors")


def test_in_a_notebook_the_page_is_drawn_and_restyles_nothing(visit, result):
    page = visit(f"<!doctype html><link rel=icon href=data:,><h1>Notebook</h1>{result._repr_html_()}")
    assert drawn(page.frames[1]) == USUAL
    assert page.evaluate("[getComputedStyle(document.body).margin, typeof Plotly]") == ["8px", "undefined"]


def test_a_chart_alone_can_be_saved_and_fits_its_notebook_frame(visit, result, tmp_path):
    chart = result.chart("segments")
    chart.save(tmp_path / "chart.html")
    assert (tmp_path / "chart.html").read_text(encoding="utf-8") == chart.to_html()
    frame = visit(f"<!doctype html><link rel=icon href=data:,>{chart._repr_html_()}").frames[1]
    assert drawn(frame) == ["chart"]
    assert frame.evaluate("document.documentElement.scrollHeight <= innerHeight")


def test_the_backtest_and_power_pages(visit, study, campaign):
    backtest = study.backtest(campaign, draws=10, estimators="sc", progress=False)
    page = visit(backtest.to_html(), width=375)
    assert drawn(page) == ["false_alarms", "widths", "errors"]
    assert not overflows(page)

    power = study.power(
        campaign, draws=10, durations=[4, 8], cohort_sizes=6, lifts=[0.01, 0.1], progress=False
    )
    page = visit(power.to_html(), width=375)
    assert drawn(page) == [
        varied + judge for judge in ("_readout", "", "_rolling") for varied in ("duration", "cohort_size")
    ]
    assert not overflows(page)
    assert [trace.name for trace in power.chart().to_plotly().data] == ["4 periods", "8 periods"]
    assert backtest.chart("widths").to_plotly().data
