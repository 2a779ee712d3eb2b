"""A panel as blocks of units that work is sent to, wherever they are."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, Protocol, TypeVar

from backdate.fitting.fits import FitOutput
from backdate.fitting.plan import Plan
from backdate.panel.model import Units

Sums = TypeVar("Sums")
"""Anything that can be pickled and has a `+`, by which the results of a pool's blocks are joined."""

Work = Callable[[Units, Any], Sums]
"""Takes a block of one pool's units, of bounded size, and that pool's entry of `state`.

It may be pickled, so it holds no data. Its answers, added up, must not depend on how the units were split.
"""


class Blocks(Protocol):
    """What an engine offers the estimators. `state` is by pool, may be large, and limits a pass to its pools."""

    @property
    def pools(self) -> list[str]:
        """The pools that have treated units and donors, in order."""

    def over_donors(self, work: Work[Sums], state: Mapping[str, Any]) -> dict[str, Sums]:
        """Add up `work` over each pool's donors, the not-yet-treated ones included where they serve."""

    def over_treated(self, work: Work[Sums], state: Mapping[str, Any]) -> dict[str, Sums]:
        """Add up `work` over each pool's treated units."""

    def score(self, work: Work[FitOutput], state: Mapping[str, Any], plan: Plan) -> FitOutput:
        """The last pass over the treated units, whose fits become the tables with a row for each unit."""

    def fit_pools(self, plan: Plan) -> FitOutput:
        """In place of `score`: fit a simplex estimator, each task on its whole pool."""

    def with_treated(self, treated: Units) -> Blocks:
        """Other blocks, in which these few units are the treated ones. The donors are shared."""
