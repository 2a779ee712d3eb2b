"""`backdate run`, killed outright after a given number of commits to the output: dying_run.py FLAGS…

Each line of input is such a number, and is answered with that run's exit code. The runs are forked, because
imports take longer than a run.
"""

import os
import signal
import sys
import threading
from importlib import import_module
from multiprocessing import get_context

from backdate.cli import main
from backdate.storage.store import Store

IMPORTED = ["backdate.pipeline.run", "backdate.storage.local_store", "mlflow.store.tracking.sqlalchemy_store"]


def run(commits_left):
    write, turn = Store.write, threading.Lock()

    def write_or_die(*arguments):
        nonlocal commits_left
        with turn:
            if not commits_left:
                os.kill(os.getpid(), signal.SIGKILL)
            write(*arguments)
            commits_left -= 1

    Store.write, sys.stdout = write_or_die, sys.stderr
    main(["run", *sys.argv[1:]])


os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
for module in IMPORTED:
    import_module(module)
for line in sys.stdin:
    child = get_context("fork").Process(target=run, args=[int(line)])
    child.start()
    child.join()
    print(child.exitcode, flush=True)
