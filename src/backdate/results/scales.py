"""Any of a result's intervals as a total or as a lift."""

from backdate.inference.scales import Scales
from backdate.panel.link import link_of
from backdate.panel.looks import Look
from backdate.parsing.text import as_text
from backdate.results.data import ResultData


def scales_of(result: ResultData) -> Scales:
    return result._scales


def headline_figures(result: ResultData) -> dict[str, float | bool | None]:
    """The headline's bounds and the money, by their names in `runs`."""
    total, lift = result.total_interval, result.lift_interval
    figures = {"total_low": total.low, "total_high": total.high, "lift_low": lift.low, "lift_high": lift.high}
    figures |= {f"sensitivity_{name}": value for name, value in vars(result.sensitivity).items()}
    for name in ("return_on_spend", "cost_per_outcome"):
        if found := getattr(result, name):
            figures |= {name: found.estimate, f"{name}_low": found.low, f"{name}_high": found.high}
            figures |= {
                "spend": result.spend,
                "break_even": result.study.break_even,
                "clears_break_even": result.clears_break_even,
            }
    return figures


def look_figures(result: ResultData) -> dict[str, str | float | bool | None]:
    """With `decide_at`: whether the run is interim, and the least effect that it would call."""
    if result.study.decide_at is None:
        return dict.fromkeys(("decide_at", "interim", "total_boundary", "lift_boundary"))
    scales, total, lift = result._scales, result.total_interval.critical_value, None
    if total is not None and result.lift_interval.low is not None:
        lift = link_of(result.study).lift(total / scales.base)
    return {
        "decide_at": as_text(result.study.decide_at),
        "interim": Look.of(result.diagnostics).interim,
        "total_boundary": total,
        "lift_boundary": lift,
    }
