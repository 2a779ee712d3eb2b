"""Panels with far more periods than units: the same answers, in memory that grows no faster than the panel."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from backdate import Study
from backdate.fitting.estimators.ridge_systems import FEW_PERIODS
from tests.solver.references import factor_panel, fit, reference_gaps
from tests.solver.test_covariates import scaled_offsets, traits

PERIODS = FEW_PERIODS + 60


@pytest.mark.parametrize("with_covariates", [False, True])
@pytest.mark.parametrize("giant", [False, True])
def test_augmented_matches_its_reference_with_holes_and_omitted_donors(with_covariates, giant):
    donors, treated = factor_panel(12, PERIODS, 6)
    treated[1:5, [0, 7, 900, 1070]] = np.nan
    treated[1, 8] = np.nan  # so that this unit iterates, and the next three share a factorisation
    omit = np.zeros(6, int) if giant else np.array([-1, -1, -1, -1, -1, 3])
    donors[0] *= 1e7 if giant else 1
    with_covariates &= not giant  # an omitted donor still scales them
    of_donors, of_treated = traits(donors, treated) if with_covariates else (None, None)
    cuts = np.tile([1050, 8], (6, 1))
    paths = fit("augmented", donors, treated, cuts, omit=omit, covariates=(of_donors, of_treated))
    for i, s in np.ndindex(cuts.shape):
        kept, options = np.arange(12) != omit[i], {}
        if with_covariates:
            options["offsets"] = scaled_offsets("augmented", donors, cuts[i, s], of_donors, of_treated[i])[
                kept
            ]
        expected = reference_gaps("augmented", donors[kept], treated[i], cuts[i, s], **options)
        assert_allclose(paths.gaps[i, s], expected, atol=1e-8, rtol=0)


def test_the_penalty_is_the_ridge_times_the_trace_and_zero_where_donors_move_alike():
    donors, treated = factor_panel(12, PERIODS, 1)
    centred = donors[:, :1000] - donors[:, :1000].mean(axis=0)
    trace = 1000 * centred.var(axis=1).sum()
    assert_allclose(fit("augmented", donors, treated, [1000], ridge=0.01).penalty, 0.01 * trace)

    alike = donors[0] + np.arange(4)[:, None]
    paths = fit("augmented", alike, treated, [1000])
    assert paths.penalty == 0
    assert_allclose(paths.gaps, fit("demeaned", alike, treated, [1000]).gaps, atol=1e-8)


def peak_bytes(donors, treated, onset):
    outcomes = np.vstack([treated, donors])
    unit, period = np.indices(outcomes.shape).reshape(2, -1)
    panel = pd.DataFrame({"unit": unit, "time": period, "outcome": outcomes.ravel()})
    study = Study(estimator="auto", treated=list(range(len(treated))), onset=onset)
    tracemalloc.start()
    try:
        result = study.fit(panel, progress=False)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.diagnostics["used"]["augmented"] > 0
    return peak


def test_auto_holds_no_matrix_of_periods_by_periods(monkeypatch):
    monkeypatch.setenv("BACKDATE_THREADS", "1")
    periods = 6000
    assert peak_bytes(*factor_panel(8, periods, 1), periods - 10) < 8 * periods**2 / 2
