"""Choose the coding of a panel's covariates from all its units."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from backdate.core.arrays import Bools
from backdate.core.errors import InputError
from backdate.panel.encoding import Encoding, Term
from backdate.panel.model import covariate_column

MAX_LEVELS = 100


def encode_covariates(names: Sequence[str], units: pd.DataFrame, donors: Bools) -> Encoding:
    """A term for each numeric covariate, and for each level of a categorical one."""
    terms = []
    for name in names if donors.any() else ():
        values = units[column := covariate_column(name)]
        if (distinct := values.nunique()) < 2:
            raise InputError(
                f"Column {name!r} of `covariates` does not differ between the units, or has no value before the "
                "earliest backdated onset. Remove it, or give each unit one value."
            )
        if values.dtype.kind == "f":
            terms.append(_term(name, column, None, values.to_numpy(), donors))
            continue
        if distinct > MAX_LEVELS:
            raise InputError(
                f"Column {name!r} of `covariates` has {distinct:,} categories, such as {min(values)!r}, past the "
                f"limit of {MAX_LEVELS}. Merge some or, if it is a number, correct the cells that are text."
            )
        for level in sorted(values.unique()):
            terms.append(_term(f"{name}={level}", column, level, (values == level).to_numpy(float), donors))
    return Encoding(tuple(terms))


def _term(name: str, column: str, level: str | None, values: np.ndarray, donors: Bools) -> Term:
    known = np.sort(values[~np.isnan(values)])  # so that the sums do not depend on the order of the units
    mean = float(known.mean())
    among_donors = float(np.sort(np.nan_to_num(values[donors], nan=mean)).mean())
    return Term(name, column, level, mean, float(known.std()), among_donors)
