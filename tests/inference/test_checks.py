"""Abadie's ranks, leaving out donors, and covariates."""

import numpy as np
import pytest

from backdate import InputError, Study
from backdate.settings import ESTIMATORS
from tests.helpers import factor_outcomes, long_frame, nnls_gaps

OUTCOMES = factor_outcomes(14, 40, seed=2)
OUTCOMES[0, 32:] += 5
FRAME = long_frame(OUTCOMES, [32])
STUDY = Study(onset_column="onset", max_shift=2, checks=["ranks", "leave_one_out"])


def test_ratios_are_those_of_scipy_fits_without_the_treated_unit():
    gaps = np.array(
        [nnls_gaps(OUTCOMES[row], np.delete(OUTCOMES, [0, row], axis=0), 32) for row in range(14)]
    )
    ratios = np.sqrt((gaps[:, 32:] ** 2).mean(axis=1) / (gaps[:, :32] ** 2).mean(axis=1))
    result = STUDY.fit(FRAME)
    ranks = result.ranks.sort_values("unit")
    assert ranks["ratio"].to_numpy() == pytest.approx(ratios)
    assert ranks["rank"].tolist() == ((-ratios).argsort().argsort() + 1).tolist()
    assert result.diagnostics["rank"] == {"rank": 1, "of": 14, "p_value": 1 / 14}


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_leaving_a_donor_out_is_excluding_it(estimator):
    study = STUDY.replace(estimator=estimator, end=37, anticipation=1)
    result = study.fit(FRAME)
    assert set(result.leave_one_out["donor"]) == set(
        result.weights["donor"][result.weights["weight"].abs() > 1e-9]
    )
    row = result.leave_one_out.iloc[0]
    without = study.replace(checks=(), exclude=row["donor"]).fit(FRAME)
    assert (row["total_effect"], row["lift"]) == pytest.approx((without.total_effect, without.lift))
    assert result.diagnostics["rank"]["rank"] == 1


def test_a_perfect_fit_gets_no_rank():
    result = STUDY.fit(long_frame(np.vstack([OUTCOMES, OUTCOMES[-1]]), [32]))
    assert result.ranks["unit"][result.ranks["rank"].isna()].tolist() == ["u013", "u014"]
    assert result.diagnostics["rank"]["of"] == 13
    assert [warning for warning in result.warnings if warning.startswith("The ranks leave out 2 units")]


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (long_frame(OUTCOMES, [30, 32]), "share one onset"),
        (long_frame(factor_outcomes(1002, 8), [6]), "at most 1,000 donors"),
    ],
)
def test_a_check_that_cannot_run_is_refused_before_the_fit(frame, words):
    assert words in next(problem.message for problem in STUDY.validate(frame) if problem.severity == "error")
    with pytest.raises(InputError, match=words):
        STUDY.fit(frame)


@pytest.mark.parametrize(
    ("file", "columns", "treated", "onset", "rank", "of"),
    [
        ("germany", ("country", "year", "gdp"), "West Germany", 1990, 1, 17),
        ("california_prop99", ("State", "Year", "PacksPerCapita"), "California", 1989, 3, 39),
    ],
)
def test_published_ranks(public_data, file, columns, treated, onset, rank, of):
    named = dict(zip(("unit", "time", "outcome"), columns, strict=True))
    result = Study(**named, treated=treated, onset=onset, checks="ranks").fit(
        public_data / f"classic/{file}.csv"
    )
    assert result.diagnostics["rank"] == {"rank": rank, "of": of, "p_value": rank / of}


def test_a_p_value_claims_no_more_than_proposition_99_s_nine_placebos(public_data):
    study = Study(unit="State", time="Year", outcome="PacksPerCapita", treated_column="treated")
    result = study.fit(public_data / "classic/california_prop99.csv")
    for alpha in (0.001, 0.05):
        found = result.rebootstrap(alpha=alpha).interval
        assert (found.p_value, found.significant, found.rough, found.high < 0) == (0.1, False, True, True)
    assert result.rebootstrap(alpha=0.1).interval.significant
    absolute = study.replace(intervals="in_space", metric="absolute")
    in_space = absolute.fit(public_data / "classic/california_prop99.csv").interval
    assert (round(in_space.p_value, 3), in_space.significant, in_space.high < 0) == (0.077, False, True)


@pytest.fixture(scope="module")
def trait_panel():
    """No effect, but members were more often chosen, and members spend 3 more from period 24 on."""
    random = np.random.default_rng(1)
    member = random.random(400) < np.where(np.arange(400) < 30, 0.9, 0.3)
    outcomes = factor_outcomes(400, 30, seed=3) + 3 * member[:, None] * (np.arange(30) >= 24)
    return long_frame(outcomes, [24] * 30, tier=np.where(member, "gold", "plain"), member=member * 1.0)


@pytest.mark.parametrize("covariate", ["tier", "member"])
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_trait_behind_selection_and_outcome_loses_its_bias(trait_panel, estimator, covariate):
    study = Study(onset_column="onset", estimator=estimator, max_shift=1)
    naive, balanced = study.fit(trait_panel), study.replace(covariates=covariate).fit(trait_panel)
    assert naive.mean_effect > 1.2
    assert abs(balanced.mean_effect) < 0.2
    row = balanced.diagnostics["balance"][0]
    shares = trait_panel.groupby(trait_panel["onset"].notna())["member"].mean()
    assert (row["donors"], row["treated"]) == pytest.approx(shares.tolist())
    assert row["synthetic"] == pytest.approx(row["treated"], abs=0.05)


@pytest.mark.parametrize("way", [{"onset_column": "onset"}, {"treated_column": "on"}])
def test_a_varying_covariate_is_averaged_before_any_backdated_onset(trait_panel, way):
    time, study = trait_panel["time"], Study(**way, max_shift=1)
    frame = trait_panel.assign(on=time >= trait_panel["onset"])
    frame["varying"] = np.where(time < 8, frame["member"] + time - 3.5, frame["outcome"])
    varying, fixed = (study.replace(covariates=name).fit(frame) for name in ("varying", "member"))
    assert varying.total_effect == pytest.approx(fixed.total_effect)
