import json
import pickle

import numpy as np
import pandas as pd
import pytest
from mlflow import MlflowClient

import backdate
from backdate import InputError, Study
from backdate.cli import job, main
from backdate.fitting import tuning
from backdate.fitting.locally import LocalBlocks
from tests.pipeline.portfolios import PLAN, portfolio

PANEL, TABLE, TRUTH = portfolio()
UNITS = PANEL["unit"].unique()


def fit(table=TABLE, panel=PANEL, **settings):
    settings = {"estimator": "auto", "design": "randomized", "launches": table} | settings
    return Study(**settings).fit(panel, progress=False)


def rows_of(units, launch, onset, end=None):
    return pd.DataFrame({"unit": units, "launch": launch, "onset": onset, "end": end})


def plus(*rows):
    return pd.concat([TABLE, *rows], ignore_index=True)


def lifted(units, first, last, lift, panel=PANEL):
    under = panel["unit"].isin(units) & panel["time"].between(first, last)
    return panel.assign(outcome=panel["outcome"] * np.where(under, 1 + lift, 1))


def assert_recovers(result, truth=TRUTH):
    """Within two half-widths, which are themselves small beside the effects."""
    found = result.launches.set_index("launch").loc[truth.index]
    half_width = (found["total_high"] - found["total_low"]) / 2
    assert (abs(found["total_effect"] - truth) < 2 * half_width).all()
    assert (half_width < truth.abs().max() / 5).all()
    assert result.launches["total_effect"].sum() == pytest.approx(result.total_effect)


def codes(result):
    return set(result.findings["code"])


@pytest.fixture(scope="module")
def result():
    return fit(TABLE.assign(spend=20.0))


def test_each_launch_gets_its_own_effect_and_the_parts_add_up(result):
    assert_recovers(result)
    table = result.launches.set_index("launch")
    assert table["verdict"].to_dict() == {
        "mail": "Rise",
        "offer": "Rise",
        "twin": "No clear effect",
        "app": "Fall",
    }
    np.testing.assert_allclose(table["lift"], [lift for _, _, lift in PLAN.values()], atol=0.015)
    assert table["n_treated"].to_dict() == TABLE.groupby("launch").size().to_dict()
    assert result.total_interval.low < TRUTH.sum() < result.total_interval.high
    for frame, column in (
        (result.unit_effects, "gap_sum"),
        (result.trajectory, "gap"),
        (result.event_study, "gap"),
    ):
        assert frame[column].sum() == pytest.approx(result.total_effect)
    assert result.trust == "yes"


def test_launches_that_start_together_share_the_gaps_as_solved_by_hand():
    """Among flat units of 100, A alone gives 10, B alone 20, and both 35.

    With half the weight on the pair, a + (a + b) / 2 = 10 + 35 / 2 and b + (a + b) / 2 = 20 + 35 / 2, so a = 11.25.
    """
    panel = pd.DataFrame({"unit": np.repeat(UNITS[:20], 9), "time": np.tile(range(9), 20), "outcome": 100.0})
    for unit, lift in zip(UNITS, (0.1, 0.2, 0.35), strict=False):
        panel = lifted([unit], 8, 8, lift, panel)
    table = pd.concat([rows_of(UNITS[[0, 2]], "A", 8), rows_of(UNITS[[1, 2]], "B", 8)])
    np.testing.assert_allclose(fit(table, panel).launches["total_effect"], [22.5, 42.5])


def test_a_launch_returns_its_effect_over_the_sum_of_its_rows_spend(result):
    table = result.launches
    np.testing.assert_allclose(table["return_on_spend"], table["total_effect"] / (20 * table["n_treated"]))
    assert table["clears_break_even"].tolist() == [True, True, False, False]
    assert result.spend == 20 * len(TABLE)


def test_the_sum_has_no_return_while_a_launch_lacks_its_spend():
    found = fit(TABLE.assign(spend=np.where(TABLE["launch"] == "mail", np.nan, 20)))
    assert found.spend is None
    assert "launch_lacks_spend" in codes(found)
    assert found.launches["return_on_spend"].notna().tolist() == [False, True, True, True]


def test_a_launch_that_is_still_running_does_not_settle_its_break_even():
    found = fit(TABLE.assign(spend=1.0, end=TABLE["end"].replace(33, 43)))
    app = found.launches.iloc[-1]
    assert app["counted_share"] == 0.5
    assert pd.isna(app["clears_break_even"])
    assert found.clears_break_even is None
    assert "spend_unmatched" in codes(found)


@pytest.mark.parametrize("delay", [0, 1])
def test_launches_on_the_same_units_at_once_are_reported_jointly(delay):
    mail = TABLE[TABLE["launch"] == "mail"]
    found = fit(plus(rows_of(mail["unit"][1:], "flyer", 16 + delay, 23)))
    table = found.launches.set_index("launch")
    joint = table.loc["flyer", "part_of"]
    assert set(joint.split(" + ")) == {"mail", "flyer"}
    assert "jointly" in table.loc[joint, "reason"]
    assert table.loc[["mail", "flyer"], "total_effect"].isna().all()
    assert_recovers(found, TRUTH.rename({"mail": joint}))


def test_launches_that_cannot_be_measured_get_a_reason_and_the_rest_go_on():
    panel, table, truth = portfolio(units=400)
    units = panel["unit"].unique()
    old = table["unit"][table["launch"] == "mail"].tolist()[::2] + units[:30].tolist()
    others = [
        rows_of(old, "old", -5, 17),
        rows_of(units[:2], "tiny", 30, 33),
        rows_of(units, "everyone", 12, 14),
        rows_of(units[:50], "next", 60, 70),
    ]
    found = fit(pd.concat([table, *others]), lifted(old, 0, 17, 0.3, panel))
    reasons = found.launches.set_index("launch")["reason"].dropna()
    words = {"old": "before the data", "everyone": "stayed out", "tiny": "too small", "next": "too late"}
    assert list(reasons.index) == list(words)
    assert all(words[name] in reasons[name] for name in words)
    assert_recovers(found, truth)  # half of `mail` loses the old launch's 30% two periods in
    assert "sum over 4 of 8 launches" in found.to_dict()["answer"]


def test_a_rollout_that_reaches_everyone_counts_only_while_some_wait():
    panel, onsets = PANEL[PANEL["time"] < 16], np.resize([8, 10, 13], len(UNITS))
    for onset in set(onsets):
        panel = lifted(UNITS[onsets == onset], onset, 99, 0.2, panel)
    found = fit(rows_of(UNITS, "rollout", onsets), panel)
    assert found.lift == pytest.approx(0.2, abs=0.015)
    assert found.trajectory["period_index"].tolist() == list(range(8, 13))


@pytest.mark.parametrize(
    "settings",
    [
        {"design": "targeted"},
        {"estimator": "regression"},
        {"donors_by": "half"},
        {"covariates": ["half"]},
        {"cluster_by": "store"},
    ],
    ids=str,
)
def test_it_works_with_other_settings(settings):
    number = PANEL["unit"].str[1:].astype(int)
    assert_recovers(fit(panel=PANEL.assign(half=number % 2, store=number % 60), **settings))


def test_a_rate_and_a_log_give_the_planted_lifts():
    lifts, visits = (
        [lift for _, _, lift in PLAN.values()],
        np.random.default_rng(1).integers(5, 50, len(PANEL)),
    )
    rate = fit(panel=PANEL.assign(outcome=PANEL["outcome"] * visits, visits=visits), denominator="visits")
    log = fit(panel=PANEL.assign(outcome=np.log(PANEL["outcome"])), logged=True)
    assert "denominator_moved" not in codes(rate)
    for found in (rate, log):
        np.testing.assert_allclose(found.launches["lift"], lifts, atol=0.02)
        assert found.launches["total_effect"].sum() == pytest.approx(found.total_effect)
        assert "All together" in repr(found)


def test_a_denominator_that_the_launches_moved_gets_a_warning():
    assert "denominator_moved" in codes(
        fit(panel=PANEL.assign(orders=PANEL["outcome"] / 9), outcome="orders", denominator="outcome")
    )


def test_another_outcome_gets_the_sum_that_it_would_get_alone(result):
    found = fit(
        TABLE.assign(spend=20.0), PANEL.assign(double=2 * PANEL["outcome"]), guardrails={"double": -0.02}
    )
    other = found.rebootstrap(alpha=0.1).outcomes.iloc[1]
    assert other["total_effect"] == pytest.approx(2 * result.total_effect)
    assert other["guardrail"] == "held"
    assert 'id="outcomes"' in found.to_html()


def test_an_interim_look_has_the_ranges_of_its_share_of_alpha(result):
    found, looks = fit(decide_at=45), 45 - 16 + 1
    expected = result.rebootstrap(alpha=0.05 * 0.2 / (looks - 1))
    np.testing.assert_allclose(found.launches["total_low"], expected.launches["total_low"])
    assert found.interval.low == pytest.approx(expected.interval.low)
    assert "interim_look" in codes(found)


def test_holes_cost_only_their_own_cells():
    found = fit(panel=PANEL.sample(frac=0.8, random_state=0))
    np.testing.assert_allclose(found.launches["lift"], [lift for _, _, lift in PLAN.values()], atol=0.02)
    np.testing.assert_allclose(found.launches["counted_share"], 0.8, atol=0.06)


@pytest.mark.parametrize(
    ("settings", "periods"),
    [
        ({"cooldown": 2}, [10, 10, 8, 8]),
        ({"horizon": 3}, [3] * 4),
        ({"design": "self_selected"}, [7, 7, 5, 5]),
    ],
)
def test_the_periods_that_count(settings, periods):
    table = fit(**settings).launches
    assert (table["periods"] / table["n_treated"]).tolist() == periods


def test_shocks_that_clusters_share_widen_the_range():
    store = PANEL["unit"].str[1:].astype(int) % 20
    shocks = np.random.default_rng(2).normal(0, 0.1, (20, 36))
    panel = PANEL.assign(store=store, outcome=PANEL["outcome"] * (1 + shocks[store, PANEL["time"]]))[
        PANEL["time"] < 16
    ]
    table = rows_of(UNITS[np.arange(len(UNITS)) % 20 < 6], "signs", 12, 15)
    alone, clustered = (fit(table, panel, cluster_by=name).total_interval for name in (None, "store"))
    assert clustered.critical_value > 1.5 * alone.critical_value
    assert clustered.low < 0 < clustered.high
    assert (
        "one group" in fit(rows_of(UNITS[::20], "signs", 12, 15), panel, cluster_by="store").interval.reason
    )


def test_a_start_that_took_a_visit_withholds_the_verdict():
    visits = np.random.default_rng(3).random(len(PANEL)) < 0.5
    panel = PANEL.assign(outcome=PANEL["outcome"] * visits)[PANEL["time"] < 16]
    table = rows_of(panel.query("time == 12 and outcome > 0")["unit"][::2], "app", 12, 15)
    assert "launch_took_a_visit" in codes(found := fit(table, panel, design=None))
    assert found.trust == "unproven"
    assert fit(table, panel, design="self_selected").launches["verdict"].tolist() == ["No clear effect"]


@pytest.mark.parametrize("holes", [0, 0.3])
def test_a_pool_beyond_the_sample_takes_few_passes_and_gets_the_same_answer(holes, monkeypatch):
    panel, table, _ = portfolio(units=1500)
    panel, table = (
        panel.sample(frac=1 - holes, random_state=0),
        table.assign(onset=table["onset"] - table.index % 4),
    )
    whole, passes, over_donors = fit(table, panel).launches, [], LocalBlocks.over_donors
    monkeypatch.setattr(tuning, "MOST_SAMPLED", 500)
    monkeypatch.setattr(LocalBlocks, "over_donors", lambda *given: passes.append(1) or over_donors(*given))
    sampled = fit(table, panel).launches
    assert 3 <= len(passes) <= 6 < table["onset"].nunique()
    assert (abs(sampled["total_effect"] - whole["total_effect"]) < whole["standard_error"] / 2).all()
    np.testing.assert_allclose(sampled["standard_error"], whole["standard_error"], rtol=0.1)


def flights():
    """Four stores of sixteen have +10% in two flights of three weeks."""
    panel = PANEL[PANEL["unit"].isin(UNITS[:16]) & (PANEL["time"] < 16)]
    on = panel["unit"].isin(UNITS[:4]) & panel["time"].isin([8, 9, 10, 13, 14, 15])
    panel = panel.assign(on=on.astype(int), outcome=panel["outcome"] * (1 + 0.1 * on), cost=2.0 * on)
    return panel, pd.concat([rows_of(UNITS[:4], "tv", 8, 10), rows_of(UNITS[:4], "tv", 13, 15)])


@pytest.mark.parametrize(
    "label", [str, lambda at: f"{2020 + at // 4}Q{at % 4 + 1}", lambda at: f"{at + 10}/03/2024"]
)
def test_a_flag_that_switches_off_and_on_and_assignments_with_several_rows_are_flights(label):
    panel, table = flights()
    panel, table = (
        panel.assign(time=panel["time"].map(label)),
        table.assign(onset=table["onset"].map(label), end=table["end"].map(label)),
    )
    expected = fit(table, panel)
    flagged = fit(None, panel, treated_column="on", spend="cost")
    assigned = fit(None, panel, assignments=table.drop(columns="launch"))
    assert expected.launches["periods"].tolist() == [24]
    assert expected.lift_interval.low < 0.1 < expected.lift_interval.high
    assert flagged.total_effect == assigned.total_effect == pytest.approx(expected.total_effect)
    assert flagged.spend == 48


def test_a_study_that_cannot_have_flights_says_what_can():
    panel, table = flights()
    found = Study(treated_column="on").fit(panel, progress=False)
    assert "`estimator: auto`" in found.findings.set_index("code").loc["treatment_in_flights", "message"]
    assert fit(None, panel, treated_column="on", horizon=3).launches.empty
    with pytest.raises(InputError, match=r"more than one onset.*needs `estimator: auto`"):
        Study(assignments=table.drop(columns="launch")).fit(panel, progress=False)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (plus(rows_of(["u0003"], "late", 9, 7)), r"\(unit 'u0003', launch 'late'\) ends before it starts"),
        (plus(rows_of(["u0003"], None, 9)), "names no launch"),
        (plus(rows_of([None], "late", 9)), "names no unit"),
        (plus(rows_of(["u0003"], "late", None)), "has no onset"),
        (plus(rows_of(["u0003"], "late", "soon")), "'soon', which cannot be read"),
        (TABLE.drop(columns="launch"), "lacks the column 'launch'"),
        (TABLE.assign(unit="x" + TABLE["unit"]), "not found in column 'unit'"),
        (TABLE.assign(unit=TABLE["unit"].str.upper()), "spells in another way"),
        (TABLE.assign(spend="lots"), "'lots', which `spend` cannot add up"),
        (TABLE.assign(onset=0), "No launch can be measured.*began before the data"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_table_gets_a_clear_message(table, message):
    with pytest.raises(InputError, match=message):
        fit(table)
    assert any(each.severity == "error" for each in Study(launches=table, estimator="auto").validate(PANEL))


def test_an_unknown_unit_is_named_and_the_rest_go_on(result):
    found = fit(plus(rows_of(["stranger"], "mail", 16, 23)))
    assert any("'stranger'" in warning for warning in found.warnings)
    assert found.total_effect == result.total_effect


@pytest.mark.parametrize(
    "settings",
    [
        {"estimator": "sc"},
        {"estimator": "sdid"},
        {"segment_by": "region"},
        {"end": 30},
        {"anticipation": 1},
        {"together": True},
        {"checks": "ranks"},
        {"intervals": "placebo"},
        {"donors": "never_treated"},
    ],
    ids=str,
)
def test_what_cannot_go_with_launches_is_refused(settings):
    with pytest.raises(InputError, match="`launches`"):
        Study(**{"launches": TABLE, "estimator": "auto"} | settings)


def test_planning_refuses_launches():
    with pytest.raises(InputError, match="one launch at a time"):
        Study(launches=TABLE, estimator="auto").backtest(PANEL, progress=False)


def test_it_is_judged_again_without_a_fit(result):
    looser = pickle.loads(pickle.dumps(result)).rebootstrap(alpha=0.2, break_even=100)
    assert (looser.launches["total_low"] > result.launches["total_low"]).all()
    assert looser.interval.low > result.interval.low
    assert not looser.launches["clears_break_even"].any()
    pd.testing.assert_frame_equal(looser.rebootstrap(alpha=0.05, break_even=1).launches, result.launches)


def test_the_page_shows_the_portfolio_and_keeps_names_as_text():
    found = fit(TABLE.assign(launch=TABLE["launch"].replace("mail", "<img src=x>")))
    page = found.to_html()
    assert all(f'<figure id="{name}"' in page for name in ("launches", "calendar", "overlap"))
    assert "<img src=x>" not in page
    assert "shares add up to the total" in page
    offer, twin = (set(TABLE["unit"][TABLE["launch"] == name]) for name in ("offer", "twin"))
    shares = found.chart("overlap").figure["data"][0]["z"]
    assert shares[2][1] == pytest.approx(len(offer & twin) / len(twin))


def test_the_job_and_the_command_store_a_run_that_opens_again(result, tmp_path, capsys):
    PANEL.to_csv(tmp_path / "panel.csv", index=False)
    TABLE.assign(spend=20).to_csv(tmp_path / "plan.csv", index=False)
    (tmp_path / "review.yml").write_text("{data: panel.csv, launches: plan.csv, estimator: auto}")
    output = str(tmp_path / "out")
    for _ in range(2):  # the job's retry replaces its run
        job.main(["--study", str(tmp_path / "review.yml"), "--output", output, "--run-date", "monday"])
    assert "All together" in capsys.readouterr().out
    main(["run", str(tmp_path / "review.yml"), "--design", "randomized", "--output", output, "--json"])
    printed, stored = json.loads(capsys.readouterr().out), backdate.load_run(output)
    assert [row["launch"] for row in printed["launches"]] == list(PLAN)
    pd.testing.assert_frame_equal(
        stored.launches.drop(columns="run_id"), result.launches.drop(columns="run_id")
    )
    assert stored.to_dict() == printed
    assert repr(stored) == repr(result)
    assert 'id="overlap"' in stored.to_html()
    assert len(backdate.load_run(output, "review-run-monday").launches) == len(PLAN)
    (logged, *_) = MlflowClient(f"sqlite:///{output}/mlflow.db").search_runs(["1"])
    assert logged.data.metrics["launches.1.total_effect"] == stored.launches["total_effect"][1]
