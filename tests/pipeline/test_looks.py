"""`decide_at`: interim looks, the last one, and runs that come after it."""

import pandas as pd
import pytest

import backdate
from backdate import InputError
from backdate.panel.looks import Look
from backdate.pipeline.run import load_panel

PANEL = backdate.example_campaign(lift=0.06)
ONSET = PANEL["launched"].min()
WEEKS = [f"{ONSET + pd.Timedelta(weeks=weeks):%Y-%m-%d}" for weeks in range(-1, 10)]
"""By the number of the look."""
PLAIN = backdate.Study(
    unit="store", time="week", outcome="sales", onset_column="launched", estimator="auto", segment_by="region"
)
STUDY = PLAIN.replace(decide_at=WEEKS[9])


def fit(study, look):
    return study.replace(as_of=WEEKS[look]).fit(PANEL, progress=False)


@pytest.mark.parametrize("looks", [1, 2, 12, 365])
def test_the_looks_spend_alpha_once(looks):
    assert sum(Look(number, looks).share for number in range(1, looks + 1)) == pytest.approx(1)


def test_an_interim_look_is_judged_at_its_share_of_alpha():
    found, strict = fit(STUDY, 4), fit(PLAIN.replace(alpha=0.01 / 8), 4)
    for table, bound in (("segments", "low"), ("contrasts", "low"), ("event_study", "cumulative_low")):
        pd.testing.assert_series_equal(getattr(found, table)[bound], getattr(strict, table)[bound])
    assert found.interval.p_value == pytest.approx(40 * strict.interval.p_value)
    assert found.rebootstrap().interval == found.interval
    shown = found.to_dict()
    assert f"interim look, number 4 of 9: the decision is due at {WEEKS[9]}" in shown["answer"]
    assert (shown["interim"], shown["total_boundary"]) == (True, found.total_interval.critical_value)
    assert "interim look 4 of 9" in found.to_html()


def test_the_last_look_is_little_wider_and_later_runs_repeat_it():
    last, single, late = fit(STUDY, 9), fit(PLAIN, 9), fit(STUDY, 10)
    assert 1 < last.interval.critical_value / single.interval.critical_value < 1.15
    assert (last.to_dict()["interim"], last.warnings) == (False, single.warnings)
    assert late.interval == last.interval
    assert late.findings["code"].tolist() == ["decision_past"]


def test_the_bootstrap_draws_enough_for_a_strict_look():
    found = fit(STUDY.replace(estimator="sc", segment_by=None, replicates=100, max_shift=4), 2)
    assert found.interval.low is not None
    assert "few_placebos" in found.findings["code"].tolist()  # 240 cannot show a level of 1 in 800


def series(times):
    return pd.DataFrame([(unit, time, 1.0 + at) for unit in "abc" for at, time in enumerate(times)]).set_axis(
        ["unit", "time", "outcome"], axis=1
    )


@pytest.mark.parametrize(
    ("times", "onset", "settings", "look"),
    [
        (range(1, 9), 7, {"decide_at": 12}, Look(2, 6)),
        (range(1, 9), 7, {"decide_at": 8}, Look(2, 2)),
        (range(1, 9), 7, {"decide_at": 7}, Look(1, 1)),
        (
            pd.date_range("2024-06-01", "2025-01-01", freq="MS"),
            "2024-12-01",
            {"decide_at": "2025-03"},
            Look(2, 4),
        ),
        (
            pd.date_range("2024-06-30", "2025-01-31", freq="ME"),
            "2024-12-31",
            {"decide_at": "2025-03-31"},
            Look(2, 4),
        ),
        (
            pd.date_range("2024-01-01", periods=8, freq="7D"),
            "2024-02-12",
            {"decide_at": "2024-03-03"},
            Look(2, 3),
        ),
        (
            pd.date_range("2024-01-01", periods=59),
            "2024-02-12",
            {"decide_at": "2024-02-26", "frequency": "week"},
            Look(2, 3),
        ),
        (
            pd.date_range("2024-01-01", periods=70),
            "2024-02-12",
            {"decide_at": "2024-02-26", "frequency": "week"},
            Look(3, 3),
        ),
    ],
)
def test_looks_are_counted_in_the_panels_periods(times, onset, settings, look):
    assert (
        load_panel(backdate.Study(treated="a", onset=onset, **settings), series(times)).overview.look == look
    )


@pytest.mark.parametrize(
    ("due", "words"),
    [
        (WEEKS[0], "before any effect can be measured"),
        ("1999-01-01", "before the first period"),
        ("soon", "not a time"),
    ],
)
def test_a_date_that_cannot_serve_is_refused(due, words):
    with pytest.raises(InputError, match=f"`decide_at` is .*{words}"):
        PLAIN.replace(decide_at=due).fit(PANEL, progress=False)
