"""Published geo experiments, run as a user would."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from backdate import Study

_EXPERIMENTS = {
    "google_geo": ("2015-02-16", {"end": "2015-03-15", "spend": 50_000, "missing": "zero"}),
    "ebay": ("2012-05-22", {}),
}


def experiments(data: Path, names: Iterable[str] = tuple(_EXPERIMENTS)) -> pd.DataFrame:
    """A row per experiment and design: the total, the lift and any return on spend, each with its bounds."""
    rows = []
    for name in names:
        onset, settings = _EXPERIMENTS[name]
        panel = pd.read_parquet(data / "experiments" / f"{name}.parquet")
        panel["onset"] = pd.Series(onset, panel.index).where(panel["group"] == "treated")
        for design in ("observational", "randomized"):
            study = Study(
                unit="unit",
                time="time",
                outcome="outcome",
                onset_column="onset",
                estimator="auto",
                design=design,
                **settings,
            )
            result = study.fit(panel)
            found = {
                "total": result.total_interval,
                "lift": result.lift_interval,
                "return": result.return_on_spend,
            }
            rows += [
                (name, design, scale, each.estimate, each.low, each.high)
                for scale, each in found.items()
                if each
            ]
    return pd.DataFrame(rows, columns=["experiment", "design", "scale", "estimate", "low", "high"])
