"""What a power analysis found, in words, figures and charts."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from backdate.core.errors import count
from backdate.planning import charts
from backdate.planning.rates import most_false_alarms
from backdate.planning.report import Report, lift_with_range, rate, share
from backdate.readout.document import Chart, Figure
from backdate.results import text
from backdate.results.as_json import records

_DESIGN = ["duration", "cohort_size"]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Power(Report):
    """A row of `table` per duration, cohort size and interval: the headline, and any that sees shared error.

    The columns that start with `confirmed` are about the verdict, and so alike for all intervals of a design.
    """

    _kind = "Power"

    target: float
    """The chance of detection at which a lift counts as detectable."""
    curves: pd.DataFrame
    """The same rows for each planted lift, with the share of draws that found it. Lift 0 is false alarms."""
    _largest_lift: float

    @property
    def confirmed_lift(self) -> float | None:
        """The smallest lift to which the readout would say yes in the main design; None if no lift tried was."""
        lift = self._main()[0].confirmed_lift
        return None if math.isnan(lift) else float(lift)

    @property
    def detectable_lift(self) -> float | None:
        """The headline interval's smallest detectable lift in the main design; None if no lift tried was."""
        lift = self._main()[0].detectable_lift
        return None if math.isnan(lift) else float(lift)

    def _answer(self) -> str:
        """The lift to which the readout would say yes, and what each interval alone can detect."""
        rows = self._main()
        design = f"With {count(self.cohort_size, 'unit')} over {count(self.duration, 'period')}"
        if self._too_silent(rows[0]) or not rows[0].answered:
            return f"{design}, {self.settings.estimator} with the {rows[0].method} interval {self._finding(rows[0])}"
        alarms = self._alarms(rows[0].confirmed_false_rate, self._cries_wolf)
        verb = "finds" if self.confirmed_lift is None else "would say yes to"
        answer = (
            f"{design}, the readout of {self.settings.estimator} {verb} "
            f"{self._reach(rows[0].confirmed_lift)}, with {alarms}."
        )
        return answer + "".join(
            f" Taken alone, the {row.method} interval {self._finding(row)}" for row in rows if self._apart
        )

    def to_dict(self) -> dict[str, Any]:
        """Every member, ready for JSON."""
        own = {"confirmed_lift": self.confirmed_lift, "detectable_lift": self.detectable_lift}
        return super().to_dict() | own | {"target": self.target, "curves": records(self.curves)}

    @property
    def _apart(self) -> bool:
        """Whether the intervals have anything to say that the verdict does not."""
        return self.table["method"].nunique() > 1 or not self.curves["power"].equals(self.curves["confirmed"])

    @property
    def _cries_wolf(self) -> bool:
        row = self._main()[0]
        return bool(row.confirmed_false_rate > most_false_alarms(self.settings.alpha, row.answered))

    def _main(self) -> list[Any]:
        main = (self.table["duration"] == self.duration) & (self.table["cohort_size"] == self.cohort_size)
        return list(self.table[main].itertuples())

    def _too_silent(self, row: Any) -> bool:
        """Whether the method gave too few intervals to reach the target at any lift."""
        return (
            math.isnan(row.detectable_lift)
            and isinstance(row.reason, str)
            and row.answered < self.target * self.draws
        )

    def _reach(self, lift: float) -> str:
        size = (
            f"no lift up to {text.percent(self._largest_lift)}"
            if math.isnan(lift)
            else f"a lift of {text.percent(lift)}"
        )
        return f"{size} in {self.target:.0%} of pretend launches"

    def _alarms(self, false_rate: float, too_many: bool) -> str:
        excess = f": more than the {100 * self.settings.alpha:g}% it promises, which flatters that figure"
        return f"{false_rate:.0%} false alarms" + excess * too_many

    def _too_many(self, row: Any) -> bool:
        return bool(not row.calibrated and row.false_positive_rate > self.settings.alpha)

    def _finding(self, row: Any) -> str:
        if not row.answered:
            return f"gives no answer. {row.reason}"
        if self._too_silent(row):
            return f"answers in only {row.answered:,} of {self.draws:,} pretend launches. {row.reason}"
        alarms = self._alarms(row.false_positive_rate, self._too_many(row))
        return f"finds {self._reach(row.detectable_lift)}, with {alarms}."

    def _rows(self) -> list[list[str]]:
        def cells(row: Any, judge: str, name: str, alarms: str) -> list[str]:
            lift, low, high = (getattr(row, f"{name}_{end}") for end in ("lift", "low", "high"))
            if self._too_silent(row):
                found = f"only {row.answered:,} of {self.draws:,} answered"
            elif math.isnan(lift):
                found = f"beyond {text.percent(self._largest_lift)}"
            else:
                found = lift_with_range(lift, low, high)
            return [judge, f"{row.duration:,}", f"{row.cohort_size:,}", found, alarms]

        def alarms(row: Any) -> str:
            return rate(row) + (", too many" if self._too_many(row) else "")

        verdicts = [
            cells(
                row,
                "the readout",
                "confirmed",
                f"{row.confirmed_false_rate:.1%}" if self._apart else alarms(row),
            )
            for row in self.table.drop_duplicates(_DESIGN).itertuples()
        ]
        alone = [
            cells(row, f"{row.method} alone", "detectable", alarms(row)) for row in self.table.itertuples()
        ]
        heading = ["judged by", "periods", "units", "smallest lift (95% range)", "false alarms (95% range)"]
        return [heading, *verdicts, *alone * self._apart]

    def _top(self) -> tuple[str, list[Figure]]:
        def figure(name: str, lift: float, detail: str) -> Figure:
            return Figure(name, "none" if math.isnan(lift) else text.percent(lift), detail)

        rows, lift = self._main(), self.confirmed_lift
        figures = [
            figure(
                "The readout says yes to",
                rows[0].confirmed_lift,
                f"False alarms {rows[0].confirmed_false_rate:.1%}",
            )
        ]
        for row in rows * self._apart:
            detail = f"False alarms {rate(row)}" if row.answered else "No interval"
            figures.append(figure(f"Found by {row.method} alone", row.detectable_lift, detail))
        if lift is None or self._cries_wolf:
            return "No lift can be detected reliably with this design", figures
        return (
            f"It takes a {'lift' if lift > 0 else 'fall'} of about {share(abs(lift))} to get a yes",
            figures,
        )

    def _charts(self) -> dict[str, Chart]:
        def both(
            method: str, suffix: str, who: str, table: pd.DataFrame, curves: pd.DataFrame
        ) -> dict[str, Chart]:
            cells, main = table[table["method"] == method], (self.duration, self.cohort_size)
            return {
                varied + suffix: charts.power_curves(cells, curves, varied, main, self.target, who)
                for varied in _DESIGN
            }

        methods = self.table["method"].unique()
        found: dict[str, Chart] = {}
        for at, method in enumerate(methods):
            found |= both(
                method,
                (f"_{method}" if at else ""),
                f"{method} alone" if self._apart else method,
                self.table,
                self.curves,
            )
        if not self._apart:
            return found
        table = self.table.assign(detectable_lift=self.table["confirmed_lift"])
        curves = self.curves.assign(
            **{f"power{end}": self.curves[f"confirmed{end}"] for end in ("", "_low", "_high")}
        )
        return both(methods[0], "_readout", "the readout's yes", table, curves) | found
