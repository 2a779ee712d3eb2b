import numpy as np
import pytest

from backdate.inference.rivals.parametric import estimate_model
from backdate.simulation import FactorModel
from tests.inference.rival_cases import answer


def test_recovers_the_factor_model():
    panel = FactorModel(treated=5, donors=100, periods=1500, factors=2, persistence=0.6, noise=0.3).draw(0)
    history = np.broadcast_to(np.arange(1500) < 1480, panel.treated.shape)
    model = estimate_model(panel.donors, panel.treated, history)
    # Further components, where the criterion keeps some, are the noise of single donors.
    expected = [0.6, 0.6] + [0] * (len(model.persistence) - 2)
    assert model.persistence == pytest.approx(expected, abs=0.08)  # three standard errors
    assert np.median(model.noise) == pytest.approx(0.3, abs=0.01)
    assert model.noise_persistence == pytest.approx(0, abs=0.02)
    redrawn, original = model.draw(20_000, np.random.default_rng(0)), np.vstack([panel.treated, panel.donors])
    assert np.abs(np.cov(redrawn) - np.cov(original)).max() < 0.15  # the largest covariance is about 3


def test_width_matches_the_normal_law_of_a_shared_bias():
    # Donors carry an AR(1) factor once and the treated unit twice, so the gap is that factor, whatever the
    # weights. The total of 10 periods is normal with variance Σ ρ^|s - t|.
    rng, factor = np.random.default_rng(0), np.zeros(400)
    for period in range(1, 400):
        factor[period] = 0.5 * factor[period - 1] + rng.normal() * np.sqrt(0.75)
    donors = factor + 0.01 * rng.normal(size=(6, 400))
    found = answer("parametric", 2 * factor, donors, 390, metric="absolute", alpha=0.05)
    lags = np.abs(np.subtract.outer(np.arange(10), np.arange(10)))
    # A 95% quantile from 199 draws errs by about 7%, and the estimated process by as much.
    assert found.critical_value == pytest.approx(1.96 * np.sqrt((0.5**lags).sum()), rel=0.2)


def test_the_effect_moves_the_interval_and_leaves_its_width():
    model = FactorModel(treated=5, donors=12, periods=40, post_periods=8)
    panels = [model.replace(effect=effect).draw(0) for effect in (0, 3)]
    null, lifted = (
        answer("parametric", p.treated, p.donors, 32, metric="absolute", replicates=39) for p in panels
    )
    assert (lifted.low, lifted.high) == pytest.approx((null.low + 120, null.high + 120))


def test_a_sample_of_a_large_cohort_is_scaled_up_to_it():
    panel = FactorModel(treated=100, donors=10, periods=40, post_periods=8, level=10, displacement=2).draw(0)
    small, large = (
        answer(
            "parametric",
            np.tile(panel.treated, (copies, 1)),
            panel.donors,
            32,
            metric="absolute",
            replicates=99,
        )
        for copies in (1, 8)
    )
    assert large.critical_value == pytest.approx(8 * small.critical_value, rel=0.1)


def test_declines_a_panel_too_small_for_factors():
    panel = FactorModel(donors=4).draw(0)
    assert "at least 5 donors" in answer("parametric", panel.treated, panel.donors, 60).reason
