"""Estimates that others have published, to the digits they print."""

import numpy as np
import pandas as pd
import pytest

from tests.solver.references import fit

STUDIES = {
    "california_prop99": ("State", "Year", "PacksPerCapita", ["California"], 1989),
    "kansas": ("state", "year_qtr", "lngdpcapita", ["Kansas"], 2012.25),
    "germany": ("country", "year", "gdp", ["West Germany"], 1990),
    "basque": ("regionname", "year", "gdpcap", ["Basque Country (Pais Vasco)"], 1970),
    "geolift_test": ("location", "date", "Y", ["chicago", "portland"], "2021-04-01"),
}


def read(folder, study):
    unit, time, outcome, treated, onset = STUDIES[study]
    wide = pd.read_csv(folder / "classic" / f"{study}.csv").pivot(index=unit, columns=time, values=outcome)
    donors = wide.drop([*treated, "Spain (Espana)"], errors="ignore").to_numpy(float)
    return donors, wide.loc[treated].mean().to_numpy(), int((wide.columns < onset).sum())


@pytest.mark.parametrize(
    ("study", "name", "published", "digits"),
    [
        ("california_prop99", "sc", -19.5136, 4),
        ("kansas", "sc", -0.02943, 5),
        ("germany", "sc", -1297.48, 2),
        ("basque", "sc", -0.89459, 5),
        ("kansas", "demeaned", -0.03353, 5),
        ("geolift_test", "demeaned", 155.556, 3),
        ("california_prop99", "sdid", -15.6, 1),
    ],
)
def test_mean_effect(public_data, study, name, published, digits):
    donors, y, cut = read(public_data, study)
    assert round(fit(name, donors, y, [cut]).gaps[0, 0, cut:].mean(), digits) == published


def test_kansas_with_augsynths_ridge(public_data):
    """augsynth's vignette corrects the fit without an intercept, with a cross-validated λ of 0.0787.

    A history joined to its own negative has mean zero, which takes our intercept out and doubles λ.
    """
    donors, y, cut = read(public_data, "kansas")
    trace = donors[:, :cut].var(axis=0).sum() * len(donors)
    donors, y = np.hstack([-donors[:, :cut], donors]), np.hstack([-y[:cut], y])
    gaps = fit("augmented", donors, y, [2 * cut], ridge=0.0787 / trace).gaps[0, 0, 2 * cut :]
    assert round(gaps.mean(), 3) == -0.040
    assert gaps[:8].round(3).tolist() == [-0.022, -0.047, -0.043, -0.030, -0.041, -0.059, -0.045, -0.058]
