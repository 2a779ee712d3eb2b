"""Panels and independent reference computations that several test files share."""

import os
import subprocess
import sys
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import nnls

from backdate.cli import main

FRAMES = ("unit_effects", "placebo_gaps", "weights", "trajectory", "event_study", "segments")
FRAMES += ("phases", "contrasts", "ranks", "leave_one_out")


def factor_outcomes(units, periods, seed=0, noise=0.3):
    random = np.random.default_rng(seed)
    factors = random.normal(size=(3, periods)).cumsum(axis=1) * 0.5
    return 30 + random.uniform(size=(units, 3)) @ factors + noise * random.normal(size=(units, periods))


def long_frame(outcomes, onsets, **attributes):
    """The first len(onsets) rows are treated. Units are u000, u001, … and times count from 0."""
    units, periods = outcomes.shape
    by_unit = {"unit": [f"u{row:03d}" for row in range(units)], **attributes}
    by_unit["onset"] = np.r_[onsets, np.full(units - len(onsets), np.nan)]
    frame = pd.DataFrame({name: np.repeat(values, periods) for name, values in by_unit.items()})
    return frame.assign(time=np.tile(np.arange(periods), units), outcome=outcomes.ravel())


def nnls_gaps(unit, donors, cut):
    """A unit's gaps in all periods, from a fresh SciPy fit on the periods it has before `cut`."""
    seen = np.flatnonzero(~np.isnan(unit[:cut]))
    z = donors[:, seen].T - unit[seen, None]
    weights, _ = nnls(np.vstack([z / np.abs(z).max(), np.ones(len(donors))]), np.r_[np.zeros(len(seen)), 1])
    return unit - weights @ donors / weights.sum()


def flat(content, path=""):
    """Nested JSON as one value for each path."""
    if not isinstance(content, dict | list):
        return {path: content}
    parts = content.items() if isinstance(content, dict) else enumerate(content)
    return {where: value for key, part in parts for where, value in flat(part, f"{path}/{key}").items()}


def assert_same_result(actual, expected, frames=FRAMES):
    for name in ("metric", "n_treated", "n_donors", "n_left_out", "warnings"):
        assert getattr(actual, name) == getattr(expected, name), name
    assert actual.total_effect == pytest.approx(expected.total_effect, rel=1e-9)
    assert list(actual.intervals) == list(expected.intervals)
    for name, interval in expected.intervals.items():
        for member, value in asdict(interval).items():
            wanted = pytest.approx(value, rel=1e-8) if isinstance(value, float) else value
            assert getattr(actual.intervals[name], member) == wanted, (name, member)
    assert actual.spend == pytest.approx(expected.spend)
    assert flat(actual.diagnostics) == {
        path: pytest.approx(value, rel=1e-6, abs=1e-8) if isinstance(value, float) else value
        for path, value in flat(expected.diagnostics).items()
    }
    assert actual.placebo_draws == pytest.approx(expected.placebo_draws, rel=1e-7, abs=1e-9)
    for name in frames:
        left, right = (getattr(result, name).drop(columns="run_id") for result in (actual, expected))
        pd.testing.assert_frame_equal(left, right, rtol=1e-7, atol=1e-8, obj=name)


def command(capsys, *argv):
    """Run the command in this process, and return its exit code and both outputs."""
    code = 0
    try:
        main([str(argument) for argument in argv])
    except SystemExit as stop:
        code = stop.code
    return code, *capsys.readouterr()


def start_python(*argv, env=None, **options):
    return subprocess.Popen(
        [sys.executable, *map(str, argv)],
        env=os.environ | (env or {}),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **options,
    )


def run_python(*argv, env=None, **options):
    """Run a child interpreter to its end, and return its exit code and both outputs."""
    child = start_python(*argv, env=env, **options)
    out, err = child.communicate(timeout=600)
    return child.returncode, out, err
