"""How gaps in the fitted series become lifts. A fit is the same for amounts and for their logs."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from backdate.core.arrays import Floats
from backdate.settings import Settings

Number = TypeVar("Number", float, Floats)

_LARGEST_EXPONENT = 700


@dataclass(frozen=True)
class Link:
    """The series are amounts. A gap is a share of its `base`, and a `lift` follows from that share."""

    def amounts(self, series: Floats) -> Floats:
        return series

    def base(self, outcome: Number, cells: Number) -> Number:
        """What a gap is a share of, given the sum of the series and the number of cells that it covers."""
        return outcome

    def lift(self, share: float) -> float:
        return share

    def share(self, lift: float) -> float:
        return lift

    def slope(self, lift: float) -> float:
        """What the lift gains when the share gains 1."""
        return 1.0


class LogLink(Link):
    """The series are natural logs, whose gaps are relative already and do not grow with the log."""

    def amounts(self, series: Floats) -> Floats:
        return np.exp(series.clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT))

    def base(self, outcome: Number, cells: Number) -> Number:
        return cells

    def lift(self, share: float) -> float:
        return math.expm1(min(share, _LARGEST_EXPONENT))

    def share(self, lift: float) -> float:
        return math.log1p(lift)

    def slope(self, lift: float) -> float:
        return 1 + lift


def link_of(settings: Settings) -> Link:
    return LogLink() if settings.logged else Link()
