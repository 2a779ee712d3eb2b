"""A Spark DataFrame as canonical rows, and their survey.

Spark only selects, casts and lists distinct values here. Every decision is taken by the local engine's code.
"""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import functions as F
from pyspark.sql import types as T

from backdate.core import limits
from backdate.panel.model import END
from backdate.panel.quality.whole_rows import Sampler
from backdate.panel.schema.columns import Layout, find_layout, holds_amounts, may_be_outcome
from backdate.panel.schema.rows import PLAIN_SPARK_TYPES, from_arrow, lay_out, no_rows
from backdate.panel.schema.survey import Survey, unit_names
from backdate.parsing.amounts import NUMBER, SHAPES, WORD, amounts
from backdate.parsing.text import NO_AMOUNT, SPACES, Coded, as_text, encode, nested_values
from backdate.parsing.time_text import JOINT, TIMELESS
from backdate.settings import Settings

if TYPE_CHECKING:
    from pyspark.sql import Column, DataFrame, SparkSession

_NUMERIC = (T.NumericType, T.BooleanType)
_ZONED = "yyyy-MM-dd HH:mm:ss.SSSSSSxxx"
_SAMPLED_ROWS = 200_000

Kinds = dict[int, T.DataType]
"""The type of the column at each position of the source."""


@dataclass(frozen=True)
class SparkRows:
    rows: DataFrame
    """A column for each role."""
    layout: Layout
    survey: Survey
    count: int
    sampler: Sampler


def open_rows(spark: SparkSession, frame: DataFrame | pd.DataFrame, settings: Settings) -> SparkRows:
    """Select and survey a study's columns, at the cost of one aggregation."""
    # Naming by position means that no name is ever parsed as SQL.
    if isinstance(frame, pd.DataFrame):
        flat, layout = lay_out(frame, settings)
        table, sampler = spark.createDataFrame(_portable(flat, layout)), Sampler.of(flat, layout)
    else:
        layout = find_layout([as_text(name) for name in frame.columns], settings)
        table, sampler = frame.toDF(*(f"c{at}" for at in range(len(layout.names)))), None
    kinds = {int(field.name[1:]): field.dataType for field in table.schema.fields}
    for at in layout.used:
        if isinstance(kinds[at], T.ArrayType | T.MapType | T.StructType):
            raise nested_values(layout.names[at])
    # Under a collation Spark would take "Ab" and "ab" for one value, where the local engine sees two.
    for name in (f"c{at}" for at in kinds if _is_collated(kinds[at])):
        table = table.withColumn(name, F.col(name).cast("binary").cast("string"))
    rows, text_roles = _canonical(table, layout, kinds)
    joined = layout.periods or layout.time_parts
    spell = _time_speller(T.StringType() if joined else kinds[layout.positions["time"]])
    survey, n_rows = _survey(rows, layout, text_roles, spell, settings)
    if not n_rows:
        raise no_rows()
    return SparkRows(rows, layout, survey, n_rows, sampler or _sampler(table, layout, kinds))


def with_assignments(rows: DataFrame, assigned: pd.DataFrame) -> DataFrame:
    """Give each row what `assignments` says of its unit."""
    roles = [role for role in assigned if role != "key"]
    if len(assigned):
        plan = pa.table({role: pa.array(assigned[role].to_numpy(object), pa.string()) for role in roles})
        decomposed = pc.utf8_normalize(plan["unit"], "NFD")  # Spark cannot normalise the rows' accents.
        again = plan.set_column(0, "unit", decomposed).filter(pc.not_equal(decomposed, plan["unit"]))
        plan = rows.sparkSession.createDataFrame(pa.concat_tables([plan, again]).combine_chunks())
        return rows.withColumn("unit", _trimmed(F.col("unit"))).join(F.broadcast(plan), "unit", "left")
    return rows.withColumns({role: F.lit("") for role in roles if role != "unit"})


def _portable(frame: pd.DataFrame, layout: Layout) -> pa.Table:
    """Reduce a pandas frame to the study's columns as floats or text, which Spark takes without change."""
    numeric = {at for role, at in layout.positions.items() if holds_amounts(role)} | set(layout.spread)
    columns = {}
    for at in layout.used:
        column = amounts(frame.iloc[:, at]) if at in numeric else encode(frame.iloc[:, at])
        columns[f"c{at}"] = (
            _spelled(column, layout.names[at]) if isinstance(column, Coded) else pa.array(column)
        )
    return pa.table(columns)


def _spelled(column: Coded, name: str) -> pa.Array:
    """Arrow's text has offsets of 32 bits, and Spark Connect takes little more than they reach."""
    uses = np.bincount(column.codes, minlength=len(column.values))
    limits.check_uploaded_text(int(uses @ pc.binary_length(column.values).to_numpy()), name)
    return column.values.cast(pa.string()).take(column.codes)


def _sampler(table: DataFrame, layout: Layout, kinds: Kinds) -> Sampler:
    def rows_of(units: Sequence[str]) -> pd.DataFrame:
        unit = _text(F.col(f"c{layout.positions['unit']}"), kinds[layout.positions["unit"]])
        others = [
            F.col(f"c{at}") if kinds[at].simpleString() in PLAIN_SPARK_TYPES else F.lit("")
            for at in layout.unused
        ]
        names = ["unit", "time", *layout.unused]
        rows = table.where(unit.isin(*_spellings(units)) & (unit != "")).select(
            unit, _time(layout, kinds), *others
        )
        rows = rows.toDF(*(f"s{at}" for at in range(len(names)))).limit(_SAMPLED_ROWS)
        return from_arrow(rows.toArrow()).set_axis(names, axis=1)

    def values_of(at: int, excluded: Sequence[str]) -> pd.Series:
        if kinds[at].simpleString() != "string":
            return pd.Series([], dtype=object)
        rows = table
        if excluded and not layout.units:
            unit = _text(F.col(f"c{layout.positions['unit']}"), kinds[layout.positions["unit"]])
            rows = table.where(~unit.isin(*_spellings(excluded)))
        return from_arrow(rows.select(f"c{at}").distinct().limit(_SAMPLED_ROWS).toArrow()).iloc[:, 0]

    return Sampler(rows_of, values_of, in_order=False)


def _spellings(units: Sequence[str]) -> list[str]:
    return sorted({"", *units, *(unicodedata.normalize("NFD", unit) for unit in units)})


def _time(layout: Layout, kinds: Kinds) -> Column:
    if layout.time_parts:
        parts = (F.coalesce(_text(F.col(f"c{at}"), kinds[at]), F.lit("")) for at in layout.time_parts)
        return F.concat_ws(JOINT, *parts)
    column, kind = F.col(f"c{layout.positions['time']}"), kinds[layout.positions["time"]]
    if isinstance(kind, T.DateType | T.TimestampType):
        return F.unix_date(column) if isinstance(kind, T.DateType) else F.unix_micros(column)
    return _label(column, kind, "time")


def _is_collated(kind: T.DataType) -> bool:
    return getattr(kind, "collation", None) not in (None, "UTF8_BINARY")


def _canonical(frame: DataFrame, layout: Layout, kinds: Kinds) -> tuple[DataFrame, list[str]]:
    """Select one column for each role, and list the outcome and stratify roles that are text."""
    columns, text_roles = {}, []
    for role, at in layout.positions.items():
        column, kind = F.col(f"c{at}"), kinds[at]
        if role == "unit":
            # Trimming is slow here and quick on the executors' distinct ids, so it waits for those who need it.
            columns[role] = F.coalesce(
                column if isinstance(kind, T.StringType) else _text(column, kind), F.lit("")
            )
        elif role == "time":
            columns[role] = _time(layout, kinds)
        elif holds_amounts(role) and isinstance(kind, _NUMERIC):
            columns[role] = column.cast("double")
        elif holds_amounts(role):
            columns[role] = _text(column, kind)
            text_roles.append(role)
        else:
            columns[role] = _label(column, kind, role)
    if not layout.spread:
        return frame.select(*(column.alias(role) for role, column in columns.items())), text_roles

    numeric = all(isinstance(kinds[at], (*_NUMERIC, T.NullType)) for at in layout.spread)
    cells = []
    for at in layout.spread:
        cell = F.col(f"c{at}")
        if numeric:
            cell = cell.cast("double")
        elif isinstance(kinds[at], _NUMERIC):
            cell = F.format_string("%.17e", cell.cast("double"))  # as `spell_amount` does
            cell = F.when(F.col(f"c{at}").isNotNull(), cell)
        else:
            cell = _text(cell, kinds[at])
        cells.append(F.struct(F.lit(layout.names[at]).alias(layout.across), cell.alias("outcome")))
    long = frame.select(*(column.alias(role) for role, column in columns.items()), F.inline(F.array(*cells)))
    return long, text_roles + ([] if numeric else ["outcome"])


def _label(column: Column, kind: T.DataType, role: str) -> Column:
    """Leave a column in a cheap type if `as_text` spells it the same after Arrow, nulls and all."""
    if isinstance(kind, T.StringType | T.DateType | T.BooleanType | T.ByteType | T.ShortType | T.IntegerType):
        return column
    if isinstance(kind, T.FloatType | T.DoubleType) or (isinstance(kind, T.DecimalType) and kind.scale):
        return column.cast("double")
    if role in ("time", "flag", "onset", END) and isinstance(kind, T.LongType):
        return column.cast("double")
    return _text(column, kind)


def _text(column: Column, kind: T.DataType) -> Column:
    """Spell a column as `as_text` does."""
    text = column.cast("string")
    if isinstance(kind, T.FloatType | T.DoubleType):
        number = column.cast("double")
        whole = number.try_cast("decimal(38,0)")
        return F.when(whole == number, whole.cast("string")).when(~F.isnan(number), number.cast("string"))
    if isinstance(kind, T.DecimalType) and kind.scale:
        return F.regexp_replace(text, r"\.?0+$", "")
    if isinstance(kind, T.TimestampType | T.TimestampNTZType):
        return F.regexp_replace(text, " 00:00:00$", "")
    return text if isinstance(kind, _NUMERIC) else _trimmed(text)


def _trimmed(text: Column) -> Column:
    return F.btrim(text, F.lit(SPACES))


def _time_speller(kind: T.DataType) -> Callable[[Column], Column]:
    """Undo the numbering of dates and timestamps, for their distinct values only."""
    if isinstance(kind, T.DateType):
        return lambda time: F.date_from_unix_date(time).cast("string")
    if isinstance(kind, T.TimestampType):
        return lambda time: F.date_format(F.timestamp_micros(time), _ZONED)
    return lambda time: time


def _survey(
    rows: DataFrame,
    layout: Layout,
    text_roles: list[str],
    spell: Callable[[Column], Column],
    settings: Settings,
) -> tuple[Survey, int]:
    """Return the survey and the number of rows."""
    counted, unit = F.col("counted"), F.col("unit")
    wanted = ~_trimmed(unit).isin(*_spellings(unit_names(settings.exclude)))
    if not settings.exclude:  # an id that starts with a visible character is not blank, and trimming is slow
        wanted = F.ascii(unit).between(ord("!"), ord("~")) | wanted
    outcomes = [role for role in rows.columns if may_be_outcome(role)]
    rows = rows.withColumn("counted", wanted)
    seen = {
        f"seen_{role}": F.max(
            ~F.lower(role).isin(*NO_AMOUNT) if role in text_roles else ~F.isnan(role) & F.isnotnull(role)
        )
        for role in outcomes
    }
    examples: dict[str, Column] = {}
    for role in text_roles:
        text = F.col(role)
        stated, number = counted & ~F.lower(text).isin(*NO_AMOUNT), text.rlike(NUMBER)
        tests = {shape: text.rlike(pattern) & number for shape, pattern in SHAPES.items()} | {WORD: ~number}
        examples |= {f"{role}_{shape}": F.min(F.when(stated & test, text)) for shape, test in tests.items()}
    # Spark collects sets slowly, so the rows are first reduced to their few distinct kinds.
    treatment = [role for role in ("onset", "flag", END) if role in layout.positions]
    kinds = rows.groupBy("time", "counted", *treatment).agg(
        F.count(F.lit(1)).alias("rows"), *(each.alias(name) for name, each in (examples | seen).items())
    )

    def distinct(role: str, where: Column = counted) -> Column:
        return F.slice(F.collect_set(F.when(where, F.col(role))), 1, limits.MAX_TIMES + 1)

    measures: dict[str, Column] = {
        "rows": F.sum("rows"),
        "counted": F.count(F.when(counted, 1)),
        "times": distinct("time"),
        **{name: distinct("time", counted & F.col(name)) for name in seen},
        **{role: distinct(role) for role in treatment},
        **{name: F.min(name) for name in examples},
    }
    if "flag" in treatment:
        timed = counted & ~_trimmed(F.coalesce(F.col("time").cast("string"), F.lit(""))).rlike(TIMELESS)
        measures["flag"] = distinct("flag", timed)
        measures["null_flags"] = F.count(F.when(timed & F.col("flag").isNull(), 1))
        if settings.covariates:
            pairs = F.collect_set(F.when(counted, F.struct("flag", "time")))
            measures["flag_times"] = F.slice(pairs, 1, 4 * limits.MAX_TIMES)
    totals = kinds.agg(*(measure.alias(name) for name, measure in measures.items()))
    found: dict[str, Any] = totals.withColumn("spelled", F.transform("times", spell)).collect()[0].asDict()

    times = dict(zip(map(as_text, found["times"]), map(as_text, found["spelled"]), strict=True))
    survey = Survey(
        times=times or ({"": ""} if found["counted"] else {}),
        observed={role: times.keys() & map(as_text, found[f"seen_{role}"]) for role in outcomes},
        onsets=set(map(as_text, found.get("onset", ()))),
        flags={*map(as_text, found.get("flag", ())), *([""] if found.get("null_flags") else [])},
        ends=set(map(as_text, found.get(END, ()))),
        flag_times={(as_text(flag), as_text(time)) for flag, time in found.get("flag_times", ())},
        shapes={
            role: {shape: text for shape in (*SHAPES, WORD) if (text := found[f"{role}_{shape}"]) is not None}
            for role in text_roles
        },
    )
    return survey, found["rows"] or 0
