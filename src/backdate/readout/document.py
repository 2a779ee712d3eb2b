"""Put charts and tables into a page that carries its own styles and its own copy of plotly.js."""

from __future__ import annotations

import base64
import gzip
import html
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import metadata, util
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from backdate.core.errors import InputError, SetupError, did_you_mean

if TYPE_CHECKING:
    from jinja2 import Environment

T = TypeVar("T")

_CAPTION_ROOM = 170


class NoChart(Exception):
    """The result holds nothing for this chart. The message is the reason, as a sentence."""


@dataclass(frozen=True, repr=False)
class Chart:
    """One chart. A notebook displays it; `save` writes it as a page that works offline."""

    title: str
    caption: str
    figure: dict[str, Any]
    """The `data` and `layout` of a plotly figure."""

    def to_html(self) -> str:
        """A self-contained page with only this chart."""
        return render("chart.html", title=self.title, chart=self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the page to an .html file."""
        if Path(path).suffix.lower() not in (".html", ".htm"):
            raise InputError(
                f"A chart is saved as .html, not as {Path(path).name!r}. For an image, install kaleido "
                "and use `to_plotly().write_image(path)`."
            )
        Path(path).write_text(self.to_html(), encoding="utf-8")

    def to_plotly(self) -> Any:
        """A `plotly.graph_objects.Figure`, to restyle or export."""
        from plotly.graph_objects import Figure

        return Figure(self.figure).update_layout(template="none")

    def _repr_html_(self) -> str:
        return framed(self.to_html(), self.figure["layout"]["height"] + _CAPTION_ROOM)

    def __repr__(self) -> str:
        return f"<Chart: {self.title}>"


@dataclass(frozen=True)
class Table:
    """Plain text in rows, the heading first."""

    rows: Sequence[Sequence[str]]
    note: str = ""
    prose: bool = False
    """Whether the cells after the first are sentences and not figures."""


@dataclass(frozen=True)
class Figure:
    """A number in large type."""

    name: str
    value: str
    detail: str
    note: str = ""


def named(name: str, charts: Mapping[str, T]) -> T:
    """Look up a chart by its name."""
    if name not in charts:
        raise InputError(
            f"There is no chart {name!r}.{did_you_mean(str(name), charts)} Choose from: {', '.join(charts)}."
        )
    return charts[name]


def shorten(words: str, most: int = 60) -> str:
    """Cut the middle from a long name, since ids tend to differ at their ends."""
    return words if len(words) <= most else f"{words[: most * 2 // 3]}…{words[1 - (most + 2) // 3 :]}"


def render(template: str, **content: Any) -> str:
    """Fill a template. Everything in `content` is escaped."""
    return _templates().get_template(template).render(**content)


def framed(page: str, height: int = 860) -> str:
    """Wrap a page in a sandboxed frame, so that it and the notebook cannot touch each other."""
    return (
        f'<iframe title="backdate" sandbox="allow-scripts" style="width:100%;height:{height}px;border:0" '
        f'srcdoc="{html.escape(page)}"></iframe>'
    )


@cache
def _templates() -> Environment:
    from jinja2 import Environment, PackageLoader, StrictUndefined
    from markupsafe import Markup, escape

    def with_code(sentence: str) -> Markup:
        """Set the `names` of settings, which messages quote in backticks, as code."""
        return Markup(re.sub(r"`([a-z_]+(?::? [\w\[\], ]+)?)`", r"<code>\1</code>", str(escape(sentence))))

    templates = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    templates.filters["with_code"] = with_code
    templates.globals |= {"plotly_js": Markup(_plotly_js()), "version": metadata.version("backdate")}
    return templates


def _plotly_js() -> str:
    """The installed plotly's script, gzipped and in base64: 2 MB instead of 4.8. The page inflates it."""
    package = util.find_spec("plotly")  # importing it would take longer than the whole page
    if package is None or package.origin is None:
        raise SetupError("The readout needs plotly. Install it with `pip install plotly`.")
    script = Path(package.origin).with_name("package_data") / "plotly.min.js"
    return base64.b64encode(gzip.compress(script.read_bytes(), compresslevel=4, mtime=0)).decode()
