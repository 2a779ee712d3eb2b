"""The rhythm of a panel's times: their usual step, the span each one covers, and the holes between them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from backdate.core.arrays import Floats

DAY = 86_400.0
_MOST_HOLES = 1_000_000


def month_number(keys: Floats) -> Floats:
    return np.floor(keys).astype(np.int64).astype("M8[s]").astype("M8[M]").astype(np.int64).astype(float)


def month_start(months: Floats) -> Floats:
    return months.astype(np.int64).astype("M8[M]").astype("M8[s]").astype(np.int64).astype(float)


def add_months(keys: Floats, months: int) -> Floats:
    """Return the start of the month that lies `months` after each key's own."""
    return month_start(month_number(keys) + months)


def calendar_spans(keys: Floats, frequency: str) -> tuple[Floats, Floats]:
    """Return the start and end of the day, ISO week, month, quarter or year around each key."""
    if frequency in ("day", "week"):
        length = 7 if frequency == "week" else 1
        days = keys // DAY
        starts = days - (days + 3) % length  # 1970 began on a Thursday.
        return starts * DAY, (starts + length) * DAY
    length = {"month": 1, "quarter": 3, "year": 12}[frequency]
    months = month_number(keys) // length * length
    return month_start(months), month_start(months + length)


@dataclass(frozen=True)
class Spacing:
    step: float
    """The commonest distance between neighbouring times, on the axis."""
    dated: bool
    monthly: bool = False
    """Whether the axis counts calendar months, whose lengths differ, rather than keys."""
    marks_end: bool = False
    """Whether times are the last days of their periods, as in 31 March."""

    def axis(self, keys: Floats) -> Floats:
        return month_number(keys) if self.monthly else keys

    def spans(self, keys: Floats) -> tuple[Floats, Floats]:
        """Return the start and end of each time's period. A period stops short of a hole."""
        starts = self.axis(keys) - (self.step - 1) * self.marks_end
        following = np.append(starts[1:], np.inf)
        ends = np.where(following - starts > 1.5 * self.step, starts + self.step, following)
        return (month_start(starts), month_start(ends)) if self.monthly else (starts, ends)

    def holes(self, keys: Floats) -> Floats:
        """Return the times that the rhythm implies between the first and the last, and that are absent."""
        axis = self.axis(keys)
        steps = np.diff(axis) / self.step
        lacking = np.where(steps > 1.5, np.rint(steps) - 1, 0)
        lacking = np.diff(np.minimum(np.cumsum(lacking), _MOST_HOLES), prepend=0).astype(np.int64)
        nth = np.arange(lacking.sum()) - np.repeat(np.cumsum(lacking) - lacking, lacking) + 1
        return self._usual(np.repeat(axis[:-1], lacking) + nth * self.step, keys)

    def continues(self, keys: Floats, bound: float) -> bool:
        """Whether the rhythm implies another time between these and a bound before or after them."""
        axis = self.axis(keys)
        edge, step = (axis[-1], self.step) if bound > keys[-1] else (axis[0], -self.step)
        reach = int(abs(self.axis(np.array([bound]))[0] - edge) / self.step)
        beyond = self._usual(edge + step * np.arange(1, min(reach, _MOST_HOLES) + 1), keys)
        return bool((beyond < bound).any() if step > 0 else (beyond >= bound).any())

    def _usual(self, axis: Floats, keys: Floats) -> Floats:
        """Turn axis values into keys, without the weekdays and hours at which the panel never has rows."""
        if self.monthly:
            return month_start(axis + 1) - DAY if self.marks_end else month_start(axis)
        if self.dated and self.step <= DAY and np.ptp(keys) >= 14 * DAY:
            axis = axis[np.isin(axis // DAY % 7, keys // DAY % 7)]
        if self.dated and self.step < DAY and np.ptp(keys) >= 2 * DAY:
            axis = axis[np.isin(axis % DAY, keys % DAY)]
        return axis.round(6)


def spacing_of(keys: Floats, *, dated: bool) -> Spacing:
    """Find the rhythm of sorted, distinct keys."""
    if len(keys) < 2:
        return Spacing(DAY if dated else 1.0, dated)
    distances = np.diff(keys)
    if dated and distances.min() >= 25 * DAY:
        months = month_number(keys)
        day = (keys - month_start(months)) // DAY + 1
        marks_end = bool(day.min() >= 26)
        if (marks_end or np.ptp(day) <= 3) and np.diff(months).all():
            return Spacing(_commonest(np.diff(months)), dated, monthly=True, marks_end=marks_end)
    return Spacing(_commonest(distances), dated)


def _commonest(distances: Floats) -> float:
    values, counts = np.unique(distances.round(6), return_counts=True)
    return max(float(values[counts.argmax()]), 1e-6)
