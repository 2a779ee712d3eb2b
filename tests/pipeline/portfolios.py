"""A made-up panel with overlapping launches whose effects are known."""

import numpy as np
import pandas as pd

PLAN = {
    "mail": (16, 23, 0.10),
    "offer": (20, 27, 0.15),
    "twin": (20, 25, 0.0),
    "app": (28, 33, -0.10),
}
"""Each launch's onset, last period and lift."""


def portfolio(units=240, periods=36, noise=0.04, seed=0):
    """The panel, the table of launches, and each launch's true total. `twin` mostly goes to the units of `offer`."""
    random = np.random.default_rng(seed)
    season = 1 + 0.1 * np.sin(np.arange(periods) / 3) * random.uniform(0.5, 1.5, (units, 1))
    base = random.lognormal(4, 0.4, (units, 1)) * season * random.lognormal(0, noise, (units, periods))
    names, sales, rows, truth = np.array([f"u{at:04}" for at in range(units)]), base.copy(), [], {}
    picked = None
    for launch, (onset, end, lift) in PLAN.items():
        picked = random.random(units) < (np.where(picked, 0.7, 0.1) if launch == "twin" else 0.3)
        effect = lift * base[picked, onset : end + 1]
        sales[picked, onset : end + 1] += effect
        truth[launch] = effect.sum()
        rows.append(pd.DataFrame({"unit": names[picked], "launch": launch, "onset": onset, "end": end}))
    panel = pd.DataFrame(
        {
            "unit": np.repeat(names, periods),
            "time": np.tile(np.arange(periods), units),
            "outcome": sales.ravel(),
        }
    )
    return panel, pd.concat(rows, ignore_index=True), pd.Series(truth)
