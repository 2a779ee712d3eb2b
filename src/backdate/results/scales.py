"""Any of a result's intervals as a total or as a lift."""

from backdate.inference.scales import Scales
from backdate.results.data import ResultData


def scales_of(result: ResultData) -> Scales:
    return result._scales


def headline_figures(result: ResultData) -> dict[str, float | bool | None]:
    """The headline's bounds and the money, by their names in `runs`."""
    total, lift = result.total_interval, result.lift_interval
    figures = {"total_low": total.low, "total_high": total.high, "lift_low": lift.low, "lift_high": lift.high}
    for name in ("return_on_spend", "cost_per_outcome"):
        if found := getattr(result, name):
            figures |= {name: found.estimate, f"{name}_low": found.low, f"{name}_high": found.high}
            figures |= {
                "spend": result.spend,
                "break_even": result.study.break_even,
                "clears_break_even": result.clears_break_even,
            }
    return figures
