"""Small panels whose every outcome is known: unit number i has 100 i + t in period number t."""

import numpy as np
import pandas as pd

from backdate.core.findings import Problem
from backdate.engines.local import LocalPanel
from backdate.panel.question import Question
from backdate.settings import Settings


def long_panel(times=range(1, 9), units="abcd"):
    times = list(times)
    rows = [(unit, time, 100.0 * i + t) for i, unit in enumerate(units, 1) for t, time in enumerate(times)]
    return pd.DataFrame(rows, columns=["unit", "time", "outcome"])


def series(i, periods=8):
    return 100.0 * i + np.arange(periods)


def at(frame, unit, *times):
    return (frame["unit"] == unit) & (frame["time"].isin(times) if times else True)


def build_panel(frame, settings, assignments=None, notes=()):
    return LocalPanel(frame, settings, notes=notes).ask(Question(settings, assignments))[0]


def build(frame, **settings):
    table = settings.get("assignments")
    return build_panel(frame, Settings(**settings), table)


def said(panel, severity):
    problems = map(Problem.of, panel.overview.problems)
    return "\n".join(problem.message for problem in problems if problem.severity == severity)


def names(units):
    return units.attributes["unit"].tolist()


def statuses(panel):
    return dict(zip(panel.overview.left_out["unit"], panel.overview.left_out["status"], strict=True))


def assert_same_overview(one, other):
    assert one.problems == other.problems
    assert one.periods == other.periods
    assert (one.donors, one.not_yet_treated) == (other.donors, other.not_yet_treated)
    assert one.cohorts.to_numpy().tolist() == other.cohorts.to_numpy().tolist()
    assert one.left_out.to_numpy().tolist() == other.left_out.to_numpy().tolist()


def assert_same_units(one, other):
    one, other = (units.take(np.argsort(names(units))) for units in (one, other))
    pd.testing.assert_frame_equal(one.attributes, other.attributes, check_exact=True)
    np.testing.assert_array_equal(one.outcomes, other.outcomes)
    np.testing.assert_array_equal(one.onsets, other.onsets)


def flawed_panel():
    """Sixty days with most kinds of flaw at once, and settings under which it can still be fitted."""
    days = pd.date_range("2024-01-03", periods=60).strftime("%d/%m/%Y")
    units = ["007", "NA", 'o\'b`r "x"', *(f"u{i:02}" for i in range(17))]
    frame = long_panel(days, units)
    frame["outcome"] += np.random.default_rng(0).random(len(frame))
    frame["size"] = frame["outcome"] / 7
    frame["region"] = frame["unit"].map({"007": "NA", "NA": "NA", "u00": "alone", "u09": None}).fillna("EU")
    frame["tier"] = frame["unit"].map({"007": "x", "u05": "2"}).fillna("1")
    onsets = {
        "007": "12/02/2024",
        "u00": "12/02/2024",
        "u01": "14/02/2024",
        "u02": "15/01/2024",
        "u03": "01/01/2023",
        "u04": "01/01/2025",
        "u05": "05/02/2024",
        "u06": "12/02/2024",
    }
    frame["launch"] = frame["unit"].map(onsets)
    frame.loc[at(frame, "u06", days[9]) | at(frame, "u07", days[9]), "outcome"] = np.inf
    frame.loc[at(frame, "u08", *days[:9]) | at(frame, "u05", days[20]), "outcome"] = np.nan
    frame.loc[at(frame, "u10"), "outcome"] = 5.0
    frame.loc[at(frame, "u11"), "outcome"] = frame.loc[at(frame, "u12"), "outcome"].to_numpy()
    frame.loc[frame["time"] == days[30], "outcome"] = np.nan
    frame.loc[at(frame, "u13", days[7]), "time"] = None
    frame.loc[at(frame, "u14", days[7]), "unit"] = None
    repeats = frame[at(frame, "u15", days[8])]
    frame = pd.concat([frame, repeats.assign(outcome=0.1), repeats.assign(outcome=1e-9)], ignore_index=True)
    settings = {
        "onset_column": "launch",
        "exclude": "u16",
        "frequency": "week",
        "duplicates": "sum",
        "donors_by": "region",
        "segment_by": ["cohort", "tier"],
        "stratify_by": ["size", "tier"],
    }
    return frame, settings
