"""One reading of a panel answers several questions, each as it would be answered alone."""

from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from backdate.engines.local import LocalPanel
from backdate.fitting.collect import collect
from backdate.fitting.plan import make_plan
from backdate.fitting.together import as_fitted
from backdate.panel.model import NEVER
from backdate.panel.question import Question
from backdate.runtime.progress import Progress
from backdate.settings import Settings
from tests.panel.panels import assert_same_overview, assert_same_units, build_panel, long_panel, names


@pytest.mark.parametrize("engine", ["local", pytest.param("spark", marks=pytest.mark.spark)])
def test_each_question_gets_what_it_would_get_alone(engine, request):
    frame = long_panel().assign(
        visits=lambda rows: np.where(rows["time"] == 2, np.nan, rows["outcome"] % 7 + 1)
    )
    table = pd.DataFrame({"unit": ["a"], "onset": [6]})
    study = Settings(assignments=table, denominator="visits", estimator="auto")
    rate = Question(study, table)
    questions = rate, Question(study.replace(outcome="visits", denominator=None), table), rate.untreated()
    if engine == "spark":
        from backdate.engines.spark import Workspace
        from backdate.engines.spark_panel import SparkPanel

        panel = SparkPanel(Workspace(request.getfixturevalue("spark"), None, Progress(False)), frame, study)
    else:
        panel = LocalPanel(frame, study)
    with closing(panel):
        answers = panel.ask(*questions)
        donors = [collect(each.over_donors, [""]) for each in answers]
    for question, answer, found in zip(questions, answers, donors, strict=True):
        alone = build_panel(frame, question.settings, question.assignments)
        assert_same_overview(answer.overview, alone.overview)
        assert_same_units(found, alone.donors)
    assert [len(each.overview.periods) for each in answers] == [8, 7, 8]
    assert (names(donors[2]), set(donors[2].onsets)) == (list("abcd"), {NEVER})


def test_joining_the_treated_leaves_the_question_as_it_was():
    study = Settings(treated=["a", "b"], onset=6, together=True)
    asked = build_panel(long_panel(), study)
    joined = as_fitted(asked, make_plan(study, 8, np.array([5]), np.array([2])), study)
    assert (names(joined.treated), names(asked.treated)) == (["a + b"], ["a", "b"])
    assert joined.treated.outcomes[0] == pytest.approx(150 + np.arange(8))
