"""Both tools must report what a user would get by building each pretend launch and calling `Study.fit`."""

import numpy as np
import pytest

from backdate import Study
from backdate.pipeline.run import load_panel
from backdate.planning.cohorts import Design
from backdate.planning.history import untreated_history
from backdate.planning.roster import Roster

DRAWS = 10
STUDY = Study(onset_column="onset", estimator="demeaned", replicates=200, max_shift=6, alpha=0.3)


@pytest.fixture
def frame(make_frame):
    return make_frame(24, 36, onsets={0: 29, 1: 29, 2: 30, 3: 31, 4: 31})


def fitted(frame, lift):
    """Each launch as a study of its own. Only its units and dates come from the planning code."""
    history = untreated_history(Roster.of(load_panel(STUDY, frame), STUDY), STUDY)
    design = Design.outline(history).dated()
    for number in range(DRAWS):
        launch = design.draw(number)
        onsets = dict(zip(launch.treated.attributes["unit"], launch.treated.onsets, strict=True))
        taking_part = frame["unit"].isin(onsets) | frame["onset"].isna()
        rows = frame[taking_part & (frame["time"] < launch.treated.outcomes.shape[1])]
        assert not (rows["time"] >= rows["onset"]).any()
        rows = rows.assign(onset=rows["unit"].map(onsets))
        lifted = rows["outcome"] * np.where(rows["time"] >= rows["onset"], 1 + lift, 1)
        yield STUDY.fit(rows.assign(outcome=lifted), progress=False)


def test_the_backtest(frame):
    table = STUDY.backtest(frame, draws=DRAWS, estimators="demeaned", progress=False).table
    results = list(fitted(frame, 0))
    errors = np.array([result.relative_effect for result in results])
    for row in table.itertuples():
        intervals = [result.intervals[row.method] for result in results]
        assert row.false_positive_rate == pytest.approx(np.mean([each.significant for each in intervals]))
        assert row.half_width == pytest.approx(np.median([each.critical_value for each in intervals]))
        assert (row.bias, row.rmse) == pytest.approx((errors.mean(), np.sqrt(np.mean(errors**2))))
    assert table["false_positive_rate"].any()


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
