import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from backdate.inference.rivals.scpi import prediction_bands, unavailable
from backdate.inference.rivals.series import aggregate
from tests.inference.rival_cases import answer, fitted
from tests.solver.references import factor_panel

needs_scpi = pytest.mark.skipif(bool(unavailable()), reason=str(unavailable()))


def called_directly(treated, donors, onset, *, effect, constant=False, sims=200):
    """The package's own interval for the counterfactual of the treated units' mean, as rows of (low, high)."""
    from scpi_pkg.scdataMulti import scdataMulti
    from scpi_pkg.scpi import scpi

    frame = pd.DataFrame(np.vstack([treated.mean(axis=0), donors]), index=list("abcdefg")).stack()
    frame = frame.rename_axis(["id", "t"]).reset_index(name="y")
    frame["d"] = ((frame["id"] == "a") & (frame["t"] >= onset)).astype(int)
    data = scdataMulti(frame, "id", "t", "y", "d", effect=effect, constant=constant, verbose=False)
    np.random.seed(0)  # noqa: NPY002
    levels = {"u_alpha": 0.025, "e_alpha": 0.025}
    direct = scpi(data, {"name": "simplex"}, e_method="gaussian", sims=sims, cores=1, verbose=False, **levels)
    return direct.CI_all_gaussian[["Lower", "Upper"]].to_numpy(dtype=float)


@needs_scpi
@pytest.mark.parametrize("estimator", ["sc", "demeaned"])
def test_matches_the_package_called_directly(estimator):
    donors, treated = factor_panel(6, 40, 3)
    treated[:, 35:] += 2
    ((lower, upper),) = called_directly(treated, donors, 35, effect="unit", constant=estimator == "demeaned")
    found = answer("scpi", treated, donors, 35, metric="absolute", estimator=estimator)
    observed = treated[:, 35:].mean()
    assert (found.low / 15, found.high / 15) == pytest.approx((observed - upper, observed - lower), abs=0.005)
    assert found.low < 30 < found.high


@needs_scpi
def test_the_bands_that_the_replication_scores_match_it_too():
    donors, treated = factor_panel(6, 40, 3)
    direct = called_directly(treated, donors, 35, effect="unit-time", sims=25)
    sample = fitted("scpi", treated, donors, 35)
    bands = prediction_bands(aggregate(sample), sample.settings, averaged=False, simulations=25)
    assert bands.pointwise == pytest.approx(
        treated[:, 35:].mean(axis=0)[:, None] - direct[:, ::-1], abs=0.005
    )


@needs_scpi
def test_is_repeatable_quiet_and_leaves_the_global_generator_alone(capsys):
    donors, treated = factor_panel(4, 30, 1)
    before = np.random.get_state()[1:3]  # noqa: NPY002
    first, second = (answer("scpi", treated, donors, 26) for _ in range(2))
    assert first == second
    assert first.reason is None
    np.testing.assert_equal(np.random.get_state()[1:3], before)  # noqa: NPY002
    assert capsys.readouterr().out == ""


@pytest.mark.skipif(not unavailable(), reason="scpi_pkg can run here")
def test_says_how_to_get_the_package():
    donors, treated = factor_panel(6, 30, 2)
    assert "backdate[scpi]" in answer("scpi", treated, donors, 25).reason


def test_declines_what_the_package_cannot_fit():
    donors, treated = factor_panel(301, 30, 2)
    assert "not `sdid`" in answer("scpi", treated, donors[:6], 25, estimator="sdid").reason
    assert "not 301" in answer("scpi", treated, donors, 25).reason


@needs_scpi
def test_the_package_is_not_imported_unless_asked_for():
    code = "import sys, backdate.inference.methods, backdate.simulation; sys.exit('scpi_pkg' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
