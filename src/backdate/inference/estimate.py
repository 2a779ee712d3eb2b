"""Fit a study's estimator on the blocks of either engine."""

from __future__ import annotations

from backdate.fitting.blocks import Blocks
from backdate.fitting.fits import FitOutput
from backdate.fitting.plan import Plan
from backdate.fitting.regression.predict import score
from backdate.fitting.regression.study import regress
from backdate.inference.auto import blend
from backdate.settings import Settings


def estimate(blocks: Blocks, plan: Plan, settings: Settings) -> FitOutput:
    if settings.traits.simplex:
        return blocks.fit_pools(plan)
    regressions = regress(blocks, plan)
    if settings.traits.blends and (blended := blend(blocks, plan, settings, regressions)):
        return blended
    return regressions.complete(blocks.score(score, regressions.scorers, plan), {"regression": 1.0})
