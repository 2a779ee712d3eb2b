"""Draw many settings at once and plant an effect. The study recovers it and agrees with itself, or is refused.

`python -m tests.pipeline.test_settings_meet FIRST LAST` tries more seeds than the suite does.
"""

import json
import sys
import traceback
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from backdate import InputError, Study

UNITS, TREATED, PERIODS = 72, 12, 44
NAMES = np.array([f"u{row:02}" for row in range(UNITS)])
WEEKS = pd.date_range("2024-01-01", periods=PERIODS + 6, freq="7D").strftime("%Y-%m-%d").to_numpy()
TIME = np.arange(PERIODS)
CHOICES = {
    "anticipation": [1, 2],
    "horizon": [3, 5],
    "cooldown": [1, 2],
    "skip_periods": [[WEEKS[10]], [WEEKS[36]], [f"{WEEKS[20]}..{WEEKS[21]}", WEEKS[38]]],
    "as_of": ["2024-10-13"],
    "decide_at": [WEEKS[41], WEEKS[46]],
    "other_outcomes": [["orders"]],
    "dose": ["depth"],
    "frequency": ["week"],
    "denominator": ["visits"],
    "covariates": [["size"], ["size", "region"]],
    "segment_by": [["arm"], ["cohort"], ["arm", "cohort"]],
    "donors_by": ["region"],
    "cluster_by": ["chain"],
    "together": [True],
    "exclude": [["u03", "u40"]],
    "metric": ["absolute", "relative"],
    "design": ["randomized", "targeted", "self_selected"],
    "donors": ["never_treated", "not_yet_treated", "sequential"],
    "checks": [["leave_one_out"]],
}
"""Each is drawn into a quarter of the studies."""


@dataclass
class Draw:
    frame: pd.DataFrame
    settings: dict
    untreated: np.ndarray
    effect: np.ndarray
    cost: np.ndarray
    counted: np.ndarray
    """The cells that the manual says count in the effect."""
    campaign: np.ndarray
    arm: np.ndarray


def draw(seed):
    random = np.random.default_rng(seed)

    def pick(options):
        return options[random.integers(len(options))]

    settings = {name: pick(options) for name, options in CHOICES.items() if random.random() < 0.25}
    settings["estimator"] = pick(["auto", "auto", "auto", "regression", "sc", "sdid", "augmented"])
    rows = np.arange(UNITS)
    onsets = np.where(rows < TREATED, 32 + pick([0, 3]) * (rows % 2), np.inf)[:, None]
    ending = pick([None, None, "end", "end_column"])
    ends = {
        None: np.full(onsets.shape, np.inf),
        "end": np.full(onsets.shape, 39.0),
        "end_column": onsets + 4,
    }[ending]
    if not ending:
        settings.pop("cooldown", None)

    # The treated are mixtures of their region's donors, so that every estimator can match them.
    factors = np.array([np.sin(TIME / 4), np.cos(TIME / 7)])
    level = random.uniform(70, 130, (UNITS, 1)) * (1 + random.normal(0.03, 0.02, (UNITS, 2)) @ factors)
    region, arm = rows // 2 % 2, np.where(rows % 3, "a", "b")
    for row in range(TREATED):
        level[row] = level[random.choice(rows[TREATED:][region[TREATED:] == region[row]], 4)].mean(axis=0)
    visits = random.uniform(500, 1500, (UNITS, 1)) * random.uniform(0.8, 1.2, level.shape)
    untreated = (
        level * random.normal(1, 0.002, level.shape) * (visits / 1000 if "denominator" in settings else 1)
    )

    # The effect differs by arm and by week, and spills past both ends, so that a miscounted cell shows.
    sign, campaign = pick([1, 1, -1]), (onsets <= TIME) & (ends >= TIME)
    late = settings.get("design") == "self_selected"  # whose onset period is history
    reach = (onsets + late - settings.get("anticipation", 0) <= TIME) & (ends + 3 >= TIME)
    effect = (
        untreated * reach * sign * np.where(arm == "a", 0.1, 0.25)[:, None] * (1 + 0.6 * np.sin(2 * TIME))
    )
    cost = sign * campaign * 5.0
    outcomes = untreated + effect
    if random.random() < 0.3:
        outcomes[[1, 4, 5, 30], [36, 37, 12, 15]] = np.nan
    if random.random() < 0.15:
        outcomes[7, :31] = np.nan

    skipped = np.zeros(PERIODS, bool)
    for span in settings.get("skip_periods", ()):
        skipped |= (WEEKS[TIME] >= span[:10]) & (WEEKS[TIME] <= span[-10:])
    place = np.cumsum(~skipped) - 1
    first = place[np.minimum(onsets, PERIODS - 1).astype(int)] + late
    last = place[np.minimum(ends, PERIODS - 1).astype(int)] + settings.get("cooldown", 0)
    campaign &= ~np.isin(NAMES, settings.get("exclude", ()))[:, None]
    counted = (place >= first) & (place <= last) & (place < first + settings.get("horizon", PERIODS))
    counted &= campaign.any(axis=1, keepdims=True) & ~skipped & ~np.isnan(outcomes)
    counted &= WEEKS[TIME] <= min(settings.get("as_of", "9"), settings.get("decide_at", "9"))

    def week(at):
        return [WEEKS[int(each)] if np.isfinite(each) else None for each in at.ravel()]

    plan = pd.DataFrame({"unit": NAMES, "onset": week(onsets), "arm": arm, "last": week(ends)})
    traits = {
        "region": np.array(["north", "south"])[region],
        "chain": rows // 2,
        "size": level[:, :8].mean(axis=1),
    }
    cells = {
        "outcome": outcomes,
        "visits": visits,
        "cost": cost,
        "on": campaign if ending else onsets <= TIME,
    }
    plan["depth"] = np.where(rows < TREATED, np.where(arm == "a", 1, 2), 0)
    cells["orders"] = (outcomes - effect / 2) / 10
    frame = plan.assign(**traits).loc[rows.repeat(PERIODS)].assign(time=np.tile(WEEKS[TIME], UNITS))
    frame = frame.assign(**{name: values.ravel() for name, values in cells.items()})
    if "frequency" in settings:
        frame = frame.assign(**{name: frame[name] / 7 for name in ("outcome", "orders", "visits", "cost")})
        mondays = pd.to_datetime(frame["time"])
        frame = pd.concat(frame.assign(time=mondays + pd.Timedelta(days=day)) for day in range(7))
    settings |= {None: {}, "end": {"end": WEEKS[39]}, "end_column": {"end_column": "last"}}[ending]
    settings |= pick([{}, {"spend": "cost"}, {"spend": cost[campaign].sum()}])
    way = pick(["onset_column", "treated_column", "assignments"])
    if way == "assignments":
        plan = plan.assign(budget=cost.sum(axis=1))[:TREATED]
        settings |= {"spend": "budget"} if random.random() < 0.3 else {}
        frame = frame.drop(columns=["onset", "arm", "last", "depth"])
        named = {"arm": "arm" in settings.get("segment_by", ()), "last": ending == "end_column"}
        named |= {"depth": "dose" in settings, "budget": settings.get("spend") == "budget"}
        plan = plan.drop(columns=[name for name, used in named.items() if not used])
    settings[way] = {"onset_column": "onset", "treated_column": "on", "assignments": plan}[way]
    return Draw(
        frame.sample(frac=1, random_state=seed), settings, untreated, effect, cost, counted, campaign, arm
    )


def check(seed):
    """Return whether the study was answered."""
    case = draw(seed)
    try:
        study = Study(**case.settings, max_shift=6, replicates=200)
    except InputError as refusal:
        assert sum(f"`{name}" in str(refusal) for name in case.settings) >= 1  # noqa: PT017
        return False
    try:
        result = study.fit(case.frame, progress=False)
    except InputError as refusal:
        assert "needs `horizon`" in str(refusal)  # noqa: PT017
        return False
    left_out = np.isin(NAMES, result.unit_effects.query("status != 'ok'")["unit"])
    assert set(NAMES[left_out]) <= {"u07"}
    case.counted[left_out] = False
    recovers_the_effect(result, case)
    agrees_with_itself(result)
    if study.spend is not None:
        accounts_for_the_spend(result, case)
    return True


def recovers_the_effect(result, case):
    """To 3%: the noise is 0.2% of the outcome, and the smallest miscount, one week in twelve, is about 8%."""
    segments = result.segments.query("headline").set_index("segment")
    parts = {"all": case.counted} | {f"arm={arm}": case.counted & (case.arm == arm)[:, None] for arm in "ab"}
    for name in segments.index.intersection(parts):
        total, cells = case.effect[parts[name]].sum(), parts[name]
        wanted = [total, total / case.untreated[cells].sum()]
        assert segments.loc[name, ["total_effect", "lift"]].tolist() == pytest.approx(wanted, rel=0.03), name
        assert segments.loc[name, "n_treated"] == cells.any(axis=1).sum()
    lift = case.effect[case.counted].sum() / case.untreated[case.counted].sum()
    if result.study.other_outcomes:
        assert result.outcomes["lift"].tolist() == pytest.approx([lift, lift / 2], rel=0.03)
        assert result.outcomes["total_effect"][0] == pytest.approx(result.total_effect)
    if result.study.dose:
        arms = [parts["arm=a"], parts["arm=b"]]
        lifts = [case.effect[cells].sum() / case.untreated[cells].sum() for cells in arms]
        assert result.dose_response["lift"].tolist() == pytest.approx(lifts, rel=0.03)
    assert result.mean_effect * case.counted.sum() == pytest.approx(result.total_effect)


def agrees_with_itself(result):
    total, whole = pytest.approx(result.total_effect), "segment == 'all'"
    counted = result.event_study.query(f"{whole} and event_time >= 0")
    assert result.unit_effects["gap_sum"].sum() == total
    assert counted["gap"].sum() == total
    assert counted["gap"].sum() / counted["counterfactual"].sum() == pytest.approx(result.lift)
    for table in (result.event_study, result.trajectory):
        assert table.query(whole)["cumulative_gap"].iloc[-1] == total
    if len(result.phases):
        assert result.phases.query(f"{whole} and phase in ('campaign', 'cooldown')")["gap"].sum() == total
    headline = result.segments.query("headline")
    for column in result.study.segment_by:
        assert headline["total_effect"][headline["segment"].str.startswith(f"{column}=")].sum() == total
    totals, lifts = result.total_interval, result.lift_interval
    if totals.low is not None:
        observed = counted["observed"].sum()
        assert totals.low <= result.total_effect <= totals.high
        assert [lifts.low, lifts.high] == pytest.approx(
            [end / (observed - end) for end in (totals.low, totals.high)]
        )
    assert result.findings["message"].tolist() == result.warnings
    assert "went unused" not in json.dumps(result.to_dict(), allow_nan=False)
    again = result.rebootstrap()
    assert [again.total_interval.low, again.lift] == pytest.approx([totals.low, result.lift])
    assert (again.warnings, again.clears_break_even) == (result.warnings, result.clears_break_even)


def accounts_for_the_spend(result, case):
    """A verdict on break-even needs the spend of just the cells that count."""
    gain, matching = result.return_on_spend, case.cost[case.counted].sum()
    assert gain.estimate * result.spend == pytest.approx(result.total_effect)
    assert gain.estimate > 0
    if gain.low is not None:
        assert gain.low <= gain.estimate <= gain.high
    withheld = result.findings["code"].isin(["spend_unmatched", "spend_covers_left_out"]).any()
    if withheld:
        assert result.clears_break_even is None
    # Nothing in the data shows that a campaign without an end runs on past the last period that is read.
    unseen = case.settings.keys() & {"as_of", "decide_at"} and not case.settings.keys() & {
        "end",
        "end_column",
    }
    if result.spend != pytest.approx(matching):
        assert withheld or unseen
    elif case.counted[case.campaign].all() and not case.settings.keys() & {"horizon", "decide_at"}:
        assert not withheld


@pytest.mark.parametrize("first", range(0, 24, 8))
def test_settings_meet(first):
    answered = [check(seed) for seed in range(first, first + 8)]
    assert any(answered)


if __name__ == "__main__":
    outcomes = {True: 0, False: 0, None: 0}
    for seed in range(*map(int, sys.argv[1:3])):
        try:
            outcomes[check(seed)] += 1
        except Exception as error:
            outcomes[None] += 1
            shown = {
                name: "plan" if name == "assignments" else each for name, each in draw(seed).settings.items()
            }
            line = traceback.extract_tb(error.__traceback__)[-1]
            print(f"Seed {seed}: {shown}\n  {line.name}: {line.line} {error!r:.300}", flush=True)
    print(f"{outcomes[True]} answered, {outcomes[False]} refused, {outcomes[None]} failed")
