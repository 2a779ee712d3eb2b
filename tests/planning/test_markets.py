import json
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from backdate import InputError, Study
from backdate.planning.markets import eligibility
from backdate.planning.markets.search import Constraints, Errors, search
from tests.helpers import command, long_frame

PLAN = Study(estimator="demeaned", intervals="rolling")
QUICK = {"size": 2, "durations": 4, "sets": 1, "progress": False}
CALM = ["u003", "u007"]


def outcomes(units=16, periods=48):
    """Units 3 and 7 have a tenth of the others' noise."""
    noise = np.where(np.isin(np.arange(units), [3, 7]), 0.4, 4)[:, None]
    return (
        100 + 5 * np.sin(np.arange(periods)) + noise * np.random.default_rng(0).normal(size=(units, periods))
    )


def choose(values=None, study=PLAN, **options):
    return study.choose_markets(long_frame(outcomes() if values is None else values, []), **QUICK | options)


@pytest.mark.parametrize("seed", range(4))
def test_the_search_finds_what_listing_every_set_finds(seed):
    rng = np.random.default_rng(seed)
    rows, loadings, level = np.arange(2, 16), rng.gamma(1, size=(14, 20)), rng.uniform(1, 3, 14)
    errors = Errors(rows, loadings @ loadings.T, level)
    share, pools = np.r_[0, 0, level / level.sum()], np.arange(16) % 2
    rules = Constraints(4, np.arange(16) == 5, np.arange(16) > 2, share, 0.3, pools, np.array([1, 4]))
    legal = [
        each
        for each in combinations(range(3, 16), 4)
        if 5 in each and share[list(each)].sum() <= 0.3 and (pools[list(each)] == 0).sum() <= 1
    ]
    found = search(errors, rules, 5, rng)
    assert found[0] == min(legal, key=errors.of)
    assert len(set(found) & set(legal)) == 5


def test_the_calm_units_are_chosen_and_reported_as_a_study_would_find_them():
    markets, frame = choose(cost_per_outcome=3), long_frame(outcomes(), [])
    assert markets.best == CALM
    (row,) = markets.table.itertuples()
    onsets = np.linspace(32, 44, 12).round()
    tests = [PLAN.replace(treated=CALM, onset=int(onset), horizon=4) for onset in onsets]
    intervals = [test.fit(frame, progress=False).interval for test in tests]
    assert row.half_width == pytest.approx(np.median([each.critical_value for each in intervals]))
    assert row.false_positive_rate == np.mean([each.significant for each in intervals])
    assert row.half_width < row.confirmed_lift < 2 * row.half_width
    assert row.share == pytest.approx(outcomes()[[3, 7]].sum() / outcomes().sum())
    assert row.budget == pytest.approx(
        3 * row.confirmed_lift * 4 * outcomes()[[3, 7], 32:].mean(axis=1).sum()
    )


def test_the_search_sees_the_earlier_dates_and_the_figures_come_from_the_later():
    rough = outcomes()
    rough[[3, 7], 32:] += 20 * (-1.0) ** (np.arange(16) // 3)
    (calm,), (shaken,) = (choose(values).table.itertuples() for values in (outcomes(), rough))
    assert (shaken.units, shaken.search_error) == (calm.units, calm.search_error)
    assert shaken.confirmed_lift > 3 * calm.confirmed_lift


def test_a_set_that_fails_on_the_later_dates_does_not_win():
    drifting = outcomes()
    drifting[3, 32:] += 2 * 1.5 ** np.arange(16)
    frame = long_frame(drifting, [], region=np.arange(16) // 4 % 2)  # so that u003 is no donor of u007
    markets = PLAN.replace(donors_by="region").choose_markets(frame, **QUICK | {"size": 1, "sets": 2})
    assert markets.table[["units", "held_up"]].to_numpy().tolist() == [[["u007"], True], [["u003"], False]]
    alone = choose(drifting, size=1, include="u003")
    assert "did not hold up" in alone.answer
    assert "No set held up" in alone.to_html()


def test_every_row_keeps_to_the_rules():
    values = outcomes()
    values[:3] *= 4
    rules = {"include": "u009", "donors_only": "u003", "exclude": "u007", "max_share": 0.13}
    markets = choose(values, size=[2, 3, 12], durations=[3, 40], sets=2, **rules)
    assert sorted(markets.table["size"]) == [2, 2, 3, 3]
    for units in markets.table["units"]:
        assert "u009" in units
        assert not {"u000", "u001", "u002", *CALM} & set(units)
    assert markets.study.exclude == ("u007",)
    assert "cannot hold a test of 40 periods" in markets.notes[0]
    assert "no set of 12 units" in markets.notes[1]


def test_a_budget_leads_to_smaller_markets():
    values = outcomes()
    values[8:] /= 20
    free = choose(values, cost_per_outcome=1).table["budget"].item()
    tight = choose(values, cost_per_outcome=1, budget=free / 2)
    assert tight.table["budget"].item() <= free / 2
    assert min(tight.best) >= "u008"


def test_of_very_many_units_the_steadiest_are_searched(monkeypatch):
    monkeypatch.setattr(eligibility, "MOST_CANDIDATES", 6)
    markets = choose()
    assert markets.best == CALM
    assert "Of 16 units that could be treated, the search tried the 6 steadiest." in markets.notes


def test_a_closed_market_is_never_chosen():
    values = outcomes()
    values[3, 40:] = 0
    markets = choose(values)
    assert "u003" not in markets.best
    assert "Only as donors: 1 unit ('u003')" in markets.notes[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"include": "u03"}, "`include` names 'u03'.*Did you mean"),
        ({"include": "u003", "exclude": "u003"}, "is in `include`, and in"),
        ({"include": CALM, "size": 1}, "more than a `size` of 1"),
        ({"max_share": 0.01}, "more than a `max_share` of 0.01"),
        ({"max_share": 20}, "`max_share` must be"),
        ({"size": 0}, "`size` must be"),
        ({"size": 9}, "leaves half of each pool as donors"),
        ({"durations": 30}, "cannot hold a test of 30 periods"),
        ({"budget": 10}, "`budget` needs `cost_per_outcome`"),
        ({"budget": 0.01, "cost_per_outcome": 1}, "The cheapest needs"),
        ({"study": Study(treated="u001", onset=40)}, "the study has a treatment"),
    ],
)
def test_wishes_that_cannot_be_met_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        choose(**options)


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2020-01-31", periods=52, freq="ME"),
        pd.date_range("2020-01-01", periods=52, freq="QS"),
        pd.bdate_range(end="2024-03-07", periods=52),
        [f"{2010 + at // 4}Q{at % 4 + 1}" for at in range(52)],
        [f"{day:%G-W%V}" for day in pd.date_range(end="2025-01-20", periods=52, freq="W-MON")],
        [int(f"{day:%Y%m}") for day in pd.date_range("2020-01-01", periods=52, freq="MS")],
        [f"{day:%d/%m/%Y}" for day in pd.date_range(end="2024-03-25", periods=52, freq="W-MON")],
        2000 + np.arange(52) / 4,
    ],
    ids=["month ends", "quarters", "working days", "2010Q1", "2024-W52", "202312", "day first", "decimal"],
)
def test_the_winner_starts_in_the_period_after_the_last(times):
    frame = long_frame(outcomes(8, 52), [])
    later, frame["time"] = frame["time"] >= 48, np.asarray(times)[frame["time"]]
    study = PLAN.choose_markets(frame[~later], **QUICK).study
    effects = study.fit(frame, progress=False).unit_effects
    expected = PLAN.replace(treated=study.treated, onset=str(times[48])).fit(frame, progress=False)
    pd.testing.assert_frame_equal(*(each.drop(columns="run_id") for each in (effects, expected.unit_effects)))


def test_from_a_study_file_and_flags_to_a_winner_that_runs(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"u003": "<b>Austin, TX", "u007": "007"}
    frame = long_frame(outcomes(periods=52), []).replace({"unit": names})
    frame[frame["time"] < 48].to_csv("sales.csv", index=False)
    (tmp_path / "plan.yml").write_text("data: sales.csv\nestimator: auto\ntogether: true\nspend: 20\n")
    (tmp_path / "test").mkdir()
    flags = ["--size", 2, "--durations", 4, "--sets", 1, "--include", '"<b>Austin, TX"', "--max-share", 0.2]
    files = ["--json", "--html", "page.html", "--yaml", "test/winner.yml"]
    code, out, _ = command(capsys, "choose", "plan.yml", *flags, *files)
    assert (code, sorted(json.loads(out)["best"])) == (0, sorted(names.values()))
    assert "<b>Austin" not in (tmp_path / "page.html").read_text(encoding="utf-8")

    frame.loc[frame["unit"].isin(names.values()) & (frame["time"] >= 48), "outcome"] *= 1.2
    frame.to_csv("sales.csv", index=False)
    result = json.loads(command(capsys, "run", "test/winner.yml", "--json")[1])
    assert (result["n_treated"], result["spend"]) == (2, 20)
    assert result["lift"] == pytest.approx(0.2, abs=0.03)


def test_geolifts_walkthrough_runs(public_data):
    frame = pd.read_csv(public_data / "classic" / "geolift_test.csv").query("date < '2021-04-01'")
    plan = Study(unit="location", time="date", outcome="Y", estimator="demeaned", together=True)
    wishes = {"include": "chicago", "exclude": "honolulu", "cost_per_outcome": 7.5, "budget": 100_000}
    markets = plan.replace(intervals="rolling").choose_markets(frame, **QUICK | wishes | {"durations": 15})
    assert "chicago" in markets.best
    assert 0 < markets.table["budget"].item() <= 100_000
    assert (markets.study.onset, markets.study.horizon) == ("2021-04-01", 15)
