import os
from pathlib import Path

import pytest
from hypothesis import settings

from tests import spark_server

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def public_data():
    """The folder of public panels, which is not part of the project."""
    return outside_folder("BACKDATE_PUBLIC_DATA", "data", "the public panels")


@pytest.fixture(scope="session")
def cases():
    """The folder of awkward inputs with known answers, which is not part of the project."""
    return outside_folder("BACKDATE_CASES", "cases", "the awkward inputs")


def outside_folder(variable, name, what):
    folder = Path(os.environ.get(variable, Path(__file__).parents[2] / "shared" / name))
    if not folder.is_dir():
        if os.environ.get("CI"):
            pytest.fail(f"CI needs {what} in {folder}")
        pytest.skip(f"{what} are absent; set {variable} to their folder")
    return folder


@pytest.fixture(scope="session")
def connect_port():
    return spark_server.free_port()


@pytest.fixture(scope="session")
def java():
    from backdate.core.errors import SetupError
    from backdate.runtime.spark_session import require_java

    try:
        require_java()
    except SetupError as error:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(str(error))


@pytest.fixture(scope="session")
def spark(java, tmp_path_factory, connect_port):
    """One local Spark for all tests. It also serves Spark Connect, on loopback."""
    return spark_server.start(tmp_path_factory.mktemp("warehouse"), connect_port)


@pytest.fixture(scope="session")
def connect(spark, connect_port):
    """The environment in which a child process reaches that Spark through Spark Connect."""
    return {"SPARK_REMOTE": f"sc://127.0.0.1:{connect_port}"}


def pytest_collection_modifyitems(items):
    for item in items:
        if "java" in item.fixturenames:
            item.add_marker(pytest.mark.spark)
