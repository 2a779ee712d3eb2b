"""The look of the charts, and the shapes they share, as plain plotly dictionaries.

Blue and orange stay apart under every common colour blindness, and no meaning rests on colour alone.
Labels sit inside the plot, so that a phone loses no width to them.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from backdate.core.arrays import Floats
from backdate.readout.document import shorten

Spec = dict[str, Any]

BLUE, ORANGE, INK, GREY = "#0b5cad", "#b8530a", "#1c2430", "#5d6878"
PALE_BLUE, PALE_GREY, GRID, WASH = "rgba(11,92,173,0.16)", "#b4bdc9", "#e8ebef", "#f4f6f9"
LIGHT_BLUE, SHADE = "#9dbede", "rgba(93,104,120,0.09)"
LEGEND: Spec = {"showlegend": True, "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"}}

_FONT = "-apple-system, BlinkMacSystemFont, 'Segoe UI', Roboto, Arial, sans-serif"
_ROW_HEIGHT = 42
_BINS = 40
_WILD = 5


def literal(words: str) -> str:
    """Keep text as text: plotly reads tags, entities, %{templates} and $TeX$ in every label."""
    return re.sub(r"[&<>%$]", lambda found: f"&#{ord(found[0])};", words)


def numbers(values: Iterable[float]) -> list[float | None]:
    """Values for JSON, to seven digits, with null for NaN."""
    return [float(f"{value:.7g}") if math.isfinite(value) else None for value in values]


def tips(lines: Iterable[Sequence[str]]) -> Spec:
    """Tooltips, from each point's lines of plain text."""
    return {"hoverinfo": "text", "hovertext": ["<br>".join(map(literal, filter(None, tip))) for tip in lines]}


def label(words: str, x: Any, y: Any, colour: str = GREY, **placing: Any) -> Spec:
    """Plain text at a point of the plot."""
    font = {"color": colour, "size": 13}
    return {"text": literal(words), "x": x, "y": y, "showarrow": False, "font": font} | placing


def rule(x: Any = None, y: Any = None, colour: str = GREY, dash: str = "solid", width: float = 1) -> Spec:
    """A line across the whole plot, at `x` or at `y`."""
    across = {"yref": "paper", "x0": x, "x1": x, "y0": 0, "y1": 1}
    along = {"xref": "paper", "x0": 0, "x1": 1, "y0": y, "y1": y}
    line = {"color": colour, "width": width, "dash": dash}
    return {"type": "line", "line": line} | (along if x is None else across)


def zone(start: Any, stop: Any, colour: str = SHADE) -> Spec:
    """A stretch of the x axis, shaded behind the data."""
    place = {"yref": "paper", "x0": start, "x1": stop, "y0": 0, "y1": 1, "layer": "below"}
    return {"type": "rect", "fillcolor": colour, "line": {"width": 0}} | place


def axis(title: str = "", percent: bool = False, **more: Any) -> Spec:
    """A quiet axis that does not zoom, so that a swipe scrolls the page."""
    spec = {"fixedrange": True, "automargin": True, "zeroline": False, "showgrid": False, "gridcolor": GRID}
    spec |= {"title": {"text": literal(title), "standoff": 8, "font": {"size": 13}}} if title else {}
    return spec | ({"tickformat": "~%"} if percent else {"exponentformat": "B", "minexponent": 4}) | more


def figure(data: list[Spec], x: Spec, y: Spec, height: int = 300, **layout: Any) -> Spec:
    """Traces under the common layout."""
    baseline = {"showline": True, "linecolor": PALE_GREY, "ticks": "outside", "tickcolor": PALE_GREY}
    common = {
        "height": height,
        "margin": {"l": 12, "r": 16, "t": 26, "b": 28},
        "font": {"family": _FONT, "size": 12, "color": GREY},
        "paper_bgcolor": "#fff",
        "plot_bgcolor": "#fff",
        "showlegend": False,
        "dragmode": False,
        "hoverlabel": {"bgcolor": "#fff", "bordercolor": PALE_GREY, "font": {"color": INK}, "align": "left"},
        "xaxis": baseline | x,
        "yaxis": {"ticklabelstandoff": 6} | y,
    }
    return {"data": data, "layout": common | layout}


@dataclass(frozen=True)
class Row:
    """A line of a `ranges` or `bars` chart."""

    name: str
    value: float
    shown: str
    """The figure in words, at the right edge."""
    tip: Sequence[str] = ()
    low: float = math.nan
    high: float = math.nan
    colour: str = BLUE
    filled: bool = True


def ranges(rows: Sequence[Row], x: Spec, reference: float = 0, meaning: str = "No effect") -> Spec:
    """A dot and a range for each row, against a reference line. A wild range ends in an arrow at the edge."""
    left, right = _reach(rows, reference)
    data = []
    for at, row in enumerate(rows):
        cut = (row.low < left, row.high > right)
        points = numbers(np.clip([row.low, row.value, row.high], left, right))
        marker = {
            "size": [9 * bool(cut[0]), 10, 9 * bool(cut[1])],
            "symbol": ["triangle-left", "circle", "triangle-right"],
            "opacity": 1,
            "color": [row.colour, row.colour if row.filled else "#fff", row.colour],
            "line": {"color": row.colour, "width": 2},
        }
        trace = {"type": "scatter", "mode": "lines+markers", "x": points, "y": [at] * 3, "marker": marker}
        data.append(trace | {"line": {"color": row.colour, "width": 2.5}} | tips([_tip(row)] * 3))
    spec = _by_row(data, rows, x | {"range": _padded(left, right)})
    spec["layout"]["shapes"] = [rule(x=reference, dash="dot") | {"layer": "below"}]
    spec["layout"]["annotations"].append(_flag(meaning, reference, left, right, GREY))
    return spec


def _reach(rows: Sequence[Row], reference: float) -> tuple[float, float]:
    """Room for every dot, and for every range that is not many times wider than the typical one."""
    points = [reference, *(row.value for row in rows if math.isfinite(row.value))]
    widths = sorted(row.high - row.low for row in rows if math.isfinite(row.high - row.low))
    widest = _WILD * max(widths[(len(widths) - 1) // 2] if widths else 0, max(points) - min(points))
    points += [end for row in rows if row.high - row.low <= widest for end in (row.low, row.high)]
    left, right = min(points), max(points)
    room = (right - left) / 4
    ends = [end for row in rows for end in (row.low, row.high) if not math.isnan(end)]
    return max(min([left, *ends]), left - room), min(max([right, *ends]), right + room)


def bars(rows: Sequence[Row], x: Spec) -> Spec:
    """A horizontal bar for each row."""
    trace = {
        "type": "bar",
        "orientation": "h",
        "x": numbers(row.value for row in rows),
        "y": list(range(len(rows))),
        "width": 0.26,
        "marker": {"color": [row.colour for row in rows]},
    }
    spec = _by_row([trace | tips(map(_tip, rows))], rows, x)
    spec["layout"]["margin"]["t"] = 4
    return spec


def histogram(
    values: Floats, x: Spec, mark: float, mark_label: str, show: Any, noun: str, colour: str
) -> Spec:
    """Counts in equal bins, and a line at `mark`. Far outliers join the end bins; `show` words a value."""
    lower, upper = np.quantile(values, [0.01, 0.99])
    low, high = max(values.min(), 1.5 * lower - upper / 2), min(values.max(), 1.5 * upper - lower / 2)
    if high - low <= 1e-9 * abs(high):
        low, high = low - (abs(low) or 1) / 20, high + (abs(high) or 1) / 20
    bins = min(_BINS, max(2 * math.isqrt(len(values)), 8))
    # A huge cohort's placebos agree so closely that their bars would be too thin to see beside zero.
    thinnest = (max(high, mark, 0) - min(low, mark, 0)) / 120
    if high - low < thinnest:
        low, high = (low + high - thinnest) / 2, (low + high + thinnest) / 2
    bins = max(min(bins, int((high - low) / thinnest)), 1)
    counts, edges = np.histogram(values.clip(low, high), bins, (low, high))
    ends = [min(values.min(), low), *edges[1:-1], max(values.max(), high)]
    trace = {
        "type": "bar",
        "x": numbers((edges[:-1] + edges[1:]) / 2),
        "y": counts.tolist(),
        "width": float(0.92 * (edges[1] - edges[0])),
        "marker": {"color": colour},
    }
    words = ([f"{show(ends[at])} to {show(ends[at + 1])}", f"{noun}: {n:,}"] for at, n in enumerate(counts))
    low, high = min(low, mark, 0), max(high, mark, 0)
    return figure(
        [trace | tips(words)],
        x | {"range": _padded(low, high)},
        axis(showgrid=True, nticks=5),
        260,
        hovermode="x",
        shapes=[rule(x=0, dash="dot"), rule(x=mark, colour=BLUE, width=2.5)],
        annotations=[_flag(mark_label, mark, low, high, BLUE)],
    )


def _by_row(data: list[Spec], rows: Sequence[Row], x: Spec) -> Spec:
    above: Spec = {"xref": "paper", "yanchor": "bottom", "yshift": 6, "bgcolor": "#fff", "borderpad": 0}
    labels = []
    for at, row in enumerate(rows):
        room = max(48 - len(row.shown), 20)  # characters that fit across a phone
        labels.append(label(shorten(row.name, room), 0, at, INK, xanchor="left", **above))
        labels.append(label(row.shown, 1, at, xanchor="right", **above))
    y = axis(visible=False, range=[len(rows) - 0.6, -0.75])
    return figure(data, x, y, 76 + _ROW_HEIGHT * len(rows), annotations=labels, hovermode="y")


def _tip(row: Row) -> list[str]:
    return [shorten(row.name), *(row.tip or [row.shown])]


def _padded(low: float, high: float) -> list[float]:
    room = (high - low or 1) / 25
    return [float(low - room), float(high + room)]


def _flag(words: str, x: float, low: float, high: float, colour: str) -> Spec:
    """A label above the plot at `x`, turned inwards near an edge."""
    place = (x - low) / (high - low or 1)
    anchor = "left" if place < 0.25 else "right" if place > 0.75 else "center"
    return label(words, x, 1, colour, yref="paper", yanchor="bottom", xanchor=anchor)
