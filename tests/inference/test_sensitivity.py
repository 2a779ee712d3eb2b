"""The hidden drift that would erase a finding, and the verdict where the past shows as much."""

import numpy as np
import pytest

from backdate import Study, load_run
from tests.helpers import long_frame

STUDY = Study(onset_column="onset", estimator="regression", max_shift=1)


def accounts(lift, picked_on_growth, units=3000, periods=40, onset=30):
    """Each account grows at a rate of its own, which its noisy history shows only in part."""
    random = np.random.default_rng(0)
    growth = np.sort(random.normal(size=units))[::-1] + random.normal(size=units)
    growth = growth if picked_on_growth else random.permutation(growth)
    outcomes = 100 + 0.1 * growth[:, None] * np.arange(periods) + 10 * random.normal(size=(units, periods))
    outcomes[:600, onset:] *= 1 + lift
    return long_frame(outcomes, np.full(600, onset), half=np.arange(units) % 2)


def test_a_drift_that_explains_the_effect_withholds_the_verdict(tmp_path):
    result = STUDY.replace(segment_by="half").fit(accounts(0, True), output=tmp_path, progress=False)
    assert 0 < result.lift_interval.low == result.sensitivity.breakdown < result.sensitivity.history
    assert result.trust == "unproven"
    assert "Rise" not in set(result.segments["verdict"])
    assert "larger than" not in repr(result)
    assert load_run(tmp_path).to_dict()["sensitivity"] == vars(result.sensitivity)


def test_an_effect_well_above_the_drift_keeps_its_verdict():
    result = STUDY.fit(accounts(0.1, True), progress=False)
    assert result.sensitivity.breakdown > result.sensitivity["history"] > 0
    assert result.segments["verdict"].tolist() == ["Rise"]


@pytest.mark.parametrize(("lift", "end"), [(0.03, "low"), (-0.03, "high")])
def test_without_a_drift_the_readout_says_what_would_erase_the_finding(lift, end):
    result = STUDY.fit(accounts(lift, False), progress=False)
    assert vars(result.sensitivity) == {"breakdown": getattr(result.lift_interval, end), "history": 0}
    assert f"A hidden drift of {result.sensitivity.breakdown:+.1%} in" in result.to_html()


def test_nothing_is_needed_to_erase_no_finding():
    assert STUDY.fit(accounts(0, False), progress=False).sensitivity.breakdown == 0
