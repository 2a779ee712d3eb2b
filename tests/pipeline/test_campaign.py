"""A campaign as it really ran: its dates, its money, its rates and its logs."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

from backdate import InputError, Study, load_run
from backdate.settings import ESTIMATORS
from tests.helpers import assert_same_result, command, factor_outcomes, long_frame, nnls_gaps

OUTCOMES = factor_outcomes(36, 48, seed=4)
FRAME = long_frame(OUTCOMES, [36, 36, 36])
STUDY = Study(onset_column="onset", max_shift=4, replicates=200)
every_estimator = pytest.mark.parametrize("estimator", ESTIMATORS)


def fit(frame=FRAME, **settings):
    return STUDY.replace(**settings).fit(frame, progress=False)


def planted(effect, first, last, frame=FRAME):
    during = frame["onset"].notna() & frame["time"].between(first, last)
    return frame.assign(outcome=frame["outcome"] + effect * during)


def bounds(found):
    return [found.estimate, found.low, found.high]


def gaps(cut, outcomes=OUTCOMES):
    return np.array([nnls_gaps(unit, outcomes[3:], cut) for unit in outcomes[:3]])


@every_estimator
def test_an_end_with_a_cooldown_counts_what_a_horizon_would(estimator):
    ended, cut = fit(estimator=estimator, end=39, cooldown=2), fit(estimator=estimator, horizon=6)
    assert bounds(ended.interval) == pytest.approx(bounds(cut.interval))
    periods = ended.phases.groupby("phase")["period_index"].agg(list).to_dict()
    assert periods == {"campaign": [36, 37, 38, 39], "cooldown": [40, 41], "after": list(range(42, 48))}


def test_sales_pulled_forward_show_after_the_end():
    result = fit(planted(-2, 40, 47, planted(4, 36, 39)), end=39)
    by_phase = result.phases.groupby("phase")["gap"].sum()
    assert result.total_effect == pytest.approx(by_phase["campaign"]) == gaps(36)[:, 36:40].sum() + 48
    assert by_phase["after"] == pytest.approx(gaps(36)[:, 40:].sum() - 48)


def test_each_unit_has_its_own_end_in_the_panel_or_the_plan():
    ends = {"u000": 38, "u001": 44}
    wanted = gaps(36)[0, 36:39].sum() + gaps(36)[1, 36:45].sum() + gaps(36)[2, 36:].sum()
    in_panel = fit(FRAME.assign(last=FRAME["unit"].map(ends)), end_column="last")
    plan = pd.DataFrame({"unit": ["u000", "u001", "u002"], "onset": 36, "last": [38, 44, None]})
    assert in_panel.total_effect == pytest.approx(wanted)
    assert_same_result(fit(onset_column=None, assignments=plan, end_column="last"), in_panel)


def test_an_end_names_all_the_days_it_covers():
    days = FRAME.assign(time=pd.Timestamp("2024-01-20") + pd.to_timedelta(FRAME["time"], "D"))
    result = fit(days, onset_column=None, treated="u000", onset="2024-02-25", end="2024-02")
    assert result.unit_effects["periods"].tolist() == [5]


@every_estimator
def test_what_happens_in_anticipation_changes_no_figure(estimator):
    settings = {"estimator": estimator, "anticipation": 3, "intervals": None}
    calm, stirred = fit(**settings), fit(planted(50, 33, 35), **settings)
    for name, found in calm.intervals.items():
        assert bounds(stirred.intervals[name]) == pytest.approx(bounds(found)), name
    assert stirred.phases.query("phase == 'anticipation'")["gap"].min() > 100


def test_backdated_fits_skip_as_many_periods_as_the_real_one():
    result = fit(anticipation=3)
    assert result.total_effect == pytest.approx(gaps(33)[:, 36:].sum())
    second = result._load("windows").query("scope == 'window' and shift == 2")
    assert second["gap"].item() == pytest.approx(gaps(28)[:, 31:33].sum())


@every_estimator
def test_skipped_periods_are_as_if_no_unit_had_a_row(estimator):
    skipped = fit(planted(99, 10, 12), estimator=estimator, skip_periods=[(10, 12), 40])
    absent = fit(FRAME[~FRAME["time"].isin([10, 11, 12, 40])], estimator=estimator)
    assert bounds(skipped.interval) == pytest.approx(bounds(absent.interval))


def test_spend_is_summed_over_the_counted_periods():
    frame = planted(4, 36, 47).assign(cost=2.5 * (FRAME["time"] >= FRAME["onset"]))
    result = fit(frame, spend="cost", end=39, intervals="rolling", break_even=1.1)
    total = result.total_interval
    assert result.spend == 30
    assert bounds(result.return_on_spend) == pytest.approx(np.array(bounds(total)) / 30)
    assert bounds(result.cost_per_outcome) == pytest.approx(
        [30 / total.estimate, 30 / total.high, 30 / total.low]
    )
    assert result.clears_break_even is None  # money was spent after the end too
    frame.loc[frame["time"] > 39, "cost"] = 0
    result = fit(frame, spend="cost", end=39, intervals="rolling", break_even=1.1)
    verdicts = [result.rebootstrap(break_even=needed).clears_break_even for needed in (None, 1.6, 3)]
    assert verdicts == [True, None, False]


def test_an_effect_that_may_be_zero_has_no_highest_cost():
    result = fit(spend=100)
    assert result.total_interval.low < 0 < result.total_interval.high
    assert (result.cost_per_outcome.low, result.cost_per_outcome.high) == (
        100 / result.total_interval.high,
        None,
    )
    json.dumps(result.to_dict(), allow_nan=False)


def test_the_lift_interval_is_the_total_s_over_its_own_counterfactual():
    result, observed = fit(planted(12, 36, 47)), OUTCOMES[:3, 36:].sum() + 12 * 36
    totals = np.array(bounds(result.interval)) * observed
    assert bounds(result.total_interval) == pytest.approx(totals)
    assert bounds(result.lift_interval) == pytest.approx(totals / (observed - totals))


def with_visits(visits):
    return long_frame(OUTCOMES / 1000 * visits, [36, 36, 36]).assign(visits=visits.ravel())


VISITS = np.random.default_rng(0).integers(900, 1100, OUTCOMES.shape) * np.arange(1.0, 37)[:, None] ** 2


def test_gaps_in_a_rate_are_weighted_by_its_denominator_and_zero_has_no_weight():
    visits, outcomes = VISITS.copy(), OUTCOMES.copy()
    visits[0, [5, 40]], outcomes[0, [5, 40]] = 0, np.nan
    result = fit(with_visits(visits), denominator="visits")
    assert result.total_effect == pytest.approx(np.nansum((gaps(36, outcomes) / 1000 * visits[:3])[:, 36:]))
    assert not [warning for warning in result.warnings if "missing" in warning or "moved" in warning]


@every_estimator
def test_a_launch_that_moves_the_denominator_is_named(estimator):
    visits = VISITS[::-1][np.r_[10:13, 0:10, 13:36]]
    visits[:3, 36:] *= 1.3
    visits[20, 7] = 0
    result = fit(with_visits(visits), denominator="visits", estimator=estimator)
    assert (abs(result.lift) < 0.02, result.n_donors) == (True, 33)
    assert [
        warning for warning in result.warnings if "moved the denominator, 'visits', by about +" in warning
    ]


@every_estimator
def test_a_logged_outcome_gives_a_lift_whatever_its_unit(estimator):
    frame = planted(np.log(1.2), 36, 47, FRAME.assign(outcome=np.log(FRAME["outcome"])))
    result = fit(frame, logged=True, estimator=estimator)
    in_thirties = fit(frame.assign(outcome=frame["outcome"] - np.log(30)), logged=True, estimator=estimator)
    assert result.lift == pytest.approx(np.expm1(result.mean_effect)) == pytest.approx(0.2, abs=0.02)
    assert bounds(in_thirties.lift_interval) == pytest.approx(bounds(result.lift_interval), abs=0.002)


@pytest.mark.parametrize(
    ("name", "logged", "warned"),
    [
        ("log_sales", None, True),
        ("lngdp", None, True),
        ("SalesLog", None, True),
        ("log_sales", False, False),
        ("logins", None, False),
        ("catalog", None, False),
    ],
)
def test_an_undeclared_log_is_noticed(name, logged, warned):
    result = fit(FRAME.assign(**{name: np.log(FRAME["outcome"])}), outcome=name, logged=logged)
    assert any("looks like a log" in warning for warning in result.warnings) == warned


@every_estimator
def test_together_fits_the_mean_and_counts_every_unit(estimator):
    estimator = (
        "regression" if estimator == "auto" else estimator
    )  # whose blend depends on the members' spread
    joined = fit(together=True, estimator=estimator)
    mean = fit(long_frame(np.vstack([OUTCOMES[:3].mean(axis=0), OUTCOMES[3:]]), [36]), estimator=estimator)
    assert (joined.n_treated, joined.unit_effects["unit"].item()) == (3, "u000 + u001 + u002")
    assert joined.total_effect == pytest.approx(3 * mean.total_effect)
    if estimator == "regression":
        assert bounds(joined.total_interval) == pytest.approx(bounds(fit(estimator=estimator).total_interval))
    else:
        assert bounds(joined.total_interval) == pytest.approx(3 * np.array(bounds(mean.total_interval)))
    assert (joined.lift, joined.mean_effect) == pytest.approx((mean.lift, mean.mean_effect))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"end": 30}, "ends before it starts for 3 units: 'u000'"),
        ({"end": "soon"}, "`end` has 'soon'"),
        ({"end_column": "last"}, "no column 'last'"),
        ({"cooldown": 2}, "`cooldown` counts periods after"),
        ({"spend": 0}, "`spend` must be a number above 0, or below 0"),
        ({"spend": "nothing"}, "zero or blank in all the periods that count"),
        ({"denominator": "refund"}, "'refund' of `denominator` is negative"),
        ({"skip_periods": [70]}, "has '70', but the panel, from 0 to 47, has no such period"),
        ({"skip_periods": ["12..10"]}, "neither a period"),
        ({"anticipation": 35}, "No treated unit can be fitted"),
        ({"logged": True, "spend": 5}, "no return on `spend`"),
        ({"together": True, "segment_by": "nothing"}, "cannot split"),
        ({"design": "randomized"}, "only the combined interval"),
        ({"estimator": "auto", "intervals": "scpi"}, "does not go with `estimator: auto`"),
    ],
)
def test_what_cannot_work_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        fit(FRAME.assign(refund=-1.0, nothing=0.0), **settings)


@pytest.mark.parametrize("estimator", ["sc", "auto"])
def test_flags_a_file_a_stored_run_and_a_pickle_agree(estimator, tmp_path, capsys):
    frame = planted(4, 36, 41)
    frame.to_csv(tmp_path / "panel.csv", index=False)
    settings = {
        "estimator": estimator,
        "end": 41,
        "cooldown": 1,
        "anticipation": 1,
        "spend": 20,
        "break_even": 2,
    }
    result = fit(frame, together=True, skip_periods=["3..5", 9], checks="leave_one_out", **settings)
    lines = "".join(f"{name}: {value}\n" for name, value in settings.items())
    (tmp_path / "study.yml").write_text(
        f"{lines}data: panel.csv\nonset_column: onset\nskip_periods: [3..5, 9]\n"
    )
    flags = [
        "--together",
        "--max-shift",
        "4",
        "--replicates",
        "200",
        "--checks",
        "leave_one_out",
        "--json",
        "--output",
    ]
    code, out, _ = command(capsys, "run", tmp_path / "study.yml", *flags, tmp_path / "tables")
    assert (code, json.loads(out)["return_on_spend"]) == (
        0,
        pytest.approx(result.to_dict()["return_on_spend"]),
    )
    stored = load_run(tmp_path / "tables")
    for copy in (stored, stored.rebootstrap(), pickle.loads(pickle.dumps(result)).rebootstrap()):
        assert_same_result(copy, result)
        assert bounds(copy.lift_interval) == pytest.approx(bounds(result.lift_interval))


def test_editing_a_frame_or_passing_none_changes_no_later_answer():
    result = fit(alpha=0.2)
    wanted = result.rebootstrap(seed=1)
    result.unit_effects["gap_sum"] *= 10
    result.event_study["gap"] = 0.0
    assert_same_result(result.rebootstrap(seed=1, alpha=None), wanted)


def test_published_figures(public_data):
    kansas = Study(
        unit="state", time="year_qtr", outcome="lngdpcapita", treated_column="treated", logged=True
    )
    assert kansas.fit(public_data / "classic/kansas.csv").lift == pytest.approx(np.expm1(-0.029435), abs=1e-6)
    geolift = Study(
        unit="location", time="date", outcome="Y", treated=["chicago", "portland"], onset="2021-04-01"
    )
    result = geolift.replace(estimator="demeaned", together=True).fit(
        public_data / "classic/geolift_test.csv"
    )
    assert (round(result.total_effect), round(result.lift, 3)) == (4667, 0.054)


def test_google_s_published_return_lies_in_the_interval(public_data):
    frame = pd.read_parquet(public_data / "experiments/google_geo.parquet")
    treated = frame["unit"][frame["group"] == "treated"].unique()
    study = Study(estimator="auto", treated=treated, onset="2015-02-16", end="2015-03-15", spend="cost")
    result = study.replace(missing="zero").fit(frame)
    assert result.spend == pytest.approx(50_000)
    assert result.return_on_spend.low < 2.947 < result.return_on_spend.high
    assert result.clears_break_even
