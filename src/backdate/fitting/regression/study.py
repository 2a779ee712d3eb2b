"""The passes of the `regression` estimator, up to the scoring of the treated units."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import pandas as pd

from backdate.fitting.blocks import Blocks
from backdate.fitting.fits import Evidence, FitOutput
from backdate.fitting.plan import Plan
from backdate.fitting.regression.donor_errors import donor_sums
from backdate.fitting.regression.learn import Pool, Scorer, learn, over_donors
from backdate.fitting.regression.parts import error_parts
from backdate.fitting.regression.report import add_weights, report
from backdate.fitting.regression.targets import BalanceTargets, in_batches
from backdate.fitting.regression.treated_errors import treated_sums
from backdate.fitting.sums import Tally
from backdate.fitting.totals import ALL


@dataclass(frozen=True)
class Regressions:
    pools: dict[str, Pool]
    parts: pd.DataFrame | None
    """The table `error_parts`; None if no treated unit has enough donors."""
    weights: pd.Series
    """The cohort's, on the heaviest donors."""
    findings: Evidence
    """Facts and warnings."""

    @property
    def scorers(self) -> dict[str, Scorer]:
        return {name: pool.scorer for name, pool in self.pools.items()}

    def complete(self, scored: FitOutput, used: Mapping[str, float]) -> Evidence:
        """Add all this to the treated units' scores. `used` is each estimator's share in them."""
        fits = Evidence.merge([scored, self.findings])
        if self.parts is not None:
            fits.error_parts.append(self.parts)
            add_weights(fits, self.weights)
        shares = {name: share for name, share in used.items() if share}
        phrase = " and ".join(
            f"{share:.0%} {name}" if len(shares) > 1 else name for name, share in shares.items()
        )
        fits.facts |= {"used": shares, "estimator_used": phrase}
        return fits


def regress(blocks: Blocks, plan: Plan) -> Regressions:
    """Fit every pool's regressions and measure their errors."""
    pools = learn(blocks, plan)
    treated = blocks.over_treated(treated_sums, {name: pool.scorer for name, pool in pools.items()})
    treated = {name: treated[name] for name in pools if treated[name].features}
    if not treated:
        return Regressions(pools, None, pd.Series(dtype=float), Evidence())
    cohort = reduce(add, (replace(sums, features=Tally()) for sums in treated.values()))
    segments = [ALL, *sorted(cohort.windows.keys() - {ALL})]
    targets = {
        name: BalanceTargets.of(pools[name], sums.features, segments) for name, sums in treated.items()
    }
    passes = (over_donors(blocks, pools, donor_sums, batch) for batch in in_batches(targets))
    everyone = reduce(add, (sums for donors in passes for sums in donors.values()))
    by_odds = any(fit.model.frame.odds for pool in pools.values() for fit in pool.fits.values())
    parts = error_parts(cohort, everyone, segments, next(iter(pools.values())).layout, by_odds)
    weights = everyone.heaviest.weights / everyone.weights[1]
    return Regressions(pools, parts, weights, report(pools, treated, targets, everyone))
