"""The answer of a study."""

from __future__ import annotations

import os
from dataclasses import fields
from pathlib import Path
from typing import Any

from backdate.results import terminal
from backdate.results.as_json import as_json
from backdate.results.data import ResultData


class Result(ResultData):
    """What a study found. Print it for the answer; a notebook shows the readout."""

    @classmethod
    def _of(cls, data: ResultData, **changes: Any) -> Result:
        return cls(**{spec.name: getattr(data, spec.name) for spec in fields(data)} | changes)

    def rebootstrap(self, **changes: Any) -> Result:
        """Judge the same fits again, without refitting, under other settings of the intervals.

        `changes` may hold `alpha`, `intervals`, `metric`, `replicates`, `strata`, `stratify_by`,
        `max_draws_per_unit`, `seed` and `break_even`; None leaves a setting as it is. Nothing is written.
        """
        from backdate.pipeline.rebootstrap import rebootstrap

        return self._of(rebootstrap(self, changes))

    def to_dict(self) -> dict[str, Any]:
        """Every member but the frames and the draws, ready for JSON."""
        return as_json(self)

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """Return the readout as one self-contained page, and write it to `path` if given."""
        from backdate.readout import page

        html = page(self)
        if path is not None:
            Path(path).write_text(html, encoding="utf-8")
        return html

    def to_csv(self, folder: str | os.PathLike[str]) -> None:
        """Write each frame to `folder`. Text that a spreadsheet would run as a formula gets a leading '."""
        from backdate.readout.export import write_csv

        write_csv(self, Path(folder))

    def chart(self, name: str) -> Any:
        """One chart of the readout on its own."""
        from backdate.readout import chart

        return chart(self, name)

    def _repr_html_(self) -> str:
        from backdate.readout import embedded

        return embedded(self)

    def __repr__(self) -> str:
        return terminal.summary(self)
