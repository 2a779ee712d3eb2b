"""A full disk and a read-only one, both real: a small file system in a namespace of the test's own."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from backdate import InputError, Study, load_run
from backdate.cli.prune import report
from backdate.storage import store
from backdate.storage.refusals import refusal
from backdate.storage.retention import Retention
from tests.helpers import factor_outcomes, long_frame

STUDY = Study(onset_column="onset", replicates=100)
FRAME = long_frame(factor_outcomes(12, 20), [15] * 4)
UNSHARE = ["unshare", "--map-root-user", "--mount"]


def test_a_full_or_read_only_output_is_a_clear_error_and_the_next_prune_tidies_up(tmp_path):
    probe = [*UNSHARE, "mount", "-t", "tmpfs", "none", tmp_path]
    if not shutil.which("unshare") or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip("this machine does not let a test mount a file system of its own")
    command = [*UNSHARE, sys.executable, "-m", "tests.storage.test_full_disk", tmp_path]
    child = subprocess.run(
        command, cwd=Path(__file__).parents[2], capture_output=True, text=True, timeout=600
    )
    assert child.returncode == 0, child.stderr


def test_a_missing_grant_is_named_and_another_error_is_not_taken_for_one():
    denied = RuntimeError(
        "[INSUFFICIENT_PERMISSIONS] User does not have SELECT on Table 'a.b.phases'.\n\tat x"
    )
    cause, fix = refusal(denied)
    assert cause.endswith("SELECT on Table 'a.b.phases'")
    assert "SELECT and MODIFY" in fix
    assert refusal(denied, rights=False) is None
    assert refusal(ZeroDivisionError("division by zero")) is None


def on_a_small_disk(disk):
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=30m", "none", disk], check=True)
    output, filler = disk / "out", disk / "filler"
    first = STUDY.fit(FRAME, output=output, run_id="first", progress=False)
    before, write = data_files(output), store.Store.write

    def prune(keep=None):
        report(str(output), None, Retention(keep), True, [])

    def fill(leaving=0):
        filler.write_bytes(bytes(shutil.disk_usage(disk).free - leaving))

    def filling_up_at(table, leaving):
        def filled_first(self, name, *arguments):
            if name == table:
                fill(leaving)
            write(self, name, *arguments)

        return filled_first

    # The last leaves room for the run's row and none for its commit.
    row = max(file.stat().st_blocks for file in output.glob("runs/*.parquet")) * 512
    for table, leaving in [("intervals", 0), ("intervals", 40_000), ("runs", row)]:
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(store.Store, "write", filling_up_at(table, leaving))
            with pytest.raises(InputError, match=r"No space left on device\. Free some space"):
                STUDY.fit(FRAME, output=output, run_id="first", progress=False)
        filler.unlink()
        prune()
        assert data_files(output) == before, table
        assert load_run(output).intervals == first.intervals

    STUDY.fit(FRAME, output=output, run_id="second", progress=False)
    fill()
    for trouble in ("No space left on device", "Read-only file system"):
        for action in (lambda: STUDY.fit(FRAME, output=output), lambda: prune(1)):
            with pytest.raises(InputError, match=f"Cannot write to output .*: {trouble}"):
                action()
        assert load_run(output, "first").intervals == first.intervals
        if filler.exists():
            filler.unlink()
            for options in (["--bind", output], ["-o", "remount,bind,ro"]):
                subprocess.run(["mount", *options, output], check=True)


def data_files(output):
    return {path for path in output.rglob("*") if "_delta_log" not in path.parts}


if __name__ == "__main__":
    on_a_small_disk(Path(sys.argv[1]))
