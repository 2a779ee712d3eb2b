"""What a run costs after many earlier ones into the same output, when each is followed by a prune.

The two ends are timed in turns, so that a change in the machine's load falls on both: a first run into a new
output, and one more into the old one. The figures are medians of `--repeats` turns.

    python benchmarks/schedule.py --runs 200 --keep 20
"""

import argparse
import contextlib
import io
import statistics
import tempfile
import time
from pathlib import Path

import backdate
from backdate.cli import main

STUDY = backdate.Study(unit="store", time="week", outcome="sales", onset_column="launched", estimator="auto")
PANEL = backdate.example_campaign()


def seconds(step, *arguments):
    """CPU time, of all threads."""
    start = time.process_time()
    step(*arguments)
    return time.process_time() - start


def run(output, number):
    result = STUDY.fit(PANEL, output=output, run_id=f"run-{number}", progress=False)
    assert not any("MLflow" in warning for warning in result.warnings)


def prune(output, keep):
    with contextlib.redirect_stdout(io.StringIO()):
        main(["prune", "--output", str(output), "--keep", str(keep), "--apply"])


def size(output):
    files = [path for path in output.rglob("*") if path.is_file()]
    log = sum("_delta_log" in path.parts for path in files)
    megabytes = sum(path.stat().st_size for path in files) / 1e6
    return f"{len(files) - log:,} files and {log:,} in Delta's logs, {megabytes:.0f} MB"


def measure(folder, runs, keep, repeats):
    output = folder / "output"
    for number in range(1, runs):
        run(output, number)
        prune(output, keep)
        if number in (keep, runs - 1):
            print(f"After {number} runs: {size(output)}", flush=True)
    first, second, last, pruning = [], [], [], []
    for repeat in range(repeats):
        first.append(seconds(run, folder / f"new-{repeat}", 1))
        second.append(seconds(run, folder / f"new-{repeat}", 2))
        last.append(seconds(run, output, runs + repeat))
        pruning.append(seconds(prune, output, keep))
    first, second, last, pruning = map(statistics.median, (first, second, last, pruning))
    print(f"Run {runs} takes {last:.2f} s of CPU: {last / first:.2f} times the first ({first:.2f} s),")
    print(f"and {last / second:.2f} times the second ({second:.2f} s), which has no MLflow file to make.")
    print(f"The prune after it takes {pruning:.2f} s.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--keep", type=int, default=20)
    parser.add_argument("--repeats", type=int, default=5)
    with tempfile.TemporaryDirectory() as scratch:
        measure(Path(scratch), **vars(parser.parse_args()))
