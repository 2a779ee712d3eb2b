"""Run batches of replications on all cores or on Spark, and keep each finished one for a later resumption."""

from __future__ import annotations

import hashlib
import multiprocessing
import os
import signal
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from functools import cache
from pathlib import Path

import pandas as pd

from backdate.replication.experiments import (
    COLUMNS,
    ReplicationBatch,
    effect_batches,
    null_batches,
    run_batch,
)
from backdate.runtime.progress import Progress
from backdate.runtime.threads import THREADS_VARIABLE, thread_count

_BATCHES_PER_SPARK_JOB = 96  # a job's batches are kept together, so an interruption loses at most these
_SPARK_TYPES = {"str": "string", "float64": "double", "int64": "long"}
_NUMERICAL_SOURCES = (
    "fitting/**/*.py",
    "solver/*.py",
    "inference/*.py",
    "simulation/model.py",
    "replication/experiments.py",
    "replication/scoring.py",
)

Finished = Iterator[tuple[ReplicationBatch, pd.DataFrame]]


def run_study(
    folder: Path,
    progress: Progress,
    *,
    share: float = 1.0,
    seed: int = 0,
    scpi: int = 0,
    engine: str = "local",
) -> pd.DataFrame:
    """All the scores of the study. The nulls come first, because they set the size of the effects."""
    nulls = run_batches(null_batches(share, seed, scpi), folder, engine, progress, "Without an effect")
    batches = effect_batches(
        share, seed, {design: typical_bias(nulls, design) for design in ("primary", "second")}
    )
    return pd.concat(
        [nulls, run_batches(batches, folder, engine, progress, "With an effect")], ignore_index=True
    )


def typical_bias(scores: pd.DataFrame, design: str) -> float:
    """b̃, rounded so that a machine's last bits do not change the experiments that it sizes."""
    nulls = scores[
        (scores["design"] == design) & (scores["intensity"] == 0) & (scores["method"] == "placebo")
    ]
    return round(float(nulls["estimate"].abs().median()), 6)


def run_batches(
    batches: Sequence[ReplicationBatch], folder: Path, engine: str, progress: Progress, stage: str
) -> pd.DataFrame:
    """The batches' scores in the order given, running only those that `folder` does not hold yet."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = {batch: folder / f"{_key(batch)}.parquet" for batch in batches}
    frames = {batch: frame for batch in batches if (frame := _read(paths[batch])) is not None}
    progress.stage(stage + (", resumed" if frames else ""), len(batches))
    progress.advance(len(frames))
    if missing := [batch for batch in batches if batch not in frames]:
        for batch, frame in _on_spark(missing, progress, stage) if engine == "spark" else _locally(missing):
            partial = paths[batch].with_suffix(f".{os.getpid()}.partial")
            frame.to_parquet(partial, index=False)
            partial.replace(paths[batch])
            frames[batch] = frame
            progress.update(len(frames), len(batches))
    return pd.concat([frames[batch] for batch in batches], ignore_index=True)


def _read(path: Path) -> pd.DataFrame | None:
    try:
        return pd.read_parquet(path).astype(COLUMNS)
    except (OSError, ValueError):  # absent or damaged, so it runs again
        return None


def _key(batch: ReplicationBatch) -> str:
    return hashlib.sha256(_source_digest() + repr(batch).encode()).hexdigest()[:20]


@cache
def _source_digest() -> bytes:
    """Stands for the code behind the numbers, so that a resumed study never mixes two versions of it."""
    package = Path(__file__).parents[1]
    paths = sorted(path for pattern in _NUMERICAL_SOURCES for path in package.glob(pattern))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).digest()


def _locally(batches: Sequence[ReplicationBatch]) -> Finished:
    """Processes and not threads: a replication is small, so much of its time is spent in Python."""
    workers = min(thread_count(), len(batches))
    if workers == 1:
        yield from ((batch, run_batch(batch)) for batch in batches)
        return
    executor = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_worker)
    try:
        futures = {executor.submit(run_batch, batch): batch for batch in batches}
        yield from ((futures[future], future.result()) for future in as_completed(futures))
    finally:
        executor.shutdown(cancel_futures=True)


def _start_worker() -> None:
    os.environ[THREADS_VARIABLE] = "1"
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # end at once on Ctrl-C, without a traceback


def _on_spark(batches: Sequence[ReplicationBatch], progress: Progress, stage: str) -> Finished:
    from backdate.runtime.spark_session import following_tasks, get_spark

    def task(groups: Iterator[pd.DataFrame]) -> Iterator[pd.DataFrame]:
        for group in groups:
            yield from (run_batch(batches[position]).assign(batch=position) for position in group["id"])

    spark = get_spark()
    schema = ", ".join(
        f"`{name}` {_SPARK_TYPES[kind]}" for name, kind in {**COLUMNS, "batch": "int64"}.items()
    )
    firsts = range(0, len(batches), _BATCHES_PER_SPARK_JOB)
    for job, first in enumerate(firsts, 1):
        progress.stage(f"{stage}, Spark job {job} of {len(firsts)}")
        last = min(first + _BATCHES_PER_SPARK_JOB, len(batches))
        positions = spark.range(first, last, numPartitions=last - first)
        with following_tasks(spark, progress):
            rows: pd.DataFrame = positions.mapInPandas(task, schema).toArrow().to_pandas()
        for position, frame in rows.groupby("batch"):
            yield batches[position], frame[list(COLUMNS)].astype(COLUMNS).reset_index(drop=True)
