"""A result as JSON values."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import pandas as pd

from backdate.results import text
from backdate.results.data import ResultData

_FIGURES = "run_id metric relative_effect lift total_effect mean_effect n_treated n_donors n_left_out"


def as_json(result: ResultData) -> dict[str, Any]:
    """See `Result.to_dict`."""
    return {name: getattr(result, name) for name in _FIGURES.split()} | {
        "answer": text.answer(result),
        "interval": asdict(result.interval),
        "intervals": {name: asdict(interval) for name, interval in result.intervals.items()},
        "segments": records(result.segments.query("segment != 'all'")),
        "warnings": list(result.warnings),
        "diagnostics": dict(result.diagnostics),
    }


def records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """A frame's rows without the run's id, and with null for NaN."""
    frame = frame.drop(columns="run_id", errors="ignore")
    return frame.astype(object).where(frame.notna(), None).to_dict("records")
