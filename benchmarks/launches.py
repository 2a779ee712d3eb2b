"""Coverage, bias and speed of studies with `launches`, on real customer panels with planted effects.

    python -m benchmarks.launches DATA [--draws 100] [--only WORD]

DATA holds `customers/` and `launches/`, as for the coverage study. `--only` picks the parts whose name has the
word: a panel, `campaigns`, `flights`, `clusters`, `published` or `speed`. Times are CPU times.
"""

import argparse
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

from backdate import InputError, Study
from benchmarks.coverage_study.adopters import RULES, shoppers
from benchmarks.coverage_study.panels import CUSTOMERS, customer_table, stores

SIX = {
    "first": (24, 10, 0.3, "busy", 0),
    "offer": (28, 10, 0.3, "busy", 0.15),
    "twin": (28, 10, 0.3, "twin", 0),
    "lottery": (32, 8, 0.3, "random", 0.1),
    "second": (36, 10, 0.4, "busy", 0),
    "upsell": (42, 8, 0.3, "rising", 0.1),
}
"""Onset, periods, share of the units, how they are picked, and lift. `twin` mostly goes to the units of `offer`."""

CAMPAIGN_LIFTS = (0, 0.05, 0.15)


class Planted:
    """Outcomes to which launches are added one by one, so that a later one can pick on what earlier ones did."""

    def __init__(self, base, stores=None):
        self.stores = stores
        self.base, self.outcomes, self.rows, self.truth = base, base.copy(), [], {}

    def add(self, launch, units, onset, stop, lift):
        effect = lift * self.base[units, onset:stop]
        self.outcomes[units, onset:stop] += effect
        self.truth[launch] = self.truth.get(launch, 0) + np.nansum(effect)
        self.rows.append(pd.DataFrame({"unit": units, "launch": launch, "onset": onset, "end": stop - 1}))
        return self

    @property
    def panel(self):
        unit, period = np.indices(self.outcomes.shape).reshape(2, -1)
        panel = pd.DataFrame({"unit": unit, "time": period, "outcome": self.outcomes.ravel()})
        return panel if self.stores is None else panel.assign(store=self.stores[unit])

    def fit(self, panel=None):
        study = Study(
            launches=pd.concat(self.rows),
            estimator="auto",
            cluster_by=None if self.stores is None else "store",
        )
        return study.fit(self.panel if panel is None else panel, progress=False)


def six_launches(table, rng, units=2400):
    periods = min(52, table.shape[1])
    first = rng.integers(table.shape[1] - periods + 1)
    stretch = table[:, first : first + periods]
    planted, picked = Planted(rng.permutation(stretch[stretch[:, :24].std(axis=1) > 0])[:units]), None
    for launch, (onset, length, share, rule, lift) in SIX.items():
        history = planted.outcomes[:, :onset]
        chance = np.where(picked, 0.7, 0.13) if rule == "twin" else RULES[rule](history, None)
        picked = rng.random(len(chance)) < np.minimum(share * chance / chance.mean(), 0.8)
        planted.add(launch, np.flatnonzero(picked), onset, onset + length, lift)
    return planted


def real_campaigns(data):
    """The households' outcomes, and each campaign's name, households, onset and stop."""
    spend = customer_table(data, "journey_households")
    weeks, rows = (
        pd.to_datetime(spend.columns),
        pd.read_parquet(data / "launches" / "journey_campaigns.parquet"),
    )
    campaigns = []
    for (onset, launch, end), own in rows.groupby(["onset", "launch", "end"]):
        first, stop = weeks.searchsorted(pd.to_datetime([onset, end]), "right")
        campaigns.append((launch, np.flatnonzero(spend.index.isin(own["unit"])), max(first - 1, 0), stop))
    return spend.to_numpy(float), campaigns


def campaign_pattern(spend, campaigns, rng):
    """Each household gets the campaigns of another, so that no real effect lines up with them."""
    planted = Planted(rng.permutation(spend))
    for at, campaign in enumerate(campaigns):
        planted.add(*campaign, CAMPAIGN_LIFTS[at % len(CAMPAIGN_LIFTS)])
    return planted


def flights(tables, rng):
    """Four of 24 stores have +10% in two flights of three periods, and a tenth of all cells are missing."""
    table = tables[rng.integers(len(tables))]
    first = rng.integers(table.shape[1] - 52 + 1)
    stretch = table[:, first : first + 52]
    base = rng.permutation(stretch[np.isfinite(stretch).all(axis=1) & (stretch.std(axis=1) > 0)])[:24]
    planted = Planted(np.where(rng.random(base.shape) < 0.1, np.nan, base))
    return planted.add("flights", np.arange(4), 36, 39, 0.1).add("flights", np.arange(4), 44, 47, 0.1)


def by_store(spend, rng):
    """600 households of 40 stores, whose shared luck wanders. Three launches each go to 12 whole stores."""
    stores = np.arange(600) % 40
    luck = lfilter([1], [1, -0.8], rng.normal(0, 0.15, (40, spend.shape[1])))
    planted = Planted(rng.permutation(spend)[:600] * np.exp(luck)[stores], stores)
    for launch, onset, lift in (("first", 32, 0.1), ("second", 32, 0), ("third", 38, 0.1)):
        planted.add(launch, np.flatnonzero(rng.permutation(40)[stores] < 12), onset, onset + 10, lift)
    return planted


def score(planted):
    """A row for each measured launch and for their sum: the error and half-width as lifts, and whether it covers."""
    result = planted.fit()
    rows = result.launches.dropna(subset="total_effect").set_index("launch")
    rows["truth"] = [sum(planted.truth[name] for name in joint.split(" + ")) for joint in rows.index]
    whole = result.total_interval
    columns = ["total_effect", "total_low", "total_high", "outcome_sum", "truth"]
    rows = rows[columns].copy()
    rows.loc["sum"] = (
        whole.estimate,
        whole.low,
        whole.high,
        result.trajectory["observed"].sum(),
        rows["truth"].sum(),
    )
    without = rows["outcome_sum"] - rows["truth"]
    return pd.DataFrame(
        {
            "error": (rows["total_effect"] - rows["truth"]) / without,
            "half_width": (rows["total_high"] - rows["total_low"]) / 2 / without,
            "covers": rows["truth"].between(rows["total_low"], rows["total_high"]),
        }
    )


def coverage(name, draw, draws):
    scores = pd.concat(score(draw(np.random.default_rng(number))) for number in range(draws))
    by_launch = scores.groupby(level=0).agg({"error": "mean", "half_width": "median", "covers": "mean"})
    singles, whole = by_launch.drop("sum"), by_launch.loc["sum"]
    twin = ""
    if "twin" in singles.index:
        twin = f"{singles['error']['twin']:+.1%} ± {scores['error']['twin'].sem():.1%}"
    print(
        f"| {name} | {draws} | {singles['covers'].mean():.3f} | {singles['covers'].min():.2f} | {whole['covers']:.2f} "
        f"| {whole['error']:+.1%} | ±{whole['half_width']:.1%} | {twin} |",
        flush=True,
    )


def timed(work):
    began = time.process_time()
    work()
    return time.process_time() - began


def speed(data):
    spend, campaigns = real_campaigns(data)
    planted = Planted(spend)
    for campaign in campaigns:
        planted.add(*campaign, 0)
    panel = planted.panel

    def one_by_one():
        for _, units, onset, stop in campaigns:
            try:
                Study(treated=units, onset=onset, end=stop - 1, estimator="auto").fit(panel, progress=False)
            except InputError:  # it began before the data
                continue

    planted.fit(panel)  # loads the libraries
    together, apart = timed(partial(planted.fit, panel)), timed(one_by_one)
    print(f"\nAll campaigns: {together:.1f} s at once and {apart:.1f} s apart, {together / apart:.2f} times")
    seconds = {}
    for units in (10_000, 100_000):
        rng = np.random.default_rng(0)
        draw = shoppers("random", 2 * units, rng)
        planted = six_launches(np.concatenate([draw.treated, draw.donors]), rng, units)
        seconds[units] = timed(partial(planted.fit, planted.panel))
        print(
            f"{len(planted.base):,} customers: {seconds[units]:.1f} s, {seconds[units] / seconds[10_000]:.1f} times"
        )


def published(data):
    panel = pd.read_parquet(data / "launches" / "asian_candidates.parquet")
    result = Study(treated_column="treated", estimator="auto").fit(panel, progress=False)
    cells = result.total_effect / result.mean_effect
    low, high = result.total_interval.low / cells, result.total_interval.high / cells
    print(
        f"\nasian_candidates: {result.mean_effect:.3f} ({low:.3f} to {high:.3f}) over {cells:.0f} of "
        f"{panel['treated'].sum():.0f} treated elections; published 0.127, standard error 0.025"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--draws", type=int, default=100)
    parser.add_argument("--only", default="")
    arguments = parser.parse_args()
    data = arguments.data
    cells = {
        name: lambda name=name: partial(six_launches, customer_table(data, name).to_numpy(float))
        for name in CUSTOMERS
    }
    cells["campaigns"] = lambda: partial(campaign_pattern, *real_campaigns(data))
    cells["flights"] = lambda: partial(flights, list(stores(data).values()))
    cells["clusters"] = lambda: partial(by_store, customer_table(data, "journey_households").to_numpy(float))
    print(
        "| Cell | Draws | Launches' coverage | Worst launch | Sum's coverage | Sum's bias | Sum's half-width | Twin |"
    )
    with threadpool_limits(1):
        for name, cell in cells.items():
            if arguments.only in name:
                coverage(name, cell(), arguments.draws)
        for part in (published, speed):
            if arguments.only in part.__name__:
                part(data)


if __name__ == "__main__":
    main()
