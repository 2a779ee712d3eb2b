"""MLflow's troubles never cost a run, and no secret is stored."""

import json
import os
import shlex
import shutil
import sqlite3
from contextlib import closing

import mlflow
import pytest
from sqlalchemy import event
from sqlalchemy.engine import Engine

from backdate import InputError, Study, load_run
from backdate.storage import runs, tracking, tracking_file
from backdate.storage.opening import open_store
from tests.helpers import command, factor_outcomes, long_frame
from tests.storage.limited_server import limited_server

STUDY = Study(onset_column="onset", replicates=100)
FRAME = long_frame(factor_outcomes(12, 20), [15] * 4)


@pytest.fixture(scope="module")
def blank(tmp_path_factory):
    database = tmp_path_factory.mktemp("blank") / "mlflow.db"
    tracking_file.create(database)
    return database


@pytest.fixture
def output(tmp_path, blank):
    (tmp_path / "out").mkdir()
    shutil.copy(blank, tmp_path / "out")
    return tmp_path / "out"


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    monkeypatch.setattr(tracking, "_PAUSES", (0,) * 3)
    with limited_server(tmp_path / "artifacts") as running:
        yield running


def row(output):
    return runs.find_run(open_store(str(output)), None)


def client(output):
    return mlflow.MlflowClient(f"sqlite:///{output}/mlflow.db")


@pytest.mark.parametrize("trouble", ["another version", "no database"])
def test_trouble_with_the_default_file_costs_only_a_warning(output, blank, trouble, capsys):
    database = output / "mlflow.db"
    if trouble == "no database":
        database.write_bytes(b"notes" * 1000)
    else:
        with closing(sqlite3.connect(database)) as connection, connection:
            connection.execute("UPDATE alembic_version SET version_num = 'f00000000000'")
    before = database.read_bytes()
    result = STUDY.fit(FRAME, output=output, run_id="it's weekly")
    assert load_run(output).intervals == result.intervals
    assert database.read_bytes() == before
    assert "tracking_uri" not in result.warnings[-1]

    _, *advice = shlex.split(result.warnings[-1].split("`")[1])
    assert "rename this one" in command(capsys, *advice)[2]
    other = shutil.copy(blank, output / "other.db")
    assert command(capsys, *advice, "--tracking-uri", f"sqlite:///{other}")[0] == 0
    logged = mlflow.MlflowClient(f"sqlite:///{other}").get_run(row(output)["mlflow_run_id"])
    assert (logged.info.status, logged.data.metrics["total_effect"]) == ("FINISHED", result.total_effect)


def test_a_stop_while_the_file_is_made_leaves_no_half_of_one(tmp_path):
    def stop(connection, cursor, statement, *_):
        if "CREATE TABLE metrics" in statement:
            raise KeyboardInterrupt

    tracking_file._blank.cache_clear()
    event.listen(Engine, "before_cursor_execute", stop)
    try:
        with pytest.raises(KeyboardInterrupt):
            STUDY.fit(FRAME, output=tmp_path)
    finally:
        event.remove(Engine, "before_cursor_execute", stop)
    assert not (tmp_path / "mlflow.db").exists()


def test_a_short_rate_limit_is_waited_out(server, output):
    refusals = iter([True, True, True])
    server.limited = lambda: next(refusals, False)
    result = STUDY.replace(tracking_uri=server.uri).fit(FRAME, output=output)
    assert not any("MLflow" in warning for warning in result.warnings)
    assert row(output)["mlflow_run_id"] == "1" * 32
    assert server.received["runs/update"]["status"] == "FINISHED"


def test_after_a_long_rate_limit_the_run_is_stored_without_its_password_and_logged_later(
    server, output, capsys
):
    uri = server.uri.replace("//", "//me:hush@")
    result = STUDY.replace(tracking_uri=uri).fit(FRAME, output=output)
    assert "limiting requests" in result.warnings[-1]
    assert "whole URI" in result.warnings[-1]
    stored = load_run(output)
    assert stored.intervals == result.intervals

    server.limited = lambda: False
    assert "is masked" in command(capsys, "log", "--output", output)[2]
    with pytest.raises(InputError, match="is masked"):
        stored.study.fit(FRAME)
    assert not server.received
    assert command(capsys, "log", "--output", output, "--tracking-uri", uri)[0] == 0
    assert "hush" not in f"{server.received} {row(output)} {result.warnings}"


def test_a_long_rate_limit_on_databricks_costs_only_a_warning(server, output, monkeypatch):
    """MLflow goes through Databricks' SDK there, which has retries and errors of its own."""
    login = {"HOST": server.uri, "TOKEN": "dummy", "AUTH_TYPE": "pat", "CONFIG_FILE": os.devnull}
    for name, value in login.items():
        monkeypatch.setenv(f"DATABRICKS_{name}", value)
    monkeypatch.setitem(tracking._IMPATIENT, "MLFLOW_DATABRICKS_ENDPOINT_HTTP_RETRY_TIMEOUT", "1")
    monkeypatch.setattr(tracking, "_PAUSES", ())
    result = STUDY.replace(tracking_uri="databricks").fit(FRAME, output=output)
    assert "at databricks: the server is limiting requests" in result.warnings[-1]
    assert load_run(output).intervals == result.intervals


def test_a_token_in_the_datas_uri_is_stored_nowhere(output, tmp_path):
    FRAME.to_csv(tmp_path / "panel.csv", index=False)
    uri = (tmp_path / "panel.csv").as_uri()
    STUDY.replace(data=f"{uri}?sig=hush-hush").fit(output=output)
    stored = row(output)
    assert stored["source"] == json.loads(stored["settings"])["data"] == f"{uri}?sig=***"
    assert not [file for file in output.rglob("*.*") if file.is_file() and b"hush-hush" in file.read_bytes()]
    with pytest.raises(InputError, match="is masked"):
        load_run(output).study.fit()


def test_the_next_run_closes_the_mlflow_run_of_a_killed_one(output, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(tracking.Tracker, "finish", lambda *_: None)  # as far as a killed run gets
        STUDY.fit(FRAME, output=output, run_id="killed")
    mine = client(output).create_run("1", run_name="the user's")
    STUDY.fit(FRAME, output=output, run_id="next")
    statuses = {run.info.run_name: run.info.status for run in client(output).search_runs(["1"])}
    assert statuses == {"killed": "KILLED", "next": "FINISHED", mine.info.run_name: "RUNNING"}


def test_bounds_and_money_reach_the_runs_table_and_mlflow(output):
    lifted = FRAME.assign(outcome=FRAME["outcome"] + 5 * (FRAME["time"] >= FRAME["onset"]))
    result = STUDY.replace(spend=40, break_even=1.5, intervals="gaussian").fit(lifted, output=output)
    stored, total = row(output), result.total_interval
    expected = {
        "spend": 40,
        "break_even": 1.5,
        "clears_break_even": True,
        "total_low": total.low,
        "lift_high": result.lift_interval.high,
        "return_on_spend": result.total_effect / 40,
        "return_on_spend_low": total.low / 40,
        "cost_per_outcome_high": 40 / total.low,
    }
    for found in (stored, client(output).get_run(stored["mlflow_run_id"]).data.metrics):
        assert {name: found[name] for name in expected} == expected
    assert load_run(output).return_on_spend == result.return_on_spend
