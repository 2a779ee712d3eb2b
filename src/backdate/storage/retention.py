"""Which finished runs count as old."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any

from backdate.core.errors import InputError
from backdate.settings.checks import whole

Run = dict[str, Any]
"""Some columns of a row of `runs`."""


class Retention:
    """The `keep` latest runs of each study stay, or those that did not finish `before` a date, or else all."""

    def __init__(self, keep: int | str | None = None, before: str | None = None) -> None:
        self._keep = None if keep is None else whole(1)("--keep", keep)
        self._before = None if before is None else _moment(before)

    def old(self, runs: Iterable[Run]) -> list[Run]:
        """The runs that go, oldest first."""
        ordered = sorted(runs, key=lambda run: (run["finished_at"], run["attempt_id"]))
        if self._before:
            return [run for run in ordered if run["finished_at"] < self._before]
        studies = defaultdict(list)
        for run in ordered:
            studies[run["study"]].append(run)
        kept = {run["attempt_id"] for each in studies.values() for run in _latest_first(each)[: self._keep]}
        return [run for run in ordered if run["attempt_id"] not in kept]


def _latest_first(runs: list[Run]) -> list[Run]:
    """The run that the dashboard shows, so that no number of backfills can push it out; then the newest."""
    furthest = max(map(_reach, runs))
    shown = next(
        run
        for run in reversed(runs)
        if json.loads(run["settings"]).get("as_of") is None or _reach(run) == furthest
    )
    return [shown, *(run for run in reversed(runs) if run is not shown)]


def _reach(run: Run) -> tuple[float, str]:
    try:
        return float(run["last_period"]), ""
    except ValueError:
        return -float("inf"), run["last_period"]


def _moment(text: str) -> datetime:
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"`--before` must be a date such as 2025-01-31, not {text!r}.") from None
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)
