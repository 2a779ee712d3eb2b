"""Fit a study's estimator on the blocks of either engine."""

from __future__ import annotations

from backdate.fitting.blocks import Blocks
from backdate.fitting.fits import FitOutput
from backdate.fitting.plan import Plan
from backdate.settings import Settings


def estimate(blocks: Blocks, plan: Plan, settings: Settings) -> FitOutput:
    return blocks.fit_pools(plan)
