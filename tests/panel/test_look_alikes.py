"""Sound panels get none of these warnings, and each planted fault gets its own."""

import numpy as np
import pandas as pd
import pytest

from backdate import Study
from backdate.panel.assembly.assemble import assemble_rows
from backdate.panel.overview import summarise
from backdate.panel.question import Question
from backdate.panel.schema.rows import canonical_rows, lay_out
from backdate.panel.schema.rules import make_rules
from backdate.panel.schema.survey import survey
from backdate.settings import Settings
from tests.helpers import long_frame
from tests.panel.panels import build

RANDOM = np.random.default_rng(0)
DAYS = pd.date_range("2024-01-01", periods=84)
ON = (np.arange(20) < 4)[:, None] & (np.arange(84) >= 70)
WEEK = 1 + 0.2 * np.sin(2 * np.pi * np.arange(84) / 7) * RANDOM.uniform(0, 1, (20, 1))
SALES = RANDOM.uniform(500, 2000, (20, 1)) * WEEK * RANDOM.normal(1, 0.03, (20, 84)) * (1 + 0.1 * ON)
STEADY = SALES / WEEK
PRICE = RANDOM.normal(10, 0.3, (20, 84))


def daily(outcomes, **columns):
    frame = long_frame(outcomes, [70] * 4).assign(**{name: each.ravel() for name, each in columns.items()})
    return frame.assign(time=DAYS[frame["time"]], onset=np.where(frame["onset"].notna(), "2024-03-11", ""))


def findings(frame, **settings):
    return {
        each.code: each.message for each in build(frame, onset_column="onset", **settings).overview.problems
    }


def trailing(window):
    return (
        pd.DataFrame(np.hstack([SALES[:, -window:], SALES]).T).rolling(window).sum().to_numpy().T[:, window:]
    )


def last_period(shares):
    outcomes = STEADY.copy()
    outcomes[: len(shares), -1] *= shares
    return outcomes


FAULTS = [
    (daily(SALES.cumsum(axis=1)), "running_total", "20 of 20 units"),
    (daily(1e6 + SALES.cumsum(axis=1)), "running_total", "20 of 20 units"),
    (daily(pd.DataFrame(SALES.T).groupby(DAYS.month).cumsum().to_numpy().T), "running_total", "starts again"),
    (daily(trailing(7)), "moving_sum", "of 7 periods"),
    (daily(trailing(14) / 14), "moving_sum", "of 14 periods"),
    (daily(last_period([0.3, 0.5])), "last_period_late_units", "2 units: 'u000' ("),
    (daily(SALES, price=PRICE - ON), "covariate_moved", "'price' of `covariates` fell by about"),
    (daily(SALES, price=PRICE[:, :1] + 2 * ON), "covariate_moved", "rose by about 2 "),
]


@pytest.mark.parametrize(("frame", "code", "words"), FAULTS)
def test_the_cause_is_named_however_the_units_are_grouped(frame, code, words):
    settings = Settings(onset_column="onset", covariates=["price"] * ("price" in frame))
    found = build(frame, onset_column="onset", covariates=settings.covariates).overview.problems
    assert words in {each.code: each.message for each in found}[code]

    frame, layout = lay_out(frame, settings)
    rules, _ = make_rules(survey(canonical_rows(frame, layout), settings), layout, Question(settings))
    parts = (part for _, part in frame.groupby(frame.index // 84 % 3))
    censuses = [assemble_rows(canonical_rows(part, layout), rules).census for part in parts]
    assert summarise(censuses, rules, None).problems == found


@pytest.mark.parametrize(
    "frame",
    [
        daily(SALES, price=PRICE),
        daily(SALES, price=PRICE - (np.arange(84) >= 70)),
        daily(SALES, price=PRICE.cumsum(axis=1)),
        daily(1000 + RANDOM.normal(1, 5, (20, 84)).cumsum(axis=1), price=PRICE[:, [0] * 84]),
        daily(last_period([0.4, *[0.8] * 10]), price=PRICE),
    ],
    ids=["noise", "a price cut for all", "a drifting covariate", "growth", "a holiday"],
)
def test_sound_panels_get_no_warning(frame):
    assert findings(frame, covariates="price") == {}


def test_yearly_growth_is_no_running_total():
    growing = RANDOM.uniform(1, 2, (20, 1)) * np.cumprod(RANDOM.uniform(1.01, 1.05, (20, 40)), axis=1)
    assert findings(long_frame(growing, [30])) == {}


def test_an_effect_that_starts_in_the_last_period_is_not_late_data():
    assert findings(long_frame(last_period([0.4]), [83])) == {}


VISITS = RANDOM.poisson(RANDOM.gamma(2, 0.2, (600, 1)), (600, 24))
TREATED, BOUGHT = np.arange(600) < 300, VISITS[:, 20:].any(axis=1)
LOT = RANDOM.random(600) < 0.4


@pytest.mark.parametrize(
    ("name", "values", "sign"),
    [
        ("redeemed", LOT, "reads like a response"),
        ("status", np.where(LOT, "Clicked", "Ignored"), "reads like a response"),
        ("flag", LOT & TREATED, "for no untreated one"),
        ("kind", np.where(BOUGHT & LOT, "x", "z"), "every unit with 'x' has an outcome"),
        ("kind", np.where(~BOUGHT & LOT, "x", "z"), "no unit with 'x' has an outcome"),
        ("loyal", LOT, None),
        ("redeemed_last_year", LOT, None),
        ("arm", np.where(TREATED, np.where(LOT, "A", "B"), "control"), None),
        ("lapsed", ~VISITS[:, 16:20].any(axis=1), None),
        ("heavy", VISITS[:, :20].sum(axis=1) > 15, None),
    ],
)
def test_a_segment_that_was_decided_after_the_onset(name, values, sign):
    frame = long_frame(30.0 * VISITS, [20] * 300, **{name: values})
    message = findings(frame, segment_by=name, estimator="auto").get("segment_decided_late")
    assert (sign in message and repr(name) in message) if sign else message is None


def test_spark_names_the_same_causes(spark):
    frame = daily(trailing(7), price=PRICE - ON, redeemed=np.repeat(np.arange(20) % 2, 84))
    study = Study(onset_column="onset", covariates="price", segment_by="redeemed")
    problems = study.validate(spark.createDataFrame(frame))
    assert problems == study.validate(frame)
    assert {each.code for each in problems} == {"moving_sum", "covariate_moved", "segment_decided_late"}
