"""Published geo experiments and launches, run as a user would."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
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


def launches(data: Path) -> pd.DataFrame:
    """A row per published launch: the mean effect per period and treated unit, or patient, beside the published one."""
    rows = []
    for name, panel, settings, published in _launches(data / "launches"):
        result = Study(onset_column="onset", estimator="auto", **settings).fit(panel, progress=False)
        total, cells = result.total_interval, result.event_study.query("event_time >= 0")["denominator"].sum()
        bounds = [np.nan if end is None else end / cells for end in (total.estimate, total.low, total.high)]
        rows.append((name, result.n_treated, *(f"{each:.4g}" for each in bounds), published))
    return pd.DataFrame(rows, columns=["launch", "treated", "estimate", "low", "high", "published"])


def _launches(folder: Path) -> Iterator[tuple[str, pd.DataFrame, dict, str]]:
    police = pd.read_parquet(folder / "police_training.parquet")
    settings = {"design": "randomized", "horizon": 6}
    yield "police_training", police, settings, "0.0014; each month has a standard error near 0.0027"

    lottery = pd.read_parquet(folder / "lottery.parquet")
    traits = ["tixbot", "male", "workthen", "agew", "educ", "college", "yearw"]
    for prize, published in (("big", "-8.28, standard error 1.86"), ("small", "-2.49, standard error 0.92")):
        players = lottery[lottery["group"].isin([prize, "control"])]
        yield f"lottery, {prize} prizes", players, {"design": "targeted", "covariates": traits}, published

    # The outcome is a mean over a practice's patients, and so is the true effect.
    practices = pd.read_parquet(folder / "acic2022_0001.parquet")
    practices["outcome"] *= practices["patients"]
    settings = {
        "design": "targeted",
        "denominator": "patients",
        "covariates": [f"X{n}" for n in range(1, 10)],
    }
    yield "acic2022_0001", practices, settings, "-2.296, the simulated truth"
