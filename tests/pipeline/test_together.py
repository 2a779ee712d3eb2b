"""`together` beside a shared drift, a covariate, a denominator and blanks."""

import numpy as np
import pytest
from scipy.signal import lfilter

from backdate import Study
from tests.helpers import long_frame

STUDY = Study(onset_column="onset", estimator="auto", together=True, max_shift=2)
TREATED, ONSET, PERIODS = 10, 30, 38
LIFT = 1 + 0.2 * np.outer(np.arange(70) < TREATED, np.arange(PERIODS) >= ONSET)
each_kind = pytest.mark.parametrize(("estimator", "units"), [("auto", 70), ("auto", 30), ("augmented", 70)])


def shops(seed=0):
    """Sizes that differ, seasons that each shop feels in its own way, and 1% of noise."""
    rng = np.random.default_rng(seed)
    seasons = rng.uniform(0, 0.1, (70, 2)) @ np.sin(np.arange(PERIODS) / np.array([[3], [5]]))
    return rng.lognormal(4, 0.4, (70, 1)) * (1 + seasons + rng.normal(0, 0.01, (70, PERIODS)))


def test_a_drift_that_the_members_share_widens_the_interval_as_it_does_apart():
    calm = shops()
    drifting = calm.copy()
    drifting[:TREATED] *= 1 + lfilter([0.01], [1, -0.9], np.random.default_rng(1).normal(size=PERIODS))
    before, joined, apart = (
        STUDY.replace(together=together).fit(long_frame(outcomes, [ONSET] * TREATED)).total_interval
        for outcomes, together in ((calm, True), (drifting, True), (drifting, False))
    )
    assert (joined.low, joined.high) == pytest.approx((apart.low, apart.high))
    assert joined.critical_value > 3 * before.critical_value


def test_a_covariate_that_is_not_linear_in_size_leaves_the_lift_and_the_checks_right():
    outcomes = shops()[:35]
    frame = long_frame(outcomes * LIFT[:35], [ONSET] * TREATED, floor=np.log(outcomes.mean(axis=1)))
    result = STUDY.replace(covariates=["floor"], checks=["leave_one_out"]).fit(frame)
    assert result.lift == pytest.approx(0.2, abs=0.01)
    assert result.leave_one_out["lift"].to_numpy() == pytest.approx(0.2, abs=0.01)


@each_kind
def test_a_changing_mix_of_denominators_moves_neither_the_lift_nor_the_observed_totals(estimator, units):
    visits = np.random.default_rng(2).lognormal(7, 0.7, (units, PERIODS))
    visits[0, [5, 33]] = 0
    orders = (shops() * LIFT)[:units] / 1000 * visits
    frame = long_frame(orders, [ONSET] * TREATED).assign(visits=visits.ravel())
    result = STUDY.replace(estimator=estimator, denominator="visits").fit(frame)
    assert len(result.unit_effects) == 1
    assert result.lift == pytest.approx(0.2, abs=0.01)
    assert result.trajectory["observed"].to_numpy() == pytest.approx(orders[:TREATED].sum(axis=0))
    assert result.trajectory["denominator"].to_numpy() == pytest.approx(visits[:TREATED].sum(axis=0))


@each_kind
def test_a_members_blank_costs_the_others_nothing(estimator, units):
    outcomes = shops()[:units]
    outcomes[0, 31], outcomes[1, 34:], outcomes[2, :6] = np.nan, np.nan, np.nan
    frame = long_frame(outcomes * LIFT[:units], [ONSET] * TREATED).dropna(subset="outcome")
    frame["cost"] = 5.0 * frame.eval("time >= onset")
    result = STUDY.replace(estimator=estimator, spend="cost").fit(frame)
    effect = np.nansum(0.2 * outcomes[:TREATED, ONSET:])
    assert sorted(result.unit_effects["members"]) == [1, 1, 1, 7]
    assert result.total_effect == pytest.approx(effect, rel=0.04)
    assert result.mean_effect == pytest.approx(result.total_effect / (TREATED * 8 - 5))
    assert result.spend == frame["cost"].sum()
    assert "joined_in_parts" in set(result.findings["code"])
