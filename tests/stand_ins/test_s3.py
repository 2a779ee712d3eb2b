"""An output in an object store: moto's S3, on loopback."""

import os
import subprocess
import sys
import time

import pytest

from backdate import Study, load_run
from backdate.results.schemas import SCHEMAS
from backdate.storage.local_store import LocalStore
from tests.helpers import assert_same_result, command, factor_outcomes, long_frame
from tests.spark_server import free_port

OUTPUT = "s3://results/weekly"
FRAME = long_frame(factor_outcomes(12, 20), [15] * 4)


@pytest.fixture
def s3(monkeypatch):
    import boto3
    from botocore.exceptions import EndpointConnectionError

    port = free_port()
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    # With keys given and the metadata service off, neither client looks anywhere else for credentials.
    variables = {"ACCESS_KEY_ID": "dummy", "SECRET_ACCESS_KEY": "dummy", "EC2_METADATA_DISABLED": "true"}
    variables |= {"CONFIG_FILE": os.devnull, "SHARED_CREDENTIALS_FILE": os.devnull, "REGION": "us-east-1"}
    variables |= {"ENDPOINT_URL": f"http://127.0.0.1:{port}", "ALLOW_HTTP": "true", "MAX_ATTEMPTS": "1"}
    for name, value in variables.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    serve = [sys.executable, "-m", "moto.server", "--host=127.0.0.1", f"--port={port}"]
    with subprocess.Popen(serve, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server:
        try:
            client = boto3.Session(region_name="us-east-1").client("s3")
            while True:
                try:
                    client.create_bucket(Bucket="results")
                    break
                except EndpointConnectionError:
                    assert server.poll() is None, "moto did not start"
                    time.sleep(0.2)
            yield client
        finally:
            server.terminate()


def test_a_study_its_retry_and_a_prune(s3, tmp_path, monkeypatch, capsys):
    study = Study(onset_column="onset", replicates=100, tracking_uri=f"sqlite:///{tmp_path}/mlflow.db")
    store, write = LocalStore(OUTPUT), LocalStore._write

    def fail_before_the_last_commit(self, name, rows, replacing):
        if name == "runs" and len(rows):
            raise ConnectionError("the network went down")
        write(self, name, rows, replacing)

    old = study.replace(horizon=2).fit(FRAME, output=OUTPUT, run_id="last week")
    with monkeypatch.context() as patch:
        patch.setattr(LocalStore, "_write", fail_before_the_last_commit)
        with pytest.raises(ConnectionError):
            study.fit(FRAME, output=OUTPUT, run_id="this week")
    assert len(store.attempts("weights")) == 2
    assert_same_result(load_run(OUTPUT), old)

    retried = study.fit(FRAME, output=OUTPUT, run_id="this week")
    code, said, errors = command(capsys, "prune", "--output", OUTPUT, "--keep", 1, "--apply")
    assert (code, "Warning" in errors) == (0, False)
    assert "Removed 1 run" in said
    assert_same_result(load_run(OUTPUT), retried)

    (kept,) = store.attempts("runs")
    pages = s3.get_paginator("list_objects_v2").paginate(Bucket="results")
    files = [each["Key"] for page in pages for each in page["Contents"] if "/_delta_log/" not in each["Key"]]
    assert {file.split("/")[1] for file in files} == set(filter(store.has, SCHEMAS))
    assert len([file for file in files if f"/attempt_id={kept}/" not in file]) == 1  # that of `runs`
