"""The paper's three figures, drawn from our scores."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from backdate.replication.experiments import CONFORMAL, SIZES, STRONG
from backdate.replication.scorebook import Cell, Scorebook, sized
from backdate.simulation.model import SHAPES

NOMINAL = 0.95
_OFTEN_EMPTY = 0.2
_STYLES = {
    "placebo": ("#d62728", "o"),
    "studentized": ("#ff8c1a", "D"),
    "gaussian_ratio": ("#222222", "s"),
    "jackknife": ("#8c8c8c", "P"),
    "subsampling": ("#8c564b", "X"),
    "in_space": ("#2a9d55", "*"),
    "conformal_constant": ("#56b4e9", "v"),
    "conformal_linear": ("#1f5fbf", "^"),
    "conformal_quadratic": ("#8e4fc2", "p"),
}


def draw_figures(book: Scorebook, folder: Path) -> list[Path]:
    """Write the figures as PNG files, and return their paths."""
    figures = {
        "null_p_values.png": _null_p_values(book),
        "coverage_by_width.png": _coverage_by_width(book),
        "coverage_by_size.png": _coverage_by_size(book),
    }
    for name, figure in figures.items():
        figure.savefig(folder / name, dpi=100)
    return [folder / name for name in figures]


def _null_p_values(book: Scorebook) -> Figure:
    figure, levels = Figure((10, 5), layout="constrained"), np.linspace(0, 1, 401)
    titles = {"unbiased": "Well specified (η = 0)", "primary": "Shared bias (η = 0.25)"}
    for axes, (design, title) in zip(figure.subplots(1, 2, sharey=True), titles.items(), strict=True):
        axes.plot([0, 1], [0, 1], "--", color="0.5", linewidth=1)
        for method, (colour, _) in _STYLES.items():
            p_values = book.values(
                Cell(f"{method}:zero" if method in CONFORMAL else method, design), "p_value"
            )
            shares = np.searchsorted(np.sort(p_values), levels, side="right") / len(p_values)
            axes.step(levels, shares, where="post", color=colour, linewidth=1.4, label=method)
        axes.set(title=title, xlabel="p-value", xlim=(0, 1), ylim=(0, 1))
    figure.axes[0].set_ylabel("Share of replications at or below")
    return _finish(
        figure, "Without an effect, a calibrated test follows the diagonal; above it, it over-rejects"
    )


def _coverage_by_width(book: Scorebook) -> Figure:
    figure = Figure((12, 6.4), layout="constrained")
    rows = figure.subplots(2, len(SHAPES), sharex="row", sharey=True)
    for row, design, family in zip(
        rows, ("primary", "second"), ("r = 3, ρ = 0.8", "r = 5, ρ = 0.5"), strict=True
    ):
        for axes, shape in zip(row, SHAPES, strict=True):
            for method in _STYLES:
                _mark(axes, book, Cell(method, design, STRONG, shape))
            axes.set(title=f"{shape} ({family})", xscale="log")
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
            _coverage_axes(axes)
        row[0].invert_xaxis()
        row[0].set_ylabel("Coverage")
    for axes in rows[-1]:
        axes.set_xlabel("Median half-width (narrower →)")
    return _finish(
        figure, "Four effect shapes with the same mean, 5b̃. Hollow: over 20% of the sets are empty"
    )


def _mark(axes: Axes, book: Scorebook, cell: Cell) -> None:
    """Mark a cell's width and coverage. One that never has an interval, so no width, goes at the right edge."""
    (colour, marker), width = _STYLES[cell.method], book.median(cell)
    face = "none" if book.share(cell, "empty").value > _OFTEN_EMPTY else colour
    x, place = (width.value, axes.transData) if width.replications else (0.96, axes.get_yaxis_transform())
    (line,) = axes.plot(x, book.share(cell).value, marker, transform=place, label=cell.method)
    line.set(color=colour, markerfacecolor=face, markersize=9, alpha=0.85)
    if not width.replications:
        axes.text(0.92, 0, "always empty", transform=place, ha="right", va="center", color="0.3")


def _coverage_by_size(book: Scorebook) -> Figure:
    figure = Figure((12, 4.8), layout="constrained")
    for axes, shape in zip(figure.subplots(1, len(SHAPES) - 1, sharey=True), SHAPES[1:], strict=True):
        for method, (colour, marker) in _STYLES.items():
            coverage = [book.share(sized(method, size, shape)).value for size in SIZES]
            axes.plot(SIZES, coverage, marker=marker, color=colour, linewidth=1.4, label=method)
        axes.set(title=shape, xscale="log", xticks=SIZES, xlabel="Treated units, M")
        _coverage_axes(axes)
    figure.axes[0].set_ylabel("Coverage")
    return _finish(figure, "Coverage by cohort size, for three effect shapes with the same mean, 5b̃")


def _coverage_axes(axes: Axes) -> None:
    axes.axhline(NOMINAL, linestyle="--", color="0.5", linewidth=1, zorder=0)
    axes.set_ylim(-0.05, 1.05)
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())


def _finish(figure: Figure, title: str) -> Figure:
    figure.suptitle(title)
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False
    )
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    return figure
