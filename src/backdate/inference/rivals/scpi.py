"""Prediction intervals (Cattaneo, Feng and Titiunik 2021) from the authors' package, on the cohort's mean.

`scpi_pkg` is under the GPL and optional. Nothing imports it until this method is asked for.
"""

from __future__ import annotations

import contextlib
import importlib.util
import io
import threading
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from backdate.core.arrays import Floats
from backdate.inference.interval import Bounds, NoAnswer
from backdate.inference.rivals.series import Aggregate, aggregate
from backdate.inference.sample import IntervalInput
from backdate.settings import Settings

MAX_DONORS = 300
"""The package solves hundreds of dense cone programmes with a variable for each donor."""

SIMULATIONS = 200  # the package's default

_INSTALL = "Install the `scpi` extra: pip install 'backdate[scpi]'."
_GLOBAL_RANDOM_STATE = threading.Lock()


@dataclass(frozen=True)
class Bands:
    """Bounds on the effect per treated unit and period, as rows of (low, high)."""

    pointwise: Floats
    simultaneous: Floats


def scpi(sample: IntervalInput) -> Bounds:
    """The package's interval for the effect averaged over the post period. It has no p-value."""
    series = aggregate(sample)
    ends = prediction_bands(series, sample.settings, averaged=True).pointwise[0] * series.scale
    return Bounds(ends.min(), ends.max(), None)


def unavailable() -> str | None:
    """Say why the package cannot run here, without importing it."""
    if importlib.util.find_spec("scpi_pkg") is None:
        return f"It needs the package scpi_pkg. {_INSTALL}"
    if int(pd.__version__.split(".")[0]) >= 3:
        return f"The package scpi_pkg does not work with pandas {pd.__version__}. {_INSTALL}"
    return None


def prediction_bands(
    series: Aggregate, settings: Settings, *, averaged: bool, simulations: int = SIMULATIONS
) -> Bands:
    """Bands for each post period, or one for their mean. The two sources of error get half of α each."""
    if settings.estimator not in ("sc", "demeaned"):
        raise NoAnswer(f"The package scpi_pkg fits `sc` and `demeaned`, not `{settings.estimator}`.")
    if not 2 <= len(series.donors) <= MAX_DONORS:
        raise NoAnswer(f"It takes from 2 to {MAX_DONORS} donors, not {len(series.donors):,}.")
    if reason := unavailable():
        raise NoAnswer(reason)
    unit = float(series.donors.std()) or 1.0  # the package's solvers have absolute tolerances
    # The package draws from NumPy's global generator, prints its progress and warns about its dependencies.
    with _GLOBAL_RANDOM_STATE, contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        state = np.random.get_state()  # noqa: NPY002
        try:
            np.random.seed(settings.seed % 2**32)  # noqa: NPY002
            fitted, *errors = _run_package(_long_frame(series, unit), settings, averaged, simulations)
        except Exception as error:  # it raises bare Exception for designs that it refuses
            raise NoAnswer(f"The package scpi_pkg failed: {type(error).__name__}: {error}") from error
        finally:
            np.random.set_state(state)  # noqa: NPY002
    observed = series.treated[series.onset :, None]
    gaps = (observed.mean() if averaged else observed) - fitted * unit
    bands = [gaps - error[:, ::-1] * unit for error in errors]
    if not np.isfinite(bands).all():
        raise NoAnswer("The package scpi_pkg could not solve its simulated programmes.")
    return Bands(*bands)


def _long_frame(series: Aggregate, unit: float) -> pd.DataFrame:
    names, periods = ["cohort", *(f"d{row:04d}" for row in range(len(series.donors)))], len(series.treated)
    frame = pd.DataFrame(
        {
            "name": np.repeat(names, periods),
            "period": np.tile(np.arange(periods), len(names)),
            "outcome": np.vstack([series.treated, series.donors]).ravel() / unit,
        }
    )
    return frame.assign(treated=((frame["name"] == "cohort") & (frame["period"] >= series.onset)).astype(int))


def _run_package(frame: pd.DataFrame, settings: Settings, averaged: bool, simulations: int) -> list[Floats]:
    """The fitted counterfactual, then the bounds on its error in the order of `Bands`."""
    from scpi_pkg.scdataMulti import scdataMulti
    from scpi_pkg.scpi import scpi as package_scpi

    data = scdataMulti(
        frame,
        id_var="name",
        time_var="period",
        outcome_var="outcome",
        treatment_var="treated",
        effect="unit" if averaged else "unit-time",
        constant=settings.estimator == "demeaned",
        verbose=False,
    )
    answer = package_scpi(
        data,
        w_constr={"name": "simplex"},
        e_method="gaussian",
        u_alpha=settings.alpha / 2,
        e_alpha=settings.alpha / 2,
        sims=simulations,
        cores=1,
        verbose=False,
    )
    tables = [answer.Y_post_fit, *(answer.bounds[name] for name in ("subgaussian", "joint"))]
    return [table.to_numpy(dtype=np.float64) for table in tables]
