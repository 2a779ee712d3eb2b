"""With `cluster_by`: the evidence with each cluster as one unit, for methods that take units as independent."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from backdate.fitting.fits import UnitFits
from backdate.inference.interval import NoAnswer
from backdate.inference.sample import IntervalInput
from backdate.panel.model import CLUSTER, MEMBERS

_ADDITIVE = ("gap_sum", "outcome_sum", "size", "pre_level", "placebo_gap", "placebo_outcome")


def cluster_labels(sample: IntervalInput) -> pd.Series | None:
    """Each unit's cluster; None without `cluster_by`."""
    if not sample.settings.cluster_by:
        return None
    if CLUSTER not in sample.units.attributes:
        raise NoAnswer("The run did not keep the units' clusters, which `cluster_by` needs here. Fit again.")
    return sample.units.attributes[CLUSTER]


def as_clusters(sample: IntervalInput) -> IntervalInput:
    """Sum the units of each cluster. Of what does not add up, a cluster has its first unit's."""
    if (labels := cluster_labels(sample)) is None or labels.is_unique:
        return sample
    units, clusters = sample.units, labels.to_numpy()
    summed = {
        "periods": units.periods * units.members,
        "placebo_periods": units.placebo_periods * units.members[:, None],
    } | {name: getattr(units, name) for name in _ADDITIVE}
    sums = {
        name: pd.DataFrame(values)
        .groupby(clusters)
        .sum()
        .to_numpy()
        .reshape(labels.nunique(), *values.shape[1:])
        for name, values in summed.items()
    }
    first = units.take(np.unique(clusters, return_index=True)[1])
    attributes = first.attributes.drop(columns=MEMBERS, errors="ignore")
    return replace(sample, units=UnitFits(**vars(first) | sums | {"attributes": attributes}))
