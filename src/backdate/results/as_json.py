"""A result as JSON values."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import pandas as pd

from backdate.results.answer import answer
from backdate.results.data import ResultData
from backdate.results.scales import look_figures
from backdate.results.schemas import PUBLIC
from backdate.results.trust import trust

_FIGURES = "run_id metric relative_effect lift total_effect mean_effect n_treated n_donors n_left_out"
_RESCALED = ("lift_interval", "total_interval", "return_on_spend", "cost_per_outcome")


def as_json(result: ResultData) -> dict[str, Any]:
    """See `Result.to_dict`."""
    return {name: getattr(result, name) for name in _FIGURES.split()} | {
        "answer": answer(result),
        "trust": trust(result).grade.code,
        "sensitivity": asdict(result.sensitivity),
        "interval": asdict(result.interval),
        **{name: (found := getattr(result, name)) and asdict(found) for name in _RESCALED},
        "intervals": {name: asdict(interval) for name, interval in result.intervals.items()},
        "segments": records(result.segments.query("segment != 'all'")),
        **{name: records(getattr(result, name)) for name in PUBLIC if name != "phases"},
        "spend": result.spend,
        "clears_break_even": result.clears_break_even,
        **look_figures(result),
        "warnings": list(result.warnings),
        "diagnostics": dict(result.diagnostics),
    }


def records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """A frame's rows without the run's id, and with null for NaN."""
    frame = frame.drop(columns="run_id", errors="ignore")
    return frame.astype(object).where(frame.notna(), None).to_dict("records")
