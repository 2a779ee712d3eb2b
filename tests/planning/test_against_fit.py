"""Both tools must report what a user would get by building each pretend launch and calling `Study.fit`."""

import numpy as np
import pandas as pd
import pytest

from backdate import Study
from backdate.inference.verdict import decide
from backdate.pipeline.run import load_panel
from backdate.planning.cohorts import Design
from backdate.planning.history import untreated_history
from backdate.planning.roster import Roster

DRAWS = 10
STUDY = Study(onset_column="onset", estimator="demeaned", replicates=200, max_shift=6, alpha=0.3)


@pytest.fixture
def frame(make_frame):
    return make_frame(24, 36, onsets={0: 29, 1: 29, 2: 30, 3: 31, 4: 31})


def fitted(frame, lift, study=STUDY):
    """Each launch as a study of its own. Only its units and dates come from the planning code."""
    history = untreated_history(Roster.of(load_panel(study, frame), study), study)
    design = Design.outline(history).dated()
    for number in range(DRAWS):
        launch = design.draw(number)
        onsets = dict(zip(launch.treated.attributes["unit"], launch.treated.onsets, strict=True))
        taking_part = frame["unit"].isin(onsets) | frame["onset"].isna()
        rows = frame[taking_part & (frame["time"] < launch.treated.outcomes.shape[1])]
        assert not (rows["time"] >= rows["onset"]).any()
        rows = rows.assign(onset=rows["unit"].map(onsets))
        lifted = rows["outcome"] * np.where(rows["time"] >= rows["onset"], 1 + lift, 1)
        yield study.fit(rows.assign(outcome=lifted), progress=False)


@pytest.mark.parametrize("estimator", ["demeaned", "auto"])
def test_the_backtest(frame, estimator):
    study = STUDY.replace(estimator=estimator)
    table = study.backtest(frame, draws=DRAWS, estimators=estimator, progress=False).table
    results = list(fitted(frame, 0, study))
    errors = np.array([result.relative_effect for result in results])
    for row in table.itertuples():
        intervals = [result.intervals[row.method] for result in results]
        assert row.false_positive_rate == pytest.approx(np.mean([each.significant for each in intervals]))
        assert row.half_width == pytest.approx(np.median([each.critical_value for each in intervals]))
        assert (row.bias, row.rmse) == pytest.approx((errors.mean(), np.sqrt(np.mean(errors**2))))
    assert table["false_positive_rate"].any() or estimator == "auto"


def test_power(frame):
    curves = STUDY.power(
        frame, draws=DRAWS, durations=6, cohort_sizes=5, lifts=0.008, unevenness=0, progress=False
    ).curves
    results = list(fitted(frame, 0.008))
    found = {
        name: np.mean([each.intervals[name].low > 0 for each in results]) for name in ("placebo", "rolling")
    }
    assert curves.query("lift > 0").set_index("method")["power"].to_dict() == pytest.approx(found)
    assert 0 < np.mean(list(found.values())) < 1


def yeses(study, frame, units, onsets, lift):
    """The share of studies that say yes to a lift planted in `units`."""
    found = []
    for onset in onsets:
        lifted = frame[study.unit].isin(units) & (frame[study.time] >= onset)
        planted = frame.assign(**{study.outcome: frame[study.outcome] * (1 + lift * lifted)})
        result = study.replace(treated=units, onset=onset).fit(planted, progress=False)
        found.append(decide(result.intervals, study.intervals[0]).label == "Rise")
    return np.mean(found)


def test_the_verdict_delivers_the_power_promised_for_chicago_and_portland(public_data):
    frame = pd.read_csv(public_data / "classic" / "geolift_test.csv").query("date < '2021-04-01'")
    study, pair = Study(unit="location", time="date", outcome="Y", horizon=15), ["chicago", "portland"]
    power = study.power(frame, planned=pair, durations=15, cohort_sizes=2, progress=False)
    onsets = sorted(set(frame["date"]))[45:76:3]
    assert yeses(study, frame, pair, onsets, power.confirmed_lift) >= power.target
    assert yeses(study, frame, pair, onsets, power.detectable_lift) < power.target
    assert power.answer.index(f"{power.confirmed_lift:+.1%}") < power.answer.index(
        f"{power.detectable_lift:+.1%}"
    )


def test_so_it_does_for_units_far_noisier_than_their_stand_ins(make_frame):
    frame, pair = make_frame(40, 48, noise=np.r_[10, 10, np.ones(38)][:, None]), ["u0000", "u0001"]
    study = Study(estimator="demeaned", intervals="rolling", horizon=4)
    power = study.power(frame, planned=pair, draws=20, durations=4, cohort_sizes=2, progress=False)
    assert yeses(study, frame, pair, range(24, 45, 2), power.confirmed_lift) >= 0.7  # 11 dates, not its 20
    assert yeses(study, frame, pair, range(24, 45, 2), power.confirmed_lift / 3) < 0.5
