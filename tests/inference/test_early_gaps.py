import numpy as np
import pytest

from backdate import Study
from tests.helpers import long_frame

STUDY = Study(onset_column="onset", estimator="regression")
EARLY = {"late_onset", "early_gap", "drift"}


def stores():
    random = np.random.default_rng(0)
    return random.normal(20, 2, (400, 1)) + random.normal(size=(400, 30))


def found(outcomes, onset=24, **settings):
    result = STUDY.replace(**settings).fit(long_frame(outcomes, [onset] * 100), progress=False)
    return {
        code: text
        for code, _, text in result.findings[["code", "severity", "message"]].values
        if code in EARLY
    }


@pytest.mark.parametrize("design", ["observational", "targeted", "randomized"])
@pytest.mark.parametrize("effect", [1, -1])
def test_an_onset_that_is_logged_late_is_noticed_and_both_remedies_work(design, effect):
    outcomes = stores()
    outcomes[:100, 23:] += effect
    assert "`anticipation: 1`" in found(outcomes, design=design)["late_onset"]
    assert not found(outcomes, design=design, anticipation=1)
    assert not found(outcomes, 23, design=design)


@pytest.mark.parametrize("periods", [1, 2, 4])
def test_a_rule_on_recent_outcomes_is_no_late_onset_and_targeted_expects_its_trace(periods):
    outcomes = stores()
    outcomes = outcomes[
        np.argsort(outcomes[:, :20].mean(axis=1) - outcomes[:, 24 - periods : 24].mean(axis=1))
    ]
    untold = found(outcomes)
    assert ("late_onset" in untold) == (periods == 1)  # the history cannot tell these two apart
    assert all("`design: targeted`" in message for message in untold.values())
    assert untold
    assert not found(outcomes, design="targeted")


def test_the_onset_period_of_those_who_chose_is_expected_to_jump():
    outcomes = stores()
    outcomes[:100, 24] += 1
    assert not found(outcomes, design="self_selected")
    assert "anticipation" not in found(outcomes, 25, design="self_selected")["late_onset"]
