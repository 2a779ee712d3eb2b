"""Run the paper's study, and write its table and figures to a folder."""

from __future__ import annotations

import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from backdate.core.errors import InputError, SetupError
from backdate.inference.rivals.scpi import unavailable
from backdate.replication.comparison import Claim, compare, markdown
from backdate.replication.figures import draw_figures
from backdate.replication.runner import run_study, typical_bias
from backdate.replication.scorebook import Scorebook
from backdate.runtime.progress import Progress


@dataclass(frozen=True)
class Replication:
    claims: dict[str, list[Claim]]
    bias: dict[str, float]
    """b̃ of each family."""
    files: list[Path]

    def to_dict(self) -> dict[str, Any]:
        rows = [
            {"experiment": name, **claim.to_dict()} for name, group in self.claims.items() for claim in group
        ]
        return {"comparison": rows, "typical_bias": self.bias, "files": [str(path) for path in self.files]}


def replicate(folder: Path, *, share: float, seed: int, scpi: int, engine: str) -> Replication:
    """Run `share` of the replications. Whatever could stop the writing is checked before the work."""
    if scpi and (reason := unavailable()):
        raise SetupError(f"`--scpi` cannot run. {reason}")
    try:
        (folder / "parts").mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"Cannot write to {str(folder)!r}: {error.strerror}. Choose another `--output`."
        ) from None
    with Progress() as progress:
        scores = run_study(folder / "parts", progress, share=share, seed=seed, scpi=scpi, engine=engine)
    book, table, cells = Scorebook(scores), folder / "comparison.md", folder / "cells.csv"
    claims = compare(book)
    table.write_text(markdown(claims), encoding="utf-8")
    book.to_frame().to_csv(cells, index=False, float_format="%.4f")
    bias = {design: typical_bias(scores, design) for design in ("primary", "second")}
    return Replication(claims, bias, [table, cells, *draw_figures(book, folder)])
