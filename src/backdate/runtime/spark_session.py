"""Use the Spark session that is there, or start a quiet local one with Delta."""

from __future__ import annotations

import os
import re
import shutil
import subprocess
import sys
import tempfile
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from backdate.core.errors import SetupError
from backdate.core.locations import on_databricks
from backdate.runtime.delta_jars import JARS_VARIABLE, coordinate, jar_settings
from backdate.runtime.progress import Progress

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

DELTA = {
    "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
    "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
}
_LOCAL = {
    "spark.app.name": "backdate",
    "spark.driver.memory": "4g",
    "spark.driver.defaultJavaOptions": "-XX:+UseParallelGC",  # the default collector takes cores from the fits
    "spark.driver.host": "127.0.0.1",
    "spark.driver.bindAddress": "127.0.0.1",
    "spark.ui.enabled": "false",
    "spark.ui.showConsoleProgress": "false",
    "spark.sql.session.timeZone": "UTC",
    "spark.sql.shuffle.partitions": str(2 * (os.cpu_count() or 1)),
    # At any lower limit Spark measures each Arrow batch after every row. Its limit on rows bounds them too.
    "spark.sql.execution.arrow.maxBytesPerBatch": str(2**31 - 1),
    "spark.sql.maxConcurrentOutputFileWriters": "2",  # or Spark sorts each table by its one partition value
    "spark.sql.sources.parallelPartitionDiscovery.parallelism": "4",  # or each VACUUM is 10,000 tasks
    "spark.databricks.delta.writeChecksumFile.enabled": "false",  # optional, and a job after every commit
    "spark.databricks.delta.snapshotPartitions": "1",  # the default of 50 suits far larger logs than ours
}

# pyspark repeats this notice on every call. The tests cover that pairing.
warnings.filterwarnings("ignore", message=".*PySpark does not yet fully support pandas")


def get_spark() -> SparkSession:
    """The active session, the one that Databricks, Spark Connect or spark-submit provides, or a new local one."""
    if find_spec("pyspark") is None:
        raise SetupError("The Spark engine needs pyspark: install backdate's `spark` extra.")
    from pyspark.sql import SparkSession

    if active := SparkSession.getActiveSession():
        return active
    if not on_databricks() and find_spec("databricks") and find_spec("databricks.connect"):
        return _through_databricks_connect()
    if on_databricks() or "SPARK_REMOTE" in os.environ:
        return SparkSession.builder.getOrCreate()
    if "PYSPARK_GATEWAY_PORT" in os.environ:  # under spark-submit, which chose the master and the jars
        return SparkSession.builder.config(map=dict(DELTA)).getOrCreate()
    return start_spark()


def _through_databricks_connect() -> SparkSession:
    """That package brings a pyspark of its own, which cannot start a local Spark."""
    from databricks.connect import DatabricksSession

    try:
        session: SparkSession = DatabricksSession.builder.getOrCreate()
    except Exception as error:
        raise SetupError(
            f"Databricks Connect found no compute: {first_line(error)}. Log in with `databricks auth login`, and "
            "set DATABRICKS_SERVERLESS_COMPUTE_ID=auto or DATABRICKS_CLUSTER_ID."
        ) from None
    return session


def start_spark(settings: Mapping[str, str] | None = None) -> SparkSession:
    """Start Spark with Delta on this machine. The JVM writes to a log file, not to the terminal."""
    coordinate()
    require_java()
    from pyspark.errors import PySparkRuntimeError
    from pyspark.logger import PySparkLogger
    from pyspark.sql import SparkSession

    PySparkLogger.getLogger("SQLQueryContextLogger").disabled = True  # it prints errors that we handle
    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    handle, log = tempfile.mkstemp(prefix="backdate-spark-", suffix=".log")
    with os.fdopen(handle, "wb") as stream:
        for jars in jar_settings():
            builder = SparkSession.builder.config(map={**_LOCAL, **DELTA, **jars, **(settings or {})})
            try:
                with _output_to(stream.fileno()):
                    return builder.getOrCreate()
            except PySparkRuntimeError:
                if not re.search(
                    "unresolved dependency|download failed", Path(log).read_text(errors="replace")
                ):
                    raise SetupError(f"Spark did not start; the reason is in {log}.") from None
    raise SetupError(
        f"Spark could not download the Delta jar {coordinate()}: set up a Maven mirror in ~/.m2/settings.xml "
        f"and install mvn, or set {JARS_VARIABLE} to a folder with that jar and its dependencies."
    )


def is_serverless(spark: SparkSession) -> bool:
    """Whether this is Databricks serverless compute, which caps a UDF's memory and may refuse a cache.

    Code that runs there can tell from its environment. A remote client finds most settings hidden from it.
    """
    from pyspark.errors import PySparkException

    if os.environ.get("IS_SERVERLESS", "").lower() == "true" and on_databricks():
        return True
    if os.environ.get("DATABRICKS_RUNTIME_VERSION", "").startswith("client."):
        return True
    try:
        spark.conf.get("spark.sql.adaptive.enabled")
    except PySparkException as error:
        return "CONFIG_NOT_AVAILABLE" in str(error)
    return False


def require_java() -> None:
    """Raise `SetupError` unless the Java that Spark would launch is there and recent enough."""
    home = os.environ.get("JAVA_HOME")
    java = shutil.which("java", path=str(Path(home, "bin")) if home else None)
    banner = (
        subprocess.run([java, "-version"], capture_output=True, text=True, check=False).stderr if java else ""
    )
    version = re.search(r'version "(?:1\.)?(\d+)', banner)
    if not version or int(version[1]) < 17:
        found = (
            f"this is Java {version[1]}"
            if version
            else f"none was found {'in JAVA_HOME' if home else 'on PATH'}"
        )
        raise SetupError(f"Spark needs Java 17 or later, and {found}: install it, or use the local engine.")


@contextmanager
def following_tasks(spark: Any, progress: Progress) -> Iterator[None]:
    """Pass the share of finished tasks on to `progress`, by whichever means the session has."""
    if type(spark).__module__.startswith("pyspark.sql.connect"):

        def handler(stages: Any = (), **_: Any) -> None:
            if running := [stage for stage in stages or () if not stage.done]:
                progress.update(running[-1].num_completed_tasks, running[-1].num_tasks)

        spark.registerProgressHandler(handler)
        try:
            yield
        finally:
            spark.removeProgressHandler(handler)
        return

    over = threading.Event()

    def poll() -> None:
        with suppress(Exception):  # shared clusters forbid this call, and progress is never worth a failure
            tracker = spark.sparkContext.statusTracker()
            while not over.wait(0.5):
                for stage in filter(None, map(tracker.getStageInfo, tracker.getActiveStageIds()[-1:])):
                    progress.update(stage.numCompletedTasks, stage.numTasks)

    threading.Thread(target=poll, daemon=True).start()
    try:
        yield
    finally:
        over.set()


@contextmanager
def _output_to(descriptor: int) -> Iterator[None]:
    """Point standard output and error at a file, so that a process launched meanwhile keeps writing there."""
    sys.stdout.flush()
    sys.stderr.flush()
    saved = {number: os.dup(number) for number in (1, 2)}
    try:
        for number in saved:
            os.dup2(descriptor, number)
        yield
    finally:
        for number, original in saved.items():
            os.dup2(original, number)
            os.close(original)


def first_line(error: Exception) -> str:
    """An error in one line: what an executor's Python raised, or else the JVM's message and its root cause."""
    said = re.sub(r"^An error occurred while calling .*\n: ", "", str(error).strip())
    if raised := re.findall(r"Traceback \(most recent call last\):\n(?:[ \t].*\n)+(\S.*)", said):
        return str(raised[-1]).rstrip(".;")
    first = said.partition("\n")[0].rstrip(".;")
    causes = re.findall(r"(?m)^Caused by: [\w.$]+: (.*[^.;\n])", said)
    return f"{first}, caused by: {causes[-1]}" if causes and causes[-1] not in first else first
