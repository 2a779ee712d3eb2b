"""The other outcomes' tables as rows of one, so that they can be judged again and no query sums them by mistake."""

from __future__ import annotations

import io
import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace

import pandas as pd

from backdate.inference.interval import Interval
from backdate.results.data import ResultData
from backdate.results.schemas import KEYS, as_frame
from backdate.settings import Settings

_ROWS_PER_PART = 100_000
_SUMMARY = "summary"


def pack(results: Sequence[ResultData]) -> pd.DataFrame:
    """The rows of `outcome_fits`."""
    rows = [(result.study.outcome, *part) for result in results for part in _parts(result)]
    return pd.DataFrame(rows, columns=["outcome", "name", "part", "content"])


def _parts(result: ResultData) -> Iterator[tuple[str, int, bytes]]:
    summary = {name: getattr(result, name) for name in ("metric", "n_donors", "diagnostics")}
    summary["intervals"] = [asdict(each) for each in result.intervals.values()]
    yield _SUMMARY, 0, json.dumps(summary).encode()
    for name in sorted(KEYS.keys() - {"weights"}):
        table = result._load(name).drop(columns="run_id")
        for part, start in enumerate(range(0, len(table), _ROWS_PER_PART)):
            yield (
                name,
                part,
                table[start : start + _ROWS_PER_PART].to_parquet(index=False, compression="zstd"),
            )


def unpack(main: ResultData, rows: pd.DataFrame, study: Settings) -> ResultData:
    """As much of one other outcome's result as `rebootstrap` reads. `rows` is `outcome_fits`."""
    parts = rows[rows["outcome"] == study.outcome].groupby("name")["content"].agg(list)

    def load(name: str) -> pd.DataFrame:
        frames = [pd.read_parquet(io.BytesIO(content)) for content in parts.get(name, [])]
        return as_frame(name, pd.concat(frames or [pd.DataFrame()], ignore_index=True), main.run_id)

    summary = json.loads(parts[_SUMMARY][0])
    summary["intervals"] = {each["method"]: Interval(**each) for each in summary["intervals"]}
    return replace(main, study=study, _load=load, **summary)
