"""The columns of a wide table that are ignored, or are taken for units and may be none."""

from __future__ import annotations

from collections.abc import Iterator

from backdate.core.errors import count, some
from backdate.core.findings import Finding
from backdate.panel.schema.columns import Layout
from backdate.panel.schema.wide import names_no_unit
from backdate.settings import Settings


def about_wide_columns(layout: Layout, settings: Settings) -> Iterator[Finding]:
    if not layout.spread:
        return
    kind, first = "period" if layout.periods else "unit", layout.names[layout.spread[0]]
    ignored = [layout.names[at] for at in layout.unused]
    ignored += [f"(no header, column {at + 1})" for at in layout.headless]
    if ignored:
        message = (
            f"The table has a column for each {kind}. Ignored {count(len(ignored), 'other column')}: "
            f"{some(ignored, 12)}. If one of them is a {kind}, head it like {first}."
        )
        yield Finding("wide_columns_ignored", message)
    named = {*settings.treated, *settings.exclude}
    if odd := [name for at in layout.units if names_no_unit(name := layout.names[at]) and name not in named]:
        message = (
            f"The table has a column for each unit, so the donors include {some(odd, 12)}. "
            "If those are no units, `exclude` them."
        )
        yield Finding("odd_unit_columns", message)
