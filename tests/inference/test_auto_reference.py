"""The package computes what docs/reference/auto.md says."""

import numpy as np
import pytest

from backdate import Study
from tests.helpers import factor_outcomes, long_frame, run_python
from tests.inference import auto_reference as reference
from tests.test_docs import ROOT, text_of

STUDY = Study(onset_column="onset", estimator="regression", metric="absolute", max_shift=1)
ONSET = 18


def panel(treated, donors, kind="calm", seed=0):
    rng = np.random.default_rng(seed)
    outcomes = factor_outcomes(treated + donors, ONSET + 5, seed) * rng.uniform(1, 3, (treated + donors, 1))
    if kind == "drift":
        outcomes[:treated] += 0.8 * rng.normal(size=ONSET + 5).cumsum()
    if kind == "pause":
        outcomes[:treated, ONSET - 7] += 8
        outcomes[:treated, ONSET - 6 : ONSET - 3] += 16
    outcomes[:treated, ONSET:] *= rng.uniform(1, 1.1, (treated, 1))
    return outcomes[:treated], outcomes[treated:], long_frame(outcomes, [ONSET] * treated)


@pytest.mark.parametrize(
    ("units", "kind"), [(1, "calm"), (4, "drift"), (30, "calm"), (30, "drift"), (30, "pause")]
)
def test_regression_and_combined(units, kind):
    treated, donors, frame = panel(units, 26, kind)
    real, backdated, forecasts = reference.windows(treated, donors, ONSET)
    result, randomized = STUDY.fit(frame), STUDY.replace(design="randomized").fit(frame)
    assert result.unit_effects["gap_sum"].to_numpy() == pytest.approx(real.g)
    expected = reference.combined(real, backdated, forecasts, ONSET)
    assert result.intervals["combined"].critical_value == pytest.approx(expected)
    assert randomized.intervals["combined"].critical_value == pytest.approx(reference.randomized(real, 26))


@pytest.mark.parametrize("units", [1, 3])
def test_the_blend(units):
    treated, donors, frame = panel(units, 10)
    other = STUDY.replace(estimator="augmented", intervals=["rolling"]).fit(frame)
    gaps, rolling = other.unit_effects["gap_sum"].to_numpy(), other.intervals["rolling"].critical_value
    share, total, half_width = reference.blend(
        *reference.windows(treated, donors, ONSET), ONSET, gaps, rolling
    )
    result = STUDY.replace(estimator="auto").fit(frame)
    assert 0 < share < 1
    assert result.diagnostics["used"]["augmented"] == share
    assert result.total_effect == pytest.approx(total)
    assert result.intervals["combined"].critical_value == pytest.approx(half_width)


def test_the_table_of_constants_is_that_of_the_source():
    _, page, errors = run_python(ROOT / "docs" / "constants.py", env={"PYTHONUTF8": "1"})
    assert page == text_of("constants.md"), (
        f"Run: python docs/constants.py > docs/reference/constants.md {errors}"
    )
