"""A made-up campaign whose true effect is known."""

from __future__ import annotations

import numpy as np
import pandas as pd

from backdate.core.errors import InputError

_REGIONS = np.array(["east", "north", "south", "west"])


def example_campaign(
    treated: int = 60,
    donors: int = 120,
    weeks: int = 104,
    lift: float = 0.06,
    staggered: bool = False,
    seed: int = 0,
) -> pd.DataFrame:
    """Weekly sales of made-up stores, some of which got a campaign for the last fifth of the weeks.

    The effect builds up over four weeks and differs between stores. Treated stores lean a little more on one
    common trend than donors do, which biases a synthetic control.

    Args:
        treated: Stores that got the campaign.
        donors: Stores that did not.
        weeks: The panel's length, from 2024-01-01.
        lift: The total effect, exactly, over the sales without it.
        staggered: Whether the stores start in four waves.
        seed: Seeds the draw.

    Returns:
        Rows of `store`, `week`, `sales`, `launched` (blank for donors) and `region`.

    Examples:
        >>> example_campaign(treated=2, donors=8, weeks=20).shape
        (200, 5)
    """
    if min(treated, donors) < 1 or weeks < 10:
        raise InputError("An example campaign needs a treated store, a donor and 10 weeks at the least.")
    random, stores = np.random.default_rng(seed), treated + donors
    week = np.arange(weeks)
    trends = random.normal(0, 0.02, (3, weeks))
    for now in week[1:]:
        trends[:, now] += 0.85 * trends[:, now - 1]
    common = np.vstack([trends, 0.12 * np.sin(2 * np.pi * week / 52), 0.001 * week])
    loadings = random.uniform(0, 1.5, (stores, len(common)))
    loadings[:treated, 0] += 0.25
    size = np.concatenate([random.lognormal(8.5, 0.25, treated), random.lognormal(8.5, 0.4, donors)])
    sales = size[:, None] * np.exp(loadings @ common + random.normal(0, 0.03, (stores, weeks)))

    onsets = (
        weeks
        - weeks // 5
        - (random.integers(0, 4, treated) * max(weeks // 26, 1) if staggered else np.zeros(treated, int))
    )
    since = week - onsets[:, None]
    effect = sales[:treated] * np.clip((since + 1) / 4, 0, 1) * random.gamma(4, 1, (treated, 1))
    sales[:treated] += effect * lift * sales[:treated][since >= 0].sum() / effect.sum()

    dates = pd.date_range("2024-01-01", periods=weeks, freq="7D")
    row = np.repeat(np.arange(stores), weeks)
    return pd.DataFrame(
        {
            "store": pd.Series(
                [f"store_{number:0{len(str(stores))}d}" for number in random.permutation(stores)]
            )
            .take(row)
            .array,
            "week": np.tile(dates, stores),
            "sales": sales.ravel().round(2),
            "launched": pd.Series(dates[onsets]).reindex(row).array,
            "region": pd.Series(random.choice(_REGIONS, stores)).take(row).array,
        }
    )
