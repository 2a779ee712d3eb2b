import numpy as np
import pandas as pd
import pytest

from tests.inference.rival_cases import answer
from tests.solver.references import NAMES, factor_panel, reference_gaps


def donor_gaps(estimator, donors, onset, stop=None):
    others = (np.delete(donors, row, axis=0) for row in range(len(donors)))
    gaps = [reference_gaps(estimator, x, y, onset, stop) for x, y in zip(others, donors, strict=True)]
    return np.array(gaps)[:, onset:].sum(axis=1)


@pytest.mark.parametrize("estimator", NAMES)
@pytest.mark.parametrize("metric", ["relative", "absolute"])
def test_matches_refits_by_scipy(estimator, metric):
    donors, treated = factor_panel(20, 36, 3)
    found = answer("in_space", treated, donors, 30, estimator=estimator, metric=metric, horizon=4)
    gaps = donor_gaps(estimator, donors, 30, 34)
    effects = gaps / donors[:, 30:34].sum(axis=1) if metric == "relative" else 3 * gaps
    assert [found.high, found.low] == pytest.approx(
        found.estimate - np.quantile(effects, [0.025, 0.975]), rel=1e-4
    )
    assert found.p_value == (1 + (np.abs(effects) >= abs(found.estimate)).sum()) / 21


def test_california_is_ranked_among_the_other_states(public_data):
    wide = pd.read_csv(public_data / "classic" / "california_prop99.csv", sep=None, engine="python").pivot(
        index="State", columns="Year", values="PacksPerCapita"
    )
    donors = wide.drop("California").to_numpy()
    found = answer("in_space", wide.loc["California"].to_numpy(), donors, 19, metric="absolute")
    assert found.p_value == (1 + (np.abs(donor_gaps("sc", donors, 19)) >= 19.51363 * 12).sum()) / 39


def test_declines_when_no_rank_could_reach_alpha():
    donors, treated = factor_panel(18, 30, 1)
    assert "at least 19 donors" in answer("in_space", treated, donors, 24).reason
    assert answer("in_space", treated, donors, 24, alpha=0.1).reason is None
