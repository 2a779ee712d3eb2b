import numpy as np
import pytest
from scipy import stats

from backdate import Study
from tests.helpers import factor_outcomes, long_frame

STUDY = Study(onset_column="onset", segment_by="arm", intervals="gaussian", max_shift=1, estimator="demeaned")


def arms(outcomes, lifts, each=8, onset=32):
    outcomes, treated = outcomes.copy(), each * len(lifts)
    outcomes[:treated, onset:] *= 1 + np.repeat(lifts, each)[:, None]
    names = np.array(list("abcdefghijklmnopqrstuvwxyz0123456789"))[
        np.arange(len(outcomes)) // each % len(lifts)
    ]
    return long_frame(outcomes, [onset] * treated, arm=names)


@pytest.mark.parametrize("estimator", ["sc", "auto"])
def test_the_better_arm_wins_and_equal_ones_tie(estimator):
    result = STUDY.replace(estimator=estimator).fit(arms(factor_outcomes(70, 40), [0.1, 0.15, 0.1]))
    pairs, lifts = result.contrasts, result.segments.set_index("segment")["lift"]
    assert pairs["winner"].fillna("").tolist() == ["arm=b", "", "arm=b"]
    assert pairs["difference"].tolist() == pytest.approx(
        lifts[pairs["segment"]].to_numpy() - lifts[pairs["other"]].to_numpy()
    )
    assert pairs["adjusted_p_value"].min() == pytest.approx(3 * pairs["p_value"].min())


def test_a_donor_error_that_both_arms_share_cancels():
    """With one noisy donor, each arm's own lift is all but unknown, and their difference is Welch's."""
    random = np.random.default_rng(0)
    outcomes = 100 + random.normal(size=(61, 40)) * np.r_[np.full(60, 0.5), 5][:, None]
    result = STUDY.replace(intervals="rolling").fit(arms(outcomes, [0.0, 0.0], each=30))
    (pair,) = result.contrasts.itertuples()
    units = result.unit_effects
    lifts = (units["gap_sum"] / (units["outcome_sum"] - units["gap_sum"])).to_numpy()
    welch = stats.ttest_ind(lifts[:30], lifts[30:], equal_var=False).confidence_interval()
    assert pair.high - pair.low == pytest.approx(welch.high - welch.low, rel=0.25)
    assert pair.high - pair.low < result.interval.critical_value / 10


def test_an_error_that_one_arm_shares_is_no_win():
    outcomes = factor_outcomes(70, 40, noise=0.05)
    outcomes[:8] += np.sin(np.arange(40) / 3)
    result = STUDY.fit(arms(outcomes, [0.0, 0.0]))
    one, other = (result.segments.iloc[row] for row in (1, 2))
    assert one["high"] < other["low"] or other["high"] < one["low"]
    assert result.contrasts["winner"].isna().all()


def test_too_little_history_or_too_many_segments_gets_a_reason():
    short = STUDY.fit(arms(factor_outcomes(30, 12), [0.0, 0.5], onset=4)).contrasts
    assert short["reason"].item().startswith("There is too little history")
    many = STUDY.fit(arms(factor_outcomes(50, 40), [0.0] * 31, each=1)).contrasts
    assert many["reason"].item().startswith("It has 31 segments")
