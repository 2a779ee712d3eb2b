"""What the whole-job benchmarks share: a generated campaign, a meter, and the checks of the answer."""

import re
import threading
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
from deltalake import write_deltalake
from scipy.optimize import nnls

from backdate import Study, example_campaign

STUDY = Study(
    unit="store",
    time="week",
    outcome="sales",
    onset_column="launched",
    intervals=["placebo", "studentized", "gaussian"],
)


def write_campaign(path, treated, donors, weeks=104):
    """Store a generated campaign as a Delta table, and return its frame."""
    frame = example_campaign(treated, donors, weeks).drop(columns="region")
    rows = pa.Table.from_pandas(frame, preserve_index=False)
    dated = [
        field.with_type(pa.date32()) if pa.types.is_timestamp(field.type) else field for field in rows.schema
    ]
    write_deltalake(path, rows.cast(pa.schema(dated)))
    return frame


def check_against_nnls(result, frame, units=5):
    """Refit a few units at every shift with SciPy, and compare the sums of their gaps."""
    weeks = frame["week"].nunique()
    stores = frame.iloc[::weeks]
    sales, treated = frame["sales"].to_numpy().reshape(-1, weeks), stores["launched"].notna().to_numpy()
    donors, onset = sales[~treated], int((frame["week"].iloc[:weeks] < stores["launched"].iloc[0]).sum())
    effects, placebos = result.unit_effects, result.placebo_gaps
    assert len(effects) == result.n_treated == treated.sum()
    for row in np.linspace(0, treated.sum() - 1, units).astype(int):
        name = stores["store"].iloc[row]
        ours = np.r_[
            effects["gap_sum"][effects["unit"] == name], placebos["gap_sum"][placebos["unit"] == name]
        ]
        for shift, gap_sum in enumerate(ours):
            cut = onset - shift
            offsets = (donors - sales[row])[:, :cut].T
            system = np.vstack([offsets / np.abs(offsets).max(), np.ones(len(donors))])
            weights, _ = nnls(system, np.r_[np.zeros(cut), 1], maxiter=100 * len(donors))
            gaps = sales[row] - weights @ donors / weights.sum()
            assert abs(gap_sum - gaps[cut:].sum()) < 1e-7 * sales[row, cut:].sum(), (name, shift)


def check_same_answer(left, right):
    for name, interval in left.intervals.items():
        other = right.intervals[name]
        np.testing.assert_allclose([interval.low, interval.high], [other.low, other.high], rtol=1e-9)


class Meter:
    """Seconds, core-seconds, the machine's busy share, and the peak resident GB of each kind of process.

    Those are this one (`driver`), any UDF worker (`worker`) and the JVM (`java`).
    """

    def __enter__(self):
        self.driver = self.worker = self.java = 0.0
        self._over, self._start, self._cpu = threading.Event(), time.perf_counter(), _core_seconds()
        psutil.cpu_percent()
        self._thread = threading.Thread(target=self._watch, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self.seconds, self.busy = time.perf_counter() - self._start, psutil.cpu_percent() / 100
        self.cpu = _core_seconds() - self._cpu
        self._over.set()
        self._thread.join()

    def _watch(self):
        me, over = psutil.Process(), False
        while not over:
            over = self._over.wait(0.5)
            self.driver = peak_gb(me)
            for child in me.children(recursive=True):
                with suppress(psutil.Error, OSError):
                    if child.name() == "java":
                        self.java = max(self.java, peak_gb(child))
                    elif "pyspark.daemon" in child.cmdline():
                        self.worker = max(self.worker, peak_gb(child))


def peak_gb(process):
    """The most that a process has ever held, as Linux records it. Sampling would miss a short peak."""
    found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())
    return int(found[1]) * 1024 / 1e9 if found else 0.0


def _core_seconds():
    """Of this process and all that it started, the finished ones included."""
    me, total = psutil.Process(), 0.0
    for process in [me, *me.children(recursive=True)]:
        with suppress(psutil.Error):
            total += sum(process.cpu_times()[:4])
    return total
