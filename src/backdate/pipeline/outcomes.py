"""Several outcomes of one launch, each judged as it would be alone, in one table."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from backdate.core.findings import withholds
from backdate.inference import guardrails
from backdate.inference.segments import holm
from backdate.panel.question import for_outcome
from backdate.results import packed, text
from backdate.results.data import ResultData, ResultTables
from backdate.results.scales import scales_of
from backdate.results.schemas import as_frame
from backdate.results.trust import trust
from backdate.settings import Settings

_LOOSEST_ALPHA = 0.99


Judge = Callable[[Settings], ResultTables]
"""Concludes from one outcome's fits, under the settings that it is given."""


def conclude_all(study: Settings, judge_of: Callable[[str], Judge]) -> ResultTables:
    """The study's conclusion, with the tables `outcomes` and `outcome_fits` if it has more to say."""
    judge = judge_of(study.outcome)
    conclusion = judge(study)
    main, others = conclusion.result, []
    if not study.outcomes[1:] and not study.guardrails:
        return conclusion
    limits = study.guardrails or {}
    rows = [_figures(main) | _guardrail(main, judge, limits) | {"adjusted_p_value": main.interval.p_value}]
    for column in study.outcomes[1:]:
        judge = judge_of(column)
        others.append(result := judge(for_outcome(study, column)).result)
        own = [each for each in result._findings if each.severity != "note" and each not in main._findings]
        warnings = "\n".join(each.message for each in own) or None
        rows.append(_figures(result) | _guardrail(result, judge, limits) | {"warnings": warnings})

    tested = [
        (row, result) for row, result in zip(rows[1:], others, strict=True) if row["p_value"] is not None
    ]
    for (row, result), adjusted in zip(
        tested, holm(np.array([row["p_value"] for row, _ in tested])), strict=True
    ):
        verdict = text.verdict_of(result, {result.interval.method: adjusted})
        row |= {"adjusted_p_value": adjusted, "verdict": verdict.label}
    table = pd.DataFrame(rows).assign(position=range(len(rows)))
    return with_tables(conclusion, outcomes=table.copy, outcome_fits=cache(partial(packed.pack, others)))


def with_tables(conclusion: ResultTables, **added: Callable[[], pd.DataFrame]) -> ResultTables:
    main = conclusion.result

    def load(name: str) -> pd.DataFrame:
        return as_frame(name, added[name](), main.run_id) if name in added else main._load(name)

    return replace(conclusion, result=replace(main, _load=load), rows={**conclusion.rows, **added})


def _figures(result: ResultData) -> dict[str, Any]:
    total, lift = result.total_interval, result.lift_interval
    return {
        "outcome": result.study.outcome,
        "n_treated": result.n_treated,
        "total_effect": result.total_effect,
        "total_low": total.low,
        "total_high": total.high,
        "lift": result.lift,
        "lift_low": lift.low,
        "lift_high": lift.high,
        "p_value": result.interval.p_value,
        "verdict": text.verdict_of(result).label,
        "trust": trust(result).grade.code,
        "reason": lift.reason,
    }


def _guardrail(result: ResultData, judge: Judge, limits: Mapping[str, float]) -> dict[str, Any]:
    """Each end of an interval at twice `alpha` is a one-sided bound at `alpha`."""
    if (limit := limits.get(result.study.outcome)) is None:
        return {}
    one_sided = judge(result.study.replace(alpha=min(2 * result.study.alpha, _LOOSEST_ALPHA))).result
    lifts = {name: scales_of(result).as_lift(each) for name, each in one_sided.intervals.items()}
    headline = result.interval.method
    state, reason = guardrails.judge(lifts, headline, limit, withholds(result._findings))
    return {
        "guardrail": state,
        "guardrail_limit": limit,
        "guardrail_low": lifts[headline].low,
        "guardrail_high": lifts[headline].high,
        "reason": reason or result.lift_interval.reason,
    }
