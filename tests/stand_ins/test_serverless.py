"""The job as serverless compute would run it: Databricks' own client, and that compute's Python and libraries.

The server is an open-source Spark on loopback, whose Python workers have the same libraries.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import backdate
from tests.databricks import bundle
from tests.helpers import FRAMES, assert_same_result
from tests.pipeline.portfolios import portfolio
from tests.spark_server import free_port
from tests.storage.limited_server import limited_server

PYTHON = bundle.ROOT / ".venv-serverless" / "bin" / "python"
CLIENT = Path(__file__).with_name("serverless_client.py")
JOB = bundle.load("dev", catalog="spark_catalog", schema="results")["resources"]["jobs"]["measure"]
SERVERLESS = {"DATABRICKS_RUNTIME_VERSION": "client.4.9", "IS_SERVERLESS": "TRUE"}
# So that small studies fill their rows, as large ones fill the real 16 MiB. A piece has a header and a tag too.
BYTES_PER_ROW, SLACK = 20_000, 200

STORES = {
    "data": "sales.csv",
    "unit": "store",
    "time": "week",
    "outcome": "sales",
    "onset_column": "launched",
}
STUDIES = {
    "waves": STORES | {"donors": "sequential", "segment_by": ["region"]},
    "portfolio": {"data": "customers.csv", "launches": "launches.csv"},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("workspace")


@pytest.fixture(scope="module")
def client(java, folder):
    """Runs Python in that environment, and gives what it printed."""
    if not PYTHON.exists():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("scripts/setup-serverless has not run")
    port = free_port()
    serve = [sys.executable, "-m", "tests.spark_server", folder / "warehouse", str(port)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        subprocess.Popen(
            serve, env=os.environ | {"PYSPARK_PYTHON": PYTHON}, cwd=bundle.ROOT, **pipes
        ) as server,
        limited_server(folder) as workspace,
    ):
        assert server.stdout.readline() == "serving\n"
        workspace.limited = lambda: False
        # With a host and a kind of login given, Databricks' SDK looks nowhere else for credentials.
        login = {"HOST": workspace.uri, "TOKEN": "dummy", "AUTH_TYPE": "pat", "CONFIG_FILE": os.devnull}
        env = {name: value for name, value in os.environ.items() if not name.startswith("DATABRICKS_")}
        env |= {f"DATABRICKS_{name}": value for name, value in login.items()}
        env |= {
            "SPARK_REMOTE": f"sc://127.0.0.1:{port}",
            "MLFLOW_TRACKING_URI": f"sqlite:///{folder}/mlflow.db",
        }

        def run(*argv, **variables):
            child = subprocess.run(
                [PYTHON, *argv], env=env | variables, cwd=folder, capture_output=True, text=True, timeout=900
            )
            assert child.returncode == 0, child.stderr[-5000:]
            return child.stdout

        yield run


@pytest.fixture(scope="module")
def job(client, folder):
    """What the job printed, after it has run with the bundle's parameters."""
    sales = backdate.example_campaign(treated=20, donors=60, weeks=50, staggered=True)
    sales.to_csv(folder / "sales.csv", index=False)
    customers, launches, _ = portfolio(units=300)
    customers.to_csv(folder / "customers.csv", index=False)
    launches.to_csv(folder / "launches.csv", index=False)
    for name, settings in STUDIES.items():
        (folder / f"{name}.yml").write_text(json.dumps(settings | {"estimator": "auto"}))
    arguments = bundle.arguments(JOB, study=str(folder))
    return client(CLIENT, *arguments, **SERVERLESS, BYTES_PER_ROW=str(BYTES_PER_ROW))


def sizes(said):
    return json.loads(said.splitlines()[-1]).values()


@pytest.mark.parametrize("name", STUDIES)
def test_the_job_stores_the_numbers_of_a_laptop(job, folder, name):
    stored = backdate.load_run(folder / "warehouse" / "results.db", f"{name}-run-2026-01-05")
    expected = backdate.Study.from_yaml(folder / f"{name}.yml").fit()
    assert_same_result(stored, expected, (*FRAMES, "launches"))
    assert "not logged" not in job
    assert not list(folder.glob("warehouse/results.db/*scratch*"))


def test_no_row_of_the_job_outgrows_the_limit(job):
    for way in sizes(job):
        assert way["most_pieces"] > 1
        assert way["largest_row"] <= BYTES_PER_ROW + SLACK


def test_a_state_larger_than_a_row_of_serverless_goes_there_and_back(client):
    for way in sizes(client(CLIENT, "echo", **SERVERLESS)):
        assert way["largest_row"] < 32 * 2**20 < 128e6 < way["largest_row"] * way["most_pieces"]


def test_a_laptop_prunes_the_schema_through_databricks_connect(job, client, folder):
    said = client(
        "-m", "backdate", "prune", "--output=spark_catalog.results", "--before=2999-01-01", "--apply"
    )
    assert f"Removed {len(STUDIES)} run" in said
    assert not list(folder.glob("warehouse/results.db/*/attempt_id=*/*.parquet"))
    assert not list(folder.rglob("readout.html"))
