"""Awkward files whose right answers come from SciPy's `nnls` on the clean data."""

import json
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from backdate import Study
from backdate.cli.arguments import Parser, add_study_arguments, study_from
from backdate.reading.files import read_assignments, read_file
from tests.engines.test_panels import on_spark
from tests.helpers import command, nnls_gaps

T = "--treated-column treated"
BOTH = "--treated s00,s01 --onset"

READ = [
    ("clean.csv", T, 366.82, None),
    ("week_dot_year.csv", f"{BOTH} 17.2024", 411.03, None),
    ("week_dot_year.csv", f"{BOTH} 2024-W17", 411.03, None),
    ("month_dot_year.csv", f"{BOTH} 07.23", 366.82, None),
    ("week_of_year.csv", f"{BOTH} 2024-W17 --time year,week", 411.03, None),
    ("week_of_year.csv", f"{BOTH} 17 --time week,year", 411.03, None),
    ("retail_week53.csv", T, 366.82, None),
    ("half_converted_dates.xlsx", f"{BOTH} 2024-11-01", 2548.49, "swapped day and month"),
    ("till_minutes.csv", "--treated s00 --onset 2024-01-29 --frequency week", 218.76, None),
    ("mean_ignored.csv", f"{BOTH} 2024-03-04 --frequency week --duplicates mean", 778.34, "adds up the days"),
    ("campaign_ends.csv", "--assignments campaign_ends.plan.csv", 126.82, "'end_date' is the campaign's end"),
    ("campaign_ends.csv", "--assignments campaign_ends.plan.csv --end-column end_date", 144.91, None),
    ("clean.csv", "--assignments plan_with_controls.csv", 366.82, "marks 's04', 's05' as controls"),
    ("clean.csv", "--assignments plan_two_dates.csv", 159.78, "If 'campaign_start' is the first treated"),
    (
        "two_onset_flags.csv",
        "--treated s00 --onset 2024-06-17 --treated s01 --onset 2024-08-12",
        459.40,
        None,
    ),
    (
        "two_outcomes.csv",
        f"{T} --outcome sales --outcome visits",
        1100.47,
        "'visits' counts and 'sales' does not",
    ),
    ("closed_donor.csv", T, 269.78, "'s04' (donor, from"),
    ("closed_donor.csv", f"{T} --exclude s04", -22.23, None),
    ("closed_treated.csv", T, -78.18, "'s00' (treated, from 2024-09-23 to 2024-09-30)"),
    ("national_row.csv", T, None, "'National' (the sum of"),
    ("joined_exports.csv", T, 366.82, None),
    ("wide_footnote.csv", f"{BOTH} 2023-07", 366.82, "'Apr-24*'"),
    ("total_row.csv", T, 1315.58, "of 'Total'"),
    ("error_cell.csv", T, 1318.78, "'#DIV/0!' in 2024-01-01"),
    ("log_outcome.csv", f"{T} --outcome log_sales", None, "looks like a log"),
    ("rate_unweighted.csv", f"{T} --outcome conversion", None, "looks like a rate"),
    ("column_per_store.csv", f"{BOTH} 2024-07-29", 366.82, None),
    ("csv_parts", T, 366.82, None),
    ("stata.dta", T, 366.82, None),
]
REFUSED = [
    ("week_of_year.csv", f"{BOTH} 17", "`time`: year,week"),
    ("subtotal_rows.csv", T, "Column 'channel' tells them apart: 'Total'"),
    ("subtotal_rows.csv", f"{T} --duplicates sum", "include their own total"),
    ("blank_part.csv", f"{T} --duplicates sum --missing error", "have a blank 'sales'"),
    ("two_currencies.csv", T, "'s00' (DKK from 2024-01-01, EUR from 2024-08-19)"),
]


def argv(flags):
    given = shlex.split(flags)
    for flag, column in (("--unit", "store"), ("--time", "week"), ("--outcome", "sales")):
        given += [] if flag in given else [flag, column]
    return given


def call(capsys, verb, file, flags):
    return command(capsys, verb, "--data", file, *argv(flags), "--json")


@pytest.fixture(autouse=True)
def _among_the_cases(cases, monkeypatch):
    monkeypatch.chdir(cases)


def check(capsys, file, flags, total, warning):
    code, out, err = call(capsys, "run", file, flags)
    assert not code, err
    answer = json.loads(out)
    if total is not None:
        assert answer["total_effect"] == pytest.approx(total, abs=0.005)
    if warning:
        assert warning in "\n".join(answer["warnings"])
    return answer


@pytest.mark.parametrize(("file", "flags", "total", "warning"), READ)
def test_read_rightly_or_explained(capsys, file, flags, total, warning):
    check(capsys, file, flags, total, warning)
    if not warning:
        assert json.loads(call(capsys, "validate", file, flags)[1])["problems"] == []


@pytest.mark.parametrize(("file", "flags", "cause"), REFUSED)
def test_refused_with_the_cause(capsys, file, flags, cause):
    code, _, err = call(capsys, "run", file, flags)
    assert code == 2
    assert cause in err


def study(**settings):
    return Study(
        **{"unit": "store", "time": "week", "outcome": "sales", "treated_column": "treated"} | settings
    )


def test_the_advice_gives_the_right_answers(capsys):
    closed = pd.read_csv("closed_treated.csv")
    assert study().fit(closed.assign(sales=closed["sales"].where(closed["sales"] > 0))).total_effect == (
        pytest.approx(326.42, abs=0.005)
    )
    parts = pd.read_csv("subtotal_rows.csv").query("channel != 'Total'")
    assert study(duplicates="sum").fit(parts).total_effect == pytest.approx(366.82, abs=0.005)
    logs = pd.read_csv("log_outcome.csv").pivot(index="store", columns="week", values="log_sales").to_numpy()
    gap = np.mean([nnls_gaps(unit, logs[2:], 30)[30:] for unit in logs[:2]])
    assert study(outcome="log_sales", logged=True).fit("log_outcome.csv").lift == pytest.approx(np.expm1(gap))
    rates = pd.read_csv("rate_unweighted.csv").eval("orders = conversion * visits")
    assert study(outcome="orders", denominator="visits").fit(rates).lift == pytest.approx(
        -0.0029, abs=0.00005
    )


@pytest.mark.parametrize("end", ["", "--end 2024-11-18"])
def test_two_flights_count_only_while_they_are_on(capsys, end):
    answer = check(capsys, "two_flights.csv", f"{T} --estimator auto {end}", None, None)
    assert answer["total_interval"]["low"] < 2474 < answer["total_interval"]["high"]
    assert answer["lift"] == pytest.approx(0.1, abs=0.006)


def test_spark_gives_the_same_answer(spark, capsys):
    check(capsys, "csv_parts", f"{T} --engine spark", 366.82, None)


@pytest.mark.parametrize(("file", "flags"), [case[:2] for case in READ + REFUSED[2:]])
def test_spark_builds_the_same_panel(spark, file, flags):
    """The same arrays and messages, from which both engines fit alike."""
    parser = Parser()
    add_study_arguments(parser)
    settings = study_from(parser.parse_args(argv(flags)))
    if isinstance(settings.assignments, str):
        settings = replace(settings, assignments=read_assignments(settings.assignments, settings).frame)
    frame = read_file(file, settings).frame
    on_spark(frame, frame, settings, spark)


@pytest.mark.parametrize(
    ("file", "settings"),
    [
        ("subtotal_rows.csv", {"duplicates": "sum"}),
        ("total_row.csv", {}),
        ("two_currencies.csv", {}),
        ("week_of_year.csv", {"treated_column": None, "treated": "s00", "onset": 17}),
        ("week_of_year.csv", {"treated_column": None, "treated": "s00", "onset": 17, "time": "year,week"}),
    ],
)
def test_a_spark_table_has_the_same_problems(spark, file, settings):
    table = spark.read.csv(str(Path(file).absolute()), header=True, inferSchema=True)
    assert study(**settings).validate(table) == study(**settings).validate(file)
