"""What `auto` uses for a panel's shape, and what it finds in published experiments."""

import numpy as np
import pytest

from backdate import InputError, Study
from benchmarks.coverage_study.experiments import experiments
from tests.helpers import factor_outcomes, long_frame

STUDY = Study(onset_column="onset", estimator="auto", metric="absolute", max_shift=1)
GEOS = factor_outcomes(10, 48)


def fit(outcomes, **settings):
    return STUDY.replace(**settings).fit(long_frame(outcomes, [40]))


@pytest.fixture(scope="module")
def blended():
    return fit(GEOS)


def test_one_geo_with_nine_donors_gets_an_average_of_both_estimators(blended):
    shares = blended.diagnostics["used"]
    alone = {name: fit(GEOS, estimator=name) for name in ("regression", "augmented")}
    assert shares.keys() == alone.keys()
    assert blended.total_effect == pytest.approx(
        sum(shares[name] * alone[name].total_effect for name in alone)
    )
    assert f"{shares['augmented']:.0%} augmented" in blended.diagnostics["estimator_used"]
    rolling = alone["augmented"].intervals["rolling"]
    assert blended.intervals["combined"].critical_value <= rolling.critical_value * (1 + 1e-9)


def test_under_five_donors_leave_the_answer_to_rolling_and_under_three_get_a_reason():
    result, rolling = fit(GEOS[:5]), fit(GEOS[:5], estimator="augmented").intervals["rolling"]
    assert result.diagnostics["used"] == {"augmented": 1}
    assert result.intervals["combined"].critical_value == pytest.approx(rolling.critical_value)
    with pytest.raises(InputError, match="donors"):
        fit(GEOS[:3])


def test_an_effect_does_not_steer_the_average(blended):
    outcomes = GEOS.copy()
    outcomes[0, 40:] += 5
    lifted = fit(outcomes)
    assert lifted.diagnostics["used"] == blended.diagnostics["used"]
    assert lifted.total_effect == pytest.approx(blended.total_effect + 5 * 8)
    assert lifted.intervals["combined"].significant


def test_an_average_has_bands_before_and_after_the_onset(blended):
    events = blended.event_study.set_index("event_time").loc[-20:]
    assert (events["gap_low"] < events["gap_high"]).all()


@pytest.mark.parametrize(("units", "settings"), [(200, {}), (10, {"design": "randomized"})])
def test_many_donors_or_a_randomized_design_get_the_regression_alone(units, settings):
    outcomes = factor_outcomes(units, 48)
    result = fit(outcomes, **settings)
    assert result.diagnostics["used"] == {"regression": 1}
    assert result.intervals == fit(outcomes, estimator="regression", **settings).intervals


def test_donors_with_holes_serve_even_where_augmented_has_none():
    outcomes = GEOS.copy()
    outcomes[np.arange(1, 10), np.arange(1, 10)] = np.nan
    result = fit(outcomes)
    assert (result.n_donors, result.diagnostics["used"]) == (9, {"regression": 1})
    assert result.intervals["combined"].critical_value > 0


def test_googles_geo_experiment_gives_the_published_total_and_return(public_data):
    """The figures are those of the vignette of GeoexperimentsResearch."""
    found = experiments(public_data, ["google_geo"]).set_index(["design", "scale"])
    for design in ("observational", "randomized"):
        total, lift = found.loc[(design, "total")], found.loc[(design, "lift"), "estimate"]
        assert total["estimate"] == pytest.approx(147_337, abs=2 * 4_626)
        assert total["high"] - total["estimate"] < 0.03 * total["estimate"] / lift
        assert found.loc[(design, "return"), "low"] < 2.947 < found.loc[(design, "return"), "high"]
