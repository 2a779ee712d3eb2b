"""Studies of `auto` and `regression`, and plans, whose numbers a release pins.

Each setting has a study of its own, so that correcting one result unpins no other.
"""

from dataclasses import asdict

import numpy as np
import pandas as pd

import backdate

FRAMES = ("unit_effects", "weights", "trajectory", "event_study", "segments", "phases", "contrasts")
RESCALED = ("lift_interval", "total_interval", "return_on_spend", "cost_per_outcome")
PERIODS, ONSET, TREATED = 48, 40, 12

WAVES = {"onset_column": "wave", "horizon": 3}
SETTINGS = {
    "plain": {},
    "ended": {"end": 43, "cooldown": 2},
    "own_ends": {"end_column": "ended"},
    "anticipation": {"anticipation": 2},
    "spend": {"spend": "cost", "break_even": 2.5},
    "skip_periods": {"skip_periods": [17, 42]},
    "denominator": {"denominator": "visits"},
    "logged": {"outcome": "log", "logged": True},
    "covariates": {"covariates": ["size", "region"]},
    "segments": {"segment_by": "region"},
    "donors_by": {"donors_by": "region"},
    "holes": {"outcome": "gappy"},
    "randomized": {"design": "randomized"},
    "absolute": {"metric": "absolute", "alpha": 0.2, "horizon": 4},
    "never_treated": WAVES | {"donors": "never_treated", "segment_by": "cohort"},
    "not_yet_treated": WAVES | {"donors": "not_yet_treated"},
    "cluster_by": {"cluster_by": "chain"},
}
# `auto` blends two estimators where donors are few, and passes over a pool that is larger than its sample.
FEW, MANY, LARGER_THAN_SAMPLE = 24, 90, 4300
STUDIES = {
    f"{estimator}_{name}": (donors, {"estimator": estimator} | settings)
    for estimator, donors in (("auto", FEW), ("regression", MANY))
    for name, settings in SETTINGS.items()
} | {
    "auto_many_donors": (MANY, {"estimator": "auto"}),
    "auto_large_pool": (LARGER_THAN_SAMPLE, {"estimator": "auto", "segment_by": "region"}),
    "auto_large_pool_with_holes": (LARGER_THAN_SAMPLE, {"estimator": "auto", "outcome": "gappy"}),
    "auto_large_pool_in_waves": (
        LARGER_THAN_SAMPLE,
        {"estimator": "auto", "donors": "never_treated"} | WAVES,
    ),
}
PLANS = {
    "backtest_auto": lambda study, data: study.backtest(data, estimators="auto", draws=10, progress=False),
    "power_auto": lambda study, data: study.power(
        data, durations=4, cohort_sizes=6, draws=10, progress=False
    ),
}


def panel(donors):
    random = np.random.default_rng(12)
    units = TREATED + donors
    row, shape = np.arange(units), (units, PERIODS)
    size = random.lognormal(3.5, 0.3, units)
    factors = random.normal(size=(3, PERIODS)).cumsum(axis=1) / 50
    outcomes = size[:, None] * np.exp(
        random.uniform(size=(units, 3)) @ factors + random.normal(0, 0.03, shape)
    )
    outcomes[:TREATED, ONSET:] *= 1.06
    by_cell = {
        "outcome": outcomes,
        "log": np.log(outcomes),
        "gappy": np.where(random.random(shape) < 0.01, np.nan, outcomes),
        "visits": np.round(size[:, None] * random.uniform(19, 21, shape)),
        "cost": np.outer(row < TREATED, np.arange(PERIODS) >= ONSET) * 0.5,
    }
    by_unit = {
        "unit": [f"u{at:04d}" for at in row],
        "region": np.where(row % 2, "north", "south"),
        "chain": [f"c{at // 2}" for at in row],
        "size": size,
        "onset": np.where(row < TREATED, ONSET, np.nan),
        "ended": np.where(row < TREATED, ONSET + 3 + row % 3, np.nan),
        "wave": np.where(row < TREATED, ONSET - 3 * (row % 3), np.nan),
    }
    columns = {name: np.repeat(values, PERIODS) for name, values in by_unit.items()}
    columns |= {name: values.ravel() for name, values in by_cell.items()}
    return pd.DataFrame(columns).assign(time=np.tile(np.arange(PERIODS), units))


def sums(frame):
    return frame.select_dtypes("number").abs().sum().to_dict()


def numbers(name):
    if name in PLANS:
        return sums(PLANS[name](backdate.Study(onset_column="onset", estimator="auto"), panel(FEW)).table)
    donors, settings = STUDIES[name]
    result = backdate.Study(**{"onset_column": "onset"} | settings).fit(panel(donors), progress=False)
    figures = {key: value for key, value in result.to_dict().items() if isinstance(value, int | float)}
    intervals = dict(result.intervals) | {each: getattr(result, each) for each in RESCALED}
    ends = {
        method: {key: value for key, value in asdict(interval).items() if not isinstance(value, str)}
        for method, interval in intervals.items()
        if interval
    }
    frames = {each: getattr(result, each) for each in FRAMES}
    return figures | ends | {each: sums(frame) for each, frame in frames.items() if len(frame)}
