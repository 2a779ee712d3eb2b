"""`backdate run`, killed outright after a given number of commits to the output: dying_run.py N FLAGS…"""

import os
import signal
import sys
import threading

from backdate.cli import main
from backdate.storage.store import Store

commits_left, write, turn = int(sys.argv[1]), Store.write, threading.Lock()


def write_or_die(*arguments):
    global commits_left
    with turn:
        if not commits_left:
            os.kill(os.getpid(), signal.SIGKILL)
        write(*arguments)
        commits_left -= 1


Store.write = write_or_die
main(["run", *sys.argv[2:]])
