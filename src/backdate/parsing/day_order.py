"""Which of the fields in 04/03/2024 is the day, and the dates in which a spreadsheet took the wrong one."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np

from backdate.core.errors import some
from backdate.core.findings import Finding
from backdate.parsing.one_date import THREE_FIELDS, Moment, Order, Spelling, wall
from backdate.parsing.time_step import DAY, spacing_of

_ISO = re.compile(r"\d{4}-(\d\d)-(\d\d)")


def settle_order(
    texts: Collection[str], spelling: Spelling, what: str, *, evenly_spaced: bool
) -> tuple[Spelling, list[Finding]]:
    """Choose the order of fields that reads the most dates and, among those, makes the evenest calendar."""
    if stated := re.search("%d.*%m|%m.*%d", spelling.time_format or ""):
        if not re.match("%[Yy]", spelling.time_format or ""):
            return replace(spelling, order="dmy" if stated[0].startswith("%d") else "mdy"), []
        texts = [text for text in texts if not spelling.by_format(text)]
    dates = sorted(text for text in texts if THREE_FIELDS.fullmatch(text))
    if not dates:
        return spelling, []
    orders: list[Order] = ["dmy", "mdy", "ymd"] if evenly_spaced else ["dmy", "mdy"]
    readings = {
        order: {text: wall(moment.start) for text in dates if (moment := Spelling(order=order).read(text))}
        for order in orders
    }
    most = max(map(len, readings.values()))
    orders = [order for order in orders if len(readings[order]) == most]
    if evenly_spaced and most > 2:
        scores = {order: evenness(readings[order].values()) for order in orders}
        if max(scores, key=scores.__getitem__) == "ymd" and scores["ymd"] >= 0.6:
            orders = ["ymd"]
        elif max(scores.values()) >= 0.6:
            orders = [order for order in orders if scores[order] > max(scores.values()) / 2]
    chosen = replace(spelling, order=orders[0])
    if orders[:2] != ["dmy", "mdy"] or all(re.match(r"\d+\.", text) for text in dates):
        return chosen, []  # Nobody writes month.day.year with dots.
    if not (differ := [text for text in dates if readings["dmy"].get(text) != readings["mdy"].get(text)]):
        return chosen, []
    found = THREE_FIELDS.fullmatch(differ[0])
    assert found
    mark, year = found[2], "%Y" if len(found[4]) == 4 else "%y"
    message = (
        f"{what} is ambiguous: {some(differ, 1)} could be day-first or month-first. "
        f"Set `time_format` to {mark.join(['%d', '%m', year])} or {mark.join(['%m', '%d', year])}."
    )
    return chosen, [Finding.error(message)]


def evenness(keys: Iterable[float]) -> float:
    """Score from 0 to 1 how fully and how exactly these days fill an even calendar."""
    days = np.unique(np.array(list(keys)) // DAY * DAY)
    if len(days) < 2:
        return 1.0
    spacing = spacing_of(days, dated=True)
    steps = np.diff(spacing.axis(days)) / spacing.step
    return float(min(len(steps) / steps.sum(), np.mean(steps % 1 == 0)))


def half_converted(texts: Collection[str]) -> bool:
    """Whether just those dates are still text that a spreadsheet with the other order could not convert."""
    typed = [sorted(map(int, found.group(1, 3))) for text in texts if (found := THREE_FIELDS.fullmatch(text))]
    return bool(typed) and all(larger > 12 for _, larger in typed) and bool(_swappable(texts))


def unswap(moments: dict[str, Moment], column: str) -> tuple[dict[str, Moment], list[Finding]]:
    """Give back their day and month to the dates that a spreadsheet converted, where that is certain."""
    if not (suspects := _swappable(moments)):
        return moments, []
    mended = dict(moments)
    for text in suspects:
        start = moments[text].start
        mended[text] = moments[text]._replace(start=start.replace(month=start.day, day=start.month))
    before, after = (evenness(wall(when.start) for when in each.values()) for each in (moments, mended))
    example = f"{suspects[0][:10]} as {mended[suspects[0]].start:%Y-%m-%d}"
    if half_converted(moments) and after >= before:
        typed = min(filter(THREE_FIELDS.fullmatch, moments))
        message = (
            f"Column {column!r} mixes text such as {typed!r} with dates in which a spreadsheet swapped day "
            f"and month. They were swapped back, which reads {example}. To be sure, import the column as text."
        )
        return mended, [Finding("dates_swapped_back", message)]
    if after > 0.9 > 0.5 > before:
        message = (
            f"The dates in column {column!r} make an even calendar only with day and month swapped, reading "
            f"{example}. They are taken as written. If a spreadsheet swapped them, import the column as text."
        )
        return moments, [Finding("dates_look_swapped", message)]
    return moments, []


def swapped_onsets(texts: Collection[str], what: str, *, beside_swapped: bool) -> list[Finding]:
    """Refuse onsets that a spreadsheet may have swapped: they are too few to show whether it did."""
    if not (half_converted(texts) or (beside_swapped and _swappable(texts))):
        return []
    message = (
        f"{what} has dates such as {_swappable(texts)[0][:10]} in which a spreadsheet may have swapped day and "
        "month, as it left other dates as text. Check them against the source and write all as 2024-03-04."
    )
    return [Finding.error(message)]


def _swappable(texts: Iterable[str]) -> list[str]:
    """The converted dates that a swap would change, unless one of them has a day that is no month."""
    dates = [(text, *found.groups()) for text in sorted(texts) if (found := _ISO.match(text))]
    if not all("01" <= month <= "12" and "01" <= day <= "12" for _, month, day in dates):
        return []
    return [text for text, month, day in dates if month != day]
