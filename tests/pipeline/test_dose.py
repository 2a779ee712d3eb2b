"""`dose`: the lift by band, its trend, and the doses that are refused."""

import numpy as np
import pandas as pd
import pytest

import backdate
from backdate import InputError
from backdate.panel.assembly.doses import band_starts
from tests.helpers import assert_same_result
from tests.pipeline.portfolios import portfolio

BASE = backdate.example_campaign(lift=0.0)
AFTER = BASE["week"] >= BASE["launched"]
DISCOUNT = 5.0 + 5 * (BASE["store"].factorize()[0] % 3)
PANEL = BASE.assign(discount=DISCOUNT, sales=BASE["sales"] * (1 + 0.02 * DISCOUNT * AFTER))
PLAIN = backdate.Study(unit="store", time="week", outcome="sales", onset_column="launched", estimator="auto")
STUDY = PLAIN.replace(dose="discount")


def fit(study=STUDY, panel=PANEL, **options):
    return study.fit(panel, progress=False, **options)


@pytest.fixture(scope="module")
def result():
    return fit()


def test_a_planted_slope_is_recovered(result):
    bands = result.dose_response
    assert bands["dose"].tolist() == [5, 10, 15]
    assert bands["n_treated"].sum() == result.n_treated
    assert ((bands["lift_low"] < 0.02 * bands["dose"]) & (0.02 * bands["dose"] < bands["lift_high"])).all()
    assert bands["slope_low"][0] < 0.02 < bands["slope_high"][0] < 0.03
    assert bands["trend"][0] == "Rise"
    assert "The lift rises with discount" in repr(result)
    assert "The lift by dose" in result.to_html()


def test_a_flat_lift_has_no_trend_where_larger_stores_got_more():
    size = BASE["sales"].where(~AFTER).groupby(BASE["store"]).transform("mean")
    flat = fit(panel=BASE.assign(discount=size, sales=BASE["sales"] * (1 + 0.2 * AFTER)))
    assert flat.dose_response["trend"].tolist() == ["No clear trend"] * 5


def test_bands_are_judged_as_segments_are_and_change_nothing_else(result):
    split = fit(PLAIN.replace(segment_by="discount"))
    segments = split.segments.query("segment != 'all'").sort_values("lift")
    for column in ("lift", "lift_low", "lift_high"):
        assert result.dose_response[column].tolist() == pytest.approx(segments[column].tolist())
    assert result.interval.high == pytest.approx(split.interval.high)
    assert result.segments["segment"].tolist() == ["all"]


def test_stores_of_one_cluster_are_not_taken_for_independent_evidence():
    district = BASE["store"].factorize()[0] % 6
    lift = np.array([0.0, 0.3, 0.0, 0.4, 0.1, 0.5])[district]
    panel = BASE.assign(district=district, discount=district, sales=BASE["sales"] * (1 + lift * AFTER))
    alone, clustered = (fit(STUDY.replace(cluster_by=by), panel).dose_response for by in (None, "district"))
    assert (alone["trend"][0], clustered["trend"][0]) == ("Rise", "No clear trend")


def test_the_dose_may_turn_on_at_the_onset_or_come_with_the_assignments(result):
    plan = PANEL.dropna(subset="launched").drop_duplicates("store")[["store", "launched", "discount"]]
    assigned = STUDY.replace(onset_column=None, assignments=plan.rename(columns={"launched": "onset"}))
    for other in (
        fit(panel=PANEL.assign(discount=DISCOUNT * AFTER)),
        fit(assigned, PANEL.drop(columns="discount")),
    ):
        assert other.dose_response.drop(columns="run_id").equals(result.dose_response.drop(columns="run_id"))


def test_a_stored_run_is_judged_again(result, tmp_path):
    fit(output=tmp_path)
    stored = backdate.load_run(tmp_path)
    assert_same_result(stored.rebootstrap(), result, frames=["dose_response"])
    assert (
        stored.rebootstrap(alpha=0.2).dose_response["slope_low"] > result.dose_response["slope_low"]
    ).all()


@pytest.mark.parametrize(
    ("doses", "words"),
    [
        (PANEL["sales"], "varies after the onset .* such as usage"),
        (7, "is 7 for every treated unit"),
        ("deep", "is not a number for 60 treated units"),
        (np.where(DISCOUNT == 5, np.nan, DISCOUNT), "has no value from the onset on"),
    ],
    ids=["usage", "constant", "text", "blank"],
)
def test_a_dose_that_cannot_serve_is_refused(doses, words):
    with pytest.raises(InputError, match=words):
        fit(panel=PANEL.assign(discount=doses))


def test_a_customer_who_stopped_buying_does_not_get_the_untreated_dose():
    gone = AFTER & (PANEL["store"] == PANEL["store"][AFTER].iloc[0])
    assert fit(STUDY.replace(missing="zero"), PANEL[~gone]).n_treated == 60
    with pytest.raises(InputError, match="has no value from the onset on for 1 treated unit"):
        fit(STUDY.replace(missing="zero"), PANEL.assign(discount=DISCOUNT * AFTER)[~gone])


def test_an_unknown_column_and_together_are_refused():
    with pytest.raises(InputError, match=r"no column 'discont' for `dose`. Did you mean 'discount'"):
        fit(STUDY.replace(dose="discont"))
    with pytest.raises(InputError, match="has no doses"):
        STUDY.replace(together=True)


@pytest.mark.parametrize(
    ("doses", "starts"),
    [(range(100), (0, 20, 40, 60, 80)), ([0] * 60 + [*range(1, 41)], (0, 1, 11, 21, 31)), (range(8), (0, 4))],
)
def test_bands_are_even_and_keep_equal_doses_together(doses, starts):
    assert band_starts(pd.Series(doses)) == starts


def with_launches():
    """`offer` gives one point of lift for each point of discount, on top of its own 15%."""
    panel, table, _ = portfolio(units=400)
    table["discount"] = np.where(table["launch"] == "offer", 5.0 * (table.index % 3), np.nan)
    discount = panel["unit"].map(table.dropna().set_index("unit")["discount"]).fillna(0)
    panel["outcome"] *= 1 + 0.01 * discount * panel["time"].between(20, 27)
    return panel, table


def test_a_dose_of_launches_is_measured_beside_the_other_launches():
    panel, table = with_launches()
    found = fit(backdate.Study(launches=table, estimator="auto", dose="discount"), panel)
    bands = found.dose_response
    assert bands["lift"].tolist() == pytest.approx(1.15 * (1 + 0.01 * bands["dose"]) - 1, abs=0.02)
    assert (bands["trend"][0], bands["slope_low"][0] < 0.0115 < bands["slope_high"][0]) == ("Rise", True)
    assert found.launches["launch"].tolist() == ["mail", "offer", "twin", "app"]
    assert found.rebootstrap().dose_response.equals(bands)
    assert "The lift by dose" in found.to_html()


def test_a_dose_that_changes_while_a_launch_runs_is_refused():
    panel, table = with_launches()
    later = table.dropna().head(1).assign(onset=28, end=30, discount=99)
    with pytest.raises(InputError, match=r"changes its `dose` while the launch runs.* such as usage"):
        fit(backdate.Study(launches=pd.concat([table, later]), estimator="auto", dose="discount"), panel)


@pytest.mark.spark
def test_spark_gives_the_same_bands_at_an_interim_look(spark):
    study = STUDY.replace(decide_at="2026-06-01", cluster_by="region")
    assert_same_result(fit(study, engine="spark"), fit(study), frames=["dose_response", "segments"])
