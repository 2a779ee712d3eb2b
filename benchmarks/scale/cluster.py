"""The job on a standalone Spark cluster on this machine, with one executor killed during the fits.

python -m benchmarks.scale.cluster

A master and two workers run as separate processes on loopback. The executors' Python has the dependencies
but not backdate, which reaches them as a zip file.
"""

import os
import shutil
import site
import socket
import subprocess
import sys
import tempfile
import threading
import time
import venv
from contextlib import ExitStack
from pathlib import Path

import psutil
import pyspark

import backdate
from backdate.engines.spark import SparkEngine
from backdate.runtime.spark_session import start_spark
from benchmarks.scale.campaign import STUDY, check_against_nnls, check_same_answer, write_campaign


def python_without_backdate(folder):
    """An interpreter that sees this one's packages through links, all but backdate."""
    venv.create(folder, symlinks=True)
    (packages,) = folder.glob("lib/*/site-packages")
    for entry in Path(site.getsitepackages()[0]).iterdir():
        if "backdate" not in entry.name:
            (packages / entry.name).symlink_to(entry)
    python = folder / "bin" / "python"
    assert subprocess.run([python, "-c", "import backdate"], capture_output=True).returncode
    return python


def start_daemon(stack, name, *arguments):
    home = Path(pyspark.__file__).parent
    env = os.environ | {"SPARK_HOME": str(home), "SPARK_LOCAL_IP": "127.0.0.1", "SPARK_DAEMON_MEMORY": "512m"}
    command = [home / "bin" / "spark-class", f"org.apache.spark.deploy.{name}", "--host", "127.0.0.1"]
    log = subprocess.DEVNULL
    daemon = subprocess.Popen(
        [*command, "--webui-port", "0", *map(str, arguments)], env=env, stdout=log, stderr=log
    )
    stack.callback(daemon.wait)
    stack.callback(daemon.terminate)
    return psutil.Process(daemon.pid)


def executors(workers):
    return [child for worker in workers for child in worker.children() if child.name() == "java"]


def kill_an_executor_midway(spark, workers, killed):
    """Wait until some of the fits' tasks are done and others are running."""
    tracker = spark.sparkContext.statusTracker()
    while not killed:
        time.sleep(0.1)
        for stage in filter(None, map(tracker.getStageInfo, tracker.getActiveStageIds())):
            if stage.numTasks > 8 and stage.numCompletedTasks >= stage.numTasks // 3 and not killed:
                killed.append(executors(workers)[0])
                killed[0].kill()
                print(
                    f"Killed an executor after {stage.numCompletedTasks} of {stage.numTasks} fitting tasks."
                )


with ExitStack() as stack:
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    frame = write_campaign(folder / "panel", 12_000, 500)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    master = f"spark://127.0.0.1:{port}"
    start_daemon(stack, "master.Master", "--port", port)
    sizes = "--cores", 1, "--memory", "2g"
    workers = [
        start_daemon(stack, "worker.Worker", *sizes, "--work-dir", folder / name, master) for name in "ab"
    ]

    os.environ["PYSPARK_PYTHON"] = str(python_without_backdate(folder / "python"))
    os.environ["PYSPARK_DRIVER_PYTHON"] = sys.executable
    spark = start_spark({"spark.master": master, "spark.sql.shuffle.partitions": "24"})
    stack.callback(spark.stop)
    source = Path(backdate.__file__).parents[1]
    spark.sparkContext.addPyFile(shutil.make_archive(folder / "backdate", "zip", source, "backdate"))

    killed, fit = [], SparkEngine.fit_pools

    def fit_and_lose_an_executor(*arguments):
        threading.Thread(target=kill_an_executor_midway, args=(spark, workers, killed), daemon=True).start()
        return fit(*arguments)

    SparkEngine.fit_pools = fit_and_lose_an_executor
    result = STUDY.fit(folder / "panel", engine="spark", output=folder / "output")
    assert killed
    assert not killed[0].is_running()
    check_same_answer(result, STUDY.fit(frame))
    check_against_nnls(backdate.load_run(folder / "output"), frame)
    print("The cluster's answer and tables match the local engine and nnls.")
