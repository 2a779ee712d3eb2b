"""Everything that a program can rely on, as plain data.

`python -m tests.release.surface > tests/release/COMMIT.json`, with a release's `backdate` on the path, pins it.
"""

import argparse
import inspect
import json
from dataclasses import asdict, fields
from importlib import import_module

import numpy as np
import pandas as pd

import backdate
from backdate.cli import COMMANDS
from tests.release import campaigns

FRAMES = ("unit_effects", "placebo_gaps", "weights", "trajectory", "event_study", "segments")
MODULES = ("backdate", "backdate.simulation", "backdate.planning", "backdate.outputs.views")
RIVALS = "gaussian_ratio,jackknife,subsampling,conformal_constant,conformal_linear,parametric"

STUDIES = {
    "default": {},
    "rivals": {"intervals": RIVALS, "replicates": 200},
    "demeaned": {"estimator": "demeaned", "metric": "absolute", "stratify_by": "region", "seed": 3},
    "augmented": {"estimator": "augmented", "intervals": "rolling,placebo", "segment_by": "region"},
    "sdid": {"estimator": "sdid", "horizon": 4, "alpha": 0.1},
    "staggered": {"onset_column": "staggered", "donors": "not_yet_treated", "horizon": 3},
    "pools": {"donors_by": "region", "outcome": "gappy"},
}
NUMBERED = [*STUDIES, *campaigns.STUDIES, *campaigns.PLANS]


def panel():
    random = np.random.default_rng(11)
    units, periods, row = 40, 36, np.arange(40)
    factors = random.normal(size=(3, periods)).cumsum(axis=1) / 2
    outcomes = 30 + random.uniform(size=(units, 3)) @ factors + 0.4 * random.normal(size=(units, periods))
    outcomes[:8, 28:] += 1.5
    gappy = outcomes.copy()
    gappy[[1, 2, 20], [5, 30, 9]] = np.nan
    by_unit = {
        "unit": [f"u{at:02d}" for at in row],
        "region": np.where(row % 2, "north", "south"),
        "onset": np.where(row < 8, 28, np.nan),
        "staggered": np.where(row < 8, 22 + 3 * (row % 4), np.nan),
    }
    frame = pd.DataFrame({name: np.repeat(values, periods) for name, values in by_unit.items()})
    return frame.assign(
        time=np.tile(np.arange(periods), units), outcome=outcomes.ravel(), gappy=gappy.ravel()
    )


def fit(name):
    return backdate.Study(**{"onset_column": "onset"} | STUDIES[name]).fit(panel(), progress=False)


def numbers(name):
    if name not in STUDIES:
        return campaigns.numbers(name)
    result = fit(name)
    figures = {key: value for key, value in result.to_dict().items() if isinstance(value, int | float)}
    sums = {frame: getattr(result, frame).select_dtypes("number").abs().sum().to_dict() for frame in FRAMES}
    intervals = {method: asdict(interval) for method, interval in result.intervals.items()}
    return figures | sums | intervals | {"draws": float(np.abs(result.placebo_draws).sum())}


def keys(content):
    """The keys of some JSON, without its values."""
    if isinstance(content, list):
        return keys(content[0]) if content else {}
    return {key: keys(value) for key, value in content.items()} if isinstance(content, dict) else {}


def json_keys():
    study, quickly = backdate.Study(onset_column="onset"), {"draws": 10, "progress": False}
    return {
        "result": keys(fit("augmented").to_dict()),
        "auto": keys(study.replace(estimator="auto", spend=10).fit(panel(), progress=False).to_dict()),
        "backtest": keys(study.backtest(panel(), estimators=["sc"], **quickly).to_dict()),
        "power": keys(study.power(panel(), **quickly).to_dict()),
    }


def members(thing):
    if inspect.isclass(thing):
        names = {*dir(thing), *getattr(thing, "__dataclass_fields__", ())} - set(dir(ValueError))
        return {name: members(getattr(thing, name, None)) for name in sorted(names) if name[0] != "_"}
    if not (inspect.isfunction(thing) or inspect.ismethod(thing)):
        return {}
    # Arguments that may be given by position keep their places.
    arguments = inspect.signature(thing).parameters.values()
    named = {each.name: {} for each in arguments if each.kind == each.KEYWORD_ONLY}
    placed = [each.name for each in arguments if each.kind == each.POSITIONAL_OR_KEYWORD]
    return named | {f"{at}:{name}": {} for at, name in enumerate(placed)}


def names():
    modules = map(import_module, MODULES)
    return {each.__name__: {name: members(getattr(each, name)) for name in each.__all__} for each in modules}


def flags():
    found = {}
    for command in COMMANDS:
        parser = argparse.ArgumentParser()
        import_module(f"backdate.cli.{command}").add_arguments(parser)
        found[command] = {flag: {} for flag in parser._option_string_actions}
    return found


def settings():
    defaults = backdate.Study().to_dict()
    return {spec.name: defaults[spec.name] for spec in fields(backdate.Study)}


def columns(folder):
    from deltalake import DeltaTable

    backdate.Study(onset_column="onset").fit(panel(), output=folder, progress=False)
    tables = {log.parent.name: DeltaTable(log.parent).schema() for log in sorted(folder.glob("*/_delta_log"))}
    return {name: {each.name: repr(each.type) for each in schema.fields} for name, schema in tables.items()}


if __name__ == "__main__":
    import tempfile
    from pathlib import Path

    with tempfile.TemporaryDirectory() as scratch:
        pinned = {part.__name__: part() for part in (names, flags, settings, json_keys)}
        pinned["columns"] = columns(Path(scratch))
    pinned |= {name: numbers(name) for name in NUMBERED}
    print("{\n" + ",\n".join(f'"{name}": {json.dumps(part)}' for name, part in pinned.items()) + "\n}")
