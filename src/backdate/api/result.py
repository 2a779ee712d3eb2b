"""The answer of a study."""

from __future__ import annotations

import os
from dataclasses import fields
from pathlib import Path
from typing import Any

from backdate.results import terminal
from backdate.results.as_json import as_json
from backdate.results.data import ResultData
from backdate.results.trust import trust


class Result(ResultData):
    """What a study found. Print it for the answer; a notebook shows the readout.

    `Study.fit` and `load_run` return one, and it can be pickled. Its frames have the columns of the Delta
    tables of the same names, and are built when first used.

    Examples:
        >>> import backdate
        >>> study = backdate.Study(
        ...     unit="store", time="week", outcome="sales", onset_column="launched", estimator="auto"
        ... )
        >>> result = study.fit(backdate.example_campaign(lift=0.06))
        >>> result.lift_interval.low < 0.06 < result.lift_interval.high
        True
        >>> len(result.unit_effects)
        60
        >>> result.rebootstrap(alpha=0.2).lift_interval.low > result.lift_interval.low
        True
    """

    @classmethod
    def _of(cls, data: ResultData, **changes: Any) -> Result:
        return cls(**{spec.name: getattr(data, spec.name) for spec in fields(data)} | changes)

    @property
    def trust(self) -> str:
        """Whether the answer can be trusted, as the readout shows it: "yes", "with_care" or "unproven"."""
        return trust(self).grade.code

    def rebootstrap(self, **changes: Any) -> Result:
        """Judge the same fits again, without refitting, under other settings of the intervals.

        Args:
            **changes: Any of `alpha`, `intervals`, `metric`, `replicates`, `strata`, `stratify_by`,
                `max_draws_per_unit`, `seed` and `break_even`. None leaves a setting as it is.

        Returns:
            A new result. Nothing is written.
        """
        from backdate.pipeline.rebootstrap import rebootstrap

        return self._of(rebootstrap(self, changes))

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints: every member but the large frames and the draws."""
        return as_json(self)

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """Return the readout as one self-contained page.

        Args:
            path: A file to write it to as well.
        """
        from backdate.readout import page

        html = page(self)
        if path is not None:
            Path(path).write_text(html, encoding="utf-8")
        return html

    def to_csv(self, folder: str | os.PathLike[str]) -> None:
        """Write each frame as a CSV file. Text that a spreadsheet would run as a formula gets a leading '.

        Args:
            folder: Where to write them. It is made if need be.
        """
        from backdate.readout.export import write_csv

        write_csv(self, Path(folder))

    def chart(self, name: str) -> Any:
        """Return one chart of the readout on its own, for a notebook or a page.

        Args:
            name: Which one, such as "trajectory". An unknown name gets the list.
        """
        from backdate.readout import chart

        return chart(self, name)

    def _repr_html_(self) -> str:
        from backdate.readout import embedded

        return embedded(self)

    def __repr__(self) -> str:
        return terminal.summary(self)
