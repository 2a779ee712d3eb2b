"""Findings and the grade of trust, from a fit to the tables and back."""

from dataclasses import replace
from pathlib import Path

import mlflow
import pytest

import backdate
from backdate.core.findings import Finding
from backdate.results.trust import Grade, trust
from backdate.storage import runs
from backdate.storage.opening import open_store

PANEL = backdate.example_campaign(lift=0.15)
STUDY = backdate.Study(
    unit="store", time="week", outcome="sales", onset_column="launched", estimator="auto", segment_by="region"
).replace(spend=100)
GRAVE = Finding("made_up", "The units chose their own dates. Set `design`.", "critical")


@pytest.fixture(scope="module")
def sound():
    return STUDY.fit(PANEL, progress=False)


def having(result, finding):
    """The result as if its fit had raised the finding."""
    facts = result.diagnostics | {"fit_findings": [vars(finding)]}
    return replace(result, diagnostics=facts).rebootstrap()


def test_a_sound_result_has_no_findings(sound):
    assert (sound.trust, sound.to_dict()["trust"], sound.to_dict()["findings"]) == ("yes", "yes", [])
    assert list(sound.findings) == ["code", "severity", "message"]
    assert set(sound.segments["verdict"]) == {"Rise"}


@pytest.mark.parametrize(
    ("severity", "grade"), [("note", "yes"), ("warning", "with_care"), ("critical", "unproven")]
)
def test_the_severity_sets_the_grade(sound, severity, grade):
    assert having(sound, replace(GRAVE, severity=severity)).trust == grade


def test_a_critical_finding_withholds_the_rise_everywhere(sound):
    result = having(sound, GRAVE).rebootstrap(alpha=0.1)
    assert set(result.segments["verdict"]) == {"Possible rise"}
    answer = result.to_dict()["answer"]
    assert "unproven. The units chose their own dates." in answer
    assert "break-even of 1 if the effect is real" in answer
    assert trust(result).reasons == [(Grade.UNPROVEN, "The units chose their own dates.")]
    assert "<h1>An apparent rise" in result.to_html()


@pytest.mark.parametrize(("code", "ticked"), [("blank_unit", True), ("drift", False)])
def test_no_tick_stands_beside_a_warning_that_says_otherwise(sound, code, ticked):
    result = having(sound, Finding(code, "Something was found."))
    assert ("The effect is larger than" in result.to_html()) == ticked
    assert ("it clears the model's own error" in result.to_dict()["answer"]) == ticked


def test_findings_and_trust_are_stored_and_logged(tmp_path):
    result = STUDY.replace(horizon=500, spend=None).fit(PANEL, output=tmp_path, progress=False)
    assert result.findings.values.tolist() == [["horizon_not_reached", "warning", result.warnings[0]]]
    stored, row = backdate.load_run(tmp_path), runs.find_run(open_store(str(tmp_path)), None)
    assert stored.findings.equals(result.findings)
    assert stored.rebootstrap(alpha=0.1).findings.equals(result.findings)
    assert row["trust"] == stored.trust == "with_care"
    tags = mlflow.MlflowClient(f"sqlite:///{tmp_path}/mlflow.db").get_run(row["mlflow_run_id"]).data.tags
    assert (tags["backdate.trust"], tags["backdate.findings"]) == ("with_care", "horizon_not_reached")


@pytest.mark.parametrize("version", ["1", "2"])
def test_a_run_from_before_the_codes_is_graded(version):
    result = backdate.load_run(Path(__file__).parents[1] / "storage" / "formats" / version, "local")
    assert set(result.findings["code"]) == {"uncoded"}
    assert result.findings["message"].tolist() == result.warnings
    assert result.trust == result.rebootstrap().trust != "yes"
