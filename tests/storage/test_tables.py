"""What a run stores in Delta and MLflow."""

import json
import shutil

import mlflow
import numpy as np
import pytest
from deltalake import DeltaTable

from backdate import InputError, Study, load_run
from backdate.results.schemas import OPTIONAL, SCHEMAS
from backdate.runtime.delta_query import query
from tests.helpers import assert_same_result, factor_outcomes, long_frame

TABLES = [name for name in SCHEMAS if name not in OPTIONAL]
STUDY = Study(onset_column="onset", replicates=300, name="launch")
FRAME = long_frame(factor_outcomes(20, 30), [22] * 8)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    output = tmp_path_factory.mktemp("output")
    return output, STUDY.fit(FRAME, output=output, run_id="first")


def test_the_tables_have_their_declared_schemas_and_give_the_result_back(stored):
    output, result = stored
    assert sorted(log.parent.name for log in output.glob("*/_delta_log")) == sorted(TABLES)
    for name in TABLES:
        assert [field.name for field in DeltaTable(output / name).schema().fields] == SCHEMAS[name].names
    loaded = load_run(output)
    assert_same_result(loaded, result)
    assert loaded.study == result.study
    np.testing.assert_array_equal(loaded.placebo_draws, result.placebo_draws)


def test_runs_is_written_last(stored):
    written = {
        name: next((stored[0] / name / "_delta_log").glob("*0.json")).stat().st_mtime_ns for name in TABLES
    }
    assert max(written, key=written.get) == "runs"


def test_mlflow_holds_settings_intervals_diagnostics_draws_and_readout(stored):
    output, result = stored
    client = mlflow.MlflowClient(f"sqlite:///{output}/mlflow.db")
    run = client.get_run(query(DeltaTable(output / "runs"), None)["mlflow_run_id"][0].as_py())
    assert (run.info.status, run.info.run_name, run.data.params["replicates"]) == ("FINISHED", "first", "300")
    assert run.data.metrics["placebo.critical_value"] == result.interval.critical_value
    assert run.data.metrics["diagnostics.a3_kappa"] == result.diagnostics["a3_kappa"]
    artifacts = output / "mlartifacts" / run.info.run_id / "artifacts"
    np.testing.assert_array_equal(
        np.loadtxt(artifacts / "bootstrap_draws.csv", skiprows=1), result.placebo_draws
    )
    assert json.loads((artifacts / "result.json").read_text())["n_treated"] == 8
    assert (artifacts / "readout.html").stat().st_size
    assert mlflow.active_run() is None


def test_a_run_of_a_newer_format_is_refused(stored, tmp_path):
    output = shutil.copytree(stored[0], tmp_path / "copy")
    DeltaTable(output / "runs").update({"format_version": "99"})
    with pytest.raises(InputError, match="Upgrade backdate"):
        load_run(output)


def test_a_result_whose_run_was_replaced_says_so(tmp_path):
    STUDY.fit(FRAME, output=tmp_path, run_id="weekly")
    stale = load_run(tmp_path)
    STUDY.fit(FRAME, output=tmp_path, run_id="weekly")
    with pytest.raises(InputError, match="has been replaced"):
        _ = stale.weights
    new, old = mlflow.MlflowClient(f"sqlite:///{tmp_path}/mlflow.db").search_runs(["1"])
    assert old.data.tags["backdate.replaced_by"] == new.info.run_id
