"""The stated limits on input, and their checks. Each check runs before the allocation it guards."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection

from backdate.core.errors import InputError

MAX_LOCAL_CELLS = 150_000_000
"""Units × periods, and rows, that the local engine holds."""
MAX_POOL_CELLS = 40_000_000
"""Donors × periods of one pool, which every fitting task holds whole."""
MAX_SERVERLESS_POOL_CELLS = 20_000_000
"""The same on serverless compute. A cell takes 20 bytes, and the libraries and compiler 0.6 of a UDF's 1 GB."""
CELLS_PER_DONOR = 35
"""What a donor's name and the solver's lists take there, in cells."""
MAX_PERIODS = 50_000
MAX_TIMES = 500_000
"""Distinct values of the time column, before `frequency` sums them."""
MAX_SEGMENTS = 1_000
MAX_REGRESSION_TERMS = 500
"""Numeric covariates and levels of categorical ones. A regression's time grows with the cube of their number."""
MAX_MAGNITUDE = 1e120
MAX_TEXT_BYTES = 8 * 2**30
"""Uncompressed size of a CSV or JSON Lines file."""
MAX_SHEET_CELLS = 50_000_000
MAX_DOCUMENT_BYTES = 2**30
"""Uncompressed size of a workbook or a JSON array, which are parsed whole."""
MIN_SPARK_FILL = 0.02
"""Share of its cells that a grid past `MAX_LOCAL_CELLS` must have rows for, unless absent rows are zeros."""
BYTES_PER_ROW = 16 * 2**20
"""What one Spark row carries of a larger object. Serverless compute refuses a row of 128 MB."""
MAX_SERVERLESS_STATE_BYTES = 160 * 2**20
"""What a pass tells a task about its pool. The task holds that twice, in the 0.4 GB that the libraries leave."""
MAX_STATE_BYTES = 2 * 2**30
"""The same for all pools together, on any Spark."""
MAX_UPLOADED_TEXT_BYTES = 2**31 - 1
"""The text in one column of a file or a pandas frame that is sent to Spark."""

_USE_SPARK = "Load it as a Delta table or a Spark DataFrame and use `engine: spark`"
_COARSER = "check `unit` and `time`, or sum dated rows to longer periods with `frequency`"


def out_of_memory(source: str) -> InputError:
    """For input within the limits, on a machine with less memory than they allow for."""
    return InputError(
        f"{source} does not fit in this machine's memory. {_USE_SPARK}. "
        f"If it is larger than you expect, {_COARSER}."
    )


def check_local_rows(rows: int, source: str) -> None:
    if rows > MAX_LOCAL_CELLS:
        raise InputError(
            f"{source} has about {rows:,} unit-period rows, past the local engine's limit of {MAX_LOCAL_CELLS:,}. "
            f"{_USE_SPARK}."
        )


def check_file_bytes(size: int, source: str, limit: int = MAX_TEXT_BYTES) -> None:
    if size > limit:
        raise InputError(
            f"{source} holds more than the limit of {limit / 2**30:g} GiB, uncompressed, for such a file. "
            f"{_USE_SPARK}, or save the needed columns as Parquet."
        )


def check_sheet_cells(cells: int, source: str) -> None:
    if cells > MAX_SHEET_CELLS:
        raise InputError(
            f"A sheet of {source} spans {cells:,} cells, past the limit of {MAX_SHEET_CELLS:,}. "
            "Delete stray cells far from the table, or save it as CSV."
        )


def check_local_cells(units: int, periods: int) -> None:
    if units * periods > MAX_LOCAL_CELLS:
        raise InputError(
            f"{units:,} units × {periods:,} periods make {units * periods:,} cells, past the local engine's "
            f"limit of {MAX_LOCAL_CELLS:,}. Use `engine: spark`. If that is more than you expect, {_COARSER}."
        )


def check_spark_cells(units: int, periods: int, rows: int) -> None:
    """A huge grid that is nearly all unknown comes from a wrong column, and would take hours to find so."""
    if units * periods > max(MAX_LOCAL_CELLS, rows / MIN_SPARK_FILL):
        raise InputError(
            f"About {units:,} units × {periods:,} periods make a grid that the rows fill to less "
            f"than the limit of {MIN_SPARK_FILL:.0%}. Please {_COARSER}. "
            "If a unit has no row when its outcome is zero, set `missing: zero`."
        )


def check_times(times: int, column: str) -> None:
    if times > MAX_TIMES:
        raise InputError(
            f"Column {column!r} has more than the limit of {MAX_TIMES:,} distinct times. "
            "Round them to dates first, and add up the rows with `duplicates: sum`."
        )


def check_periods(periods: int) -> None:
    if periods > MAX_PERIODS:
        raise InputError(
            f"The panel has {periods:,} periods, past the limit of {MAX_PERIODS:,}. Please {_COARSER}."
        )


def check_pool(
    donors: int, periods: int, pool: str, serverless: bool = False, returned: bool = False
) -> None:
    """For the simplex estimators only. A pool that is `returned` to the driver takes twice the room in a task."""
    most = MAX_POOL_CELLS // periods
    if serverless:
        most = MAX_SERVERLESS_POOL_CELLS // (periods * (1 + returned) + CELLS_PER_DONOR)
    if donors > most:
        which = f"Donor pool {pool!r}" if pool else "The donor pool"
        where = " on serverless compute" + (" with these intervals" if returned else "") if serverless else ""
        raise InputError(
            f"{which} has {donors:,} donors × {periods:,} periods, past this estimator's limit of {most:,} "
            f"donors for so many periods{where}. Use `estimator: auto`, which has no such "
            "limit, or split the pool with `donors_by`, a column such as region or size tier."
        )


def check_states(sizes: Collection[int], serverless: bool) -> None:
    """`sizes` are the bytes that one pass would send to the executors for each pool."""
    size, most, where = sum(sizes), MAX_STATE_BYTES, "on Spark"
    if serverless and size <= most:
        size, most, where = max(sizes, default=0), MAX_SERVERLESS_STATE_BYTES, "on serverless compute"
    if size > most:
        raise InputError(
            f"The fit would send {size / 2**20:,.0f} MiB of models to the executors, past the limit of "
            f"{most / 2**20:,.0f} MiB {where}. They grow with the number of onsets, segments and pools, so use "
            "coarser `segment_by` or `donors_by` columns, or longer periods with `frequency`."
        )


def check_uploaded_text(size: int, column: str) -> None:
    if size > MAX_UPLOADED_TEXT_BYTES:
        raise InputError(
            f"Column {column!r} holds {size / 2**30:.1f} GiB of text, past the limit of 2 GiB for data that is "
            "read on the driver and sent to Spark. Save it as a table or as Parquet, which Spark reads by itself."
        )


def check_magnitude(largest: float) -> None:
    if largest and not 1 / MAX_MAGNITUDE <= largest <= MAX_MAGNITUDE:
        raise InputError(
            f"The treated units' outcomes are of size {largest:.0e}, whose squares floating point cannot hold. "
            f"Rescale the outcome to lie between {1 / MAX_MAGNITUDE:g} and {MAX_MAGNITUDE:g}."
        )


def check_regression_terms(columns: Collection[str]) -> None:
    """`columns` names the covariate of each term."""
    if len(columns) > MAX_REGRESSION_TERMS:
        name, levels = Counter(columns).most_common(1)[0]
        merge = (
            f", merge the rare levels of columns such as {name!r}, which has {levels}" if levels > 1 else ""
        )
        raise InputError(
            f"`covariates` has {len(columns):,} terms, past the limit of {MAX_REGRESSION_TERMS} for `auto` and "
            "`regression`. Each numeric column is one term, and so is each level of a categorical one. "
            f"Drop some columns{merge}, or compare within groups with `donors_by`."
        )


def check_segments(segments: int) -> None:
    if segments > MAX_SEGMENTS:
        raise InputError(
            f"`segment_by` makes {segments:,} segments, past the limit of {MAX_SEGMENTS:,}. "
            "Use coarser columns; each unit's own effect is in `unit_effects` anyway."
        )
