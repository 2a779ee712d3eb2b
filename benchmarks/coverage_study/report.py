"""Reduce the draws to a row per cell, and those to the tables of docs/evidence/coverage.md."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .effects import EVEN, UNEVEN
from .measure import BANDS, CLUSTERED, NONE, UNCAPPED
from .recast import DAYS_AFTER, GEOLIFT_WIDTHS

CELL, METHOD = ["suite", "cell"], ["method", "case"]


def tables(rows: pd.DataFrame) -> Iterator[str]:
    cells = by_cell(rows)
    headline = cells[cells["case"].isin([NONE, CLUSTERED])]
    yield markdown("Suites", _summary(headline))
    if (cells["method"] == "auto").any():
        yield markdown("auto with effects, and its bands", _cases(cells, rows))
    if (rows["suite"] == "recast").any():
        yield markdown("Recast", _recast(rows))
    yield markdown("auto by cell", headline[headline["method"] == "auto"])


def by_cell(rows: pd.DataFrame) -> pd.DataFrame:
    """A row per cell, method and case. Draws without an answer are counted apart.

    `width` (of medians) and `rmse` are ratios to `augmented` + `rolling`, on the draws that both have.
    """
    answered = rows["half_width"].notna()
    rows = rows.assign(
        covered=(rows["error"].abs() <= rows["half_width"]).astype(float).where(answered),
        declined=~answered,
        share=rows["half_width"] / rows["size"],
        square=(rows["error"] / rows["size"]) ** 2,
    )
    cells = rows.groupby(CELL + METHOD, sort=False).agg(
        draws=("draw", "nunique"),
        coverage=("covered", "mean"),
        declined=("declined", "mean"),
        half_width=("share", "median"),
    )
    whole = rows[answered & rows["case"].isin([NONE, CLUSTERED])]
    paired = whole.merge(whole[whole["method"] == "augmented"], on=[*CELL, "draw"], suffixes=("", "_rival"))
    grouped = paired.groupby(CELL + METHOD)
    width = grouped["share"].median() / grouped["share_rival"].median()
    rmse = np.sqrt(grouped["square"].mean() / grouped["square_rival"].mean())
    return cells.assign(width=width, rmse=rmse).reset_index()


def markdown(title: str, table: pd.DataFrame) -> str:
    texts = table.map(lambda value: f"{value:.3f}" if isinstance(value, float) else str(value)).replace(
        "nan", ""
    )
    lines = [table.columns, ["---"] * table.shape[1], *texts.to_numpy()]
    return f"## {title}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _summary(cells: pd.DataFrame) -> pd.DataFrame:
    figures = cells.groupby(["suite", *METHOD], sort=False).agg(
        cells=("cell", "size"),
        draws=("draws", "max"),
        coverage=("coverage", "mean"),
        worst=("coverage", "min"),
        width=("width", geometric_mean),
        rmse=("rmse", geometric_mean),
        half_width=("half_width", "median"),
        declined=("declined", "mean"),
    )
    return figures.reset_index()


def _cases(cells: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """Coverage by case, the most that an even lift widened any draw, and how often the windows would warn."""
    coverage = cells[cells["method"] == "auto"].pivot_table("coverage", "suite", "case", sort=False)
    whole = rows[(rows["method"] == "auto") & ~rows["case"].isin(BANDS)]
    widths = whole.pivot_table("half_width", [*CELL, "draw"], "case").reindex(columns=[NONE, UNCAPPED, *EVEN])
    ratios = widths.div(widths[NONE], axis=0).groupby("suite")
    return (
        coverage.reindex(columns=[*UNEVEN, *EVEN, *BANDS])
        .assign(
            widened=ratios[next(iter(EVEN))].median(),
            widened_most=ratios[next(iter(EVEN))].max(),
            warned=ratios[UNCAPPED].agg(lambda excess: (excess > 2).mean()),
        )
        .reset_index()
    )


def _recast(rows: pd.DataFrame) -> pd.DataFrame:
    """Coverage of the study's lift, and the mean width for the daily effect, as the study reports them."""
    rows = rows[(rows["suite"] == "recast") & (rows["case"] == NONE)]
    rows = rows.assign(
        covered=rows["error"].abs() <= rows["half_width"], width=2 * rows["half_width"] / DAYS_AFTER
    )
    figures = rows.groupby("cell").agg(
        draws=("draw", "size"), coverage=("covered", "mean"), width=("width", "mean")
    )
    return figures.assign(of_geolift=figures["width"] / pd.Series(GEOLIFT_WIDTHS)).reset_index()


def geometric_mean(ratios: pd.Series) -> float:
    return float(np.exp(np.log(ratios).mean()))
