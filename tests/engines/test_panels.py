"""However the rows are split, ordered or typed, they give the local engine's arrays and messages."""

import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from backdate import Study
from backdate.core.errors import InputError
from backdate.engines.packed_rows import PACKED, pack_rows, unpack_rows
from backdate.panel.assembly.assemble import assemble_rows
from backdate.panel.model import Units
from backdate.panel.overview import summarise
from backdate.panel.quality.whole_rows import Sampler
from backdate.panel.question import Question
from backdate.panel.schema.rows import Rows, canonical_rows, lay_out
from backdate.panel.schema.rules import make_rules
from backdate.panel.schema.survey import survey
from backdate.settings import Settings
from tests.panel.panels import (
    assert_same_overview,
    assert_same_units,
    at,
    build,
    build_panel,
    flawed_panel,
    long_panel,
    names,
    said,
    statuses,
)


def assemble(rows, rules):
    return assemble_rows(Rows.of({role: rows[role] for role in rules.columns}), rules)


def assert_like_local(batches, rules, frame, study, sampler):
    local = build_panel(frame, study, study.assignments)
    overview = summarise([batch.census for batch in batches], rules, study.assignments, sampler)
    assert_same_overview(overview, local.overview)
    treated = Units.concat([batch.treated for batch in batches])
    assert_same_units(treated.take(~np.isin(names(treated), overview.left_out["unit"])), local.treated)
    assert_same_units(Units.concat([batch.donors for batch in batches]), local.donors)
    return local


def test_the_flawed_panel_has_its_flaws():
    frame, options = flawed_panel()
    panel = build(frame, **options)
    assert not said(panel, "error")
    assert names(panel.treated) == ["007", "u01", "u05"]
    assert len(set(statuses(panel).values())) == 5
    assert len(panel.overview.problems) >= 15


@settings(max_examples=8)
@given(
    seed=st.integers(0, 1000),
    buckets=st.integers(2, 7),
    missing=st.sampled_from(["skip", "zero", "interpolate", "error"]),
    duplicates=st.sampled_from(["error", "sum", "mean"]),
)
def test_any_buckets_in_any_order(seed, buckets, missing, duplicates):
    frame, options = flawed_panel()
    study = Settings(**options | {"missing": missing, "duplicates": duplicates})
    layout = lay_out(frame, study)[1]
    rules = make_rules(survey(canonical_rows(frame, layout), study), layout, Question(study))[0]
    rows = pd.DataFrame({role: frame.iloc[:, at] for role, at in layout.positions.items()})
    rows = rows.sample(frac=1, random_state=seed)
    rows["bucket"] = pd.factorize(rows["unit"])[0] % buckets
    batches = [assemble(part, pickle.loads(pickle.dumps(rules))) for _, part in rows.groupby("bucket")]
    assert_like_local(batches, rules, frame, study, Sampler.of(frame, layout))


def test_a_unit_stays_in_one_bucket_whatever_spaces_surround_its_id():
    batches = [
        pa.record_batch({"unit": [f"{pad}{n}{pad}" for n in range(20)]}) for pad in ("", " ", "\u00a0")
    ]
    packed = pa.Table.from_batches(pack_rows(iter(batches), 5)).to_pandas()
    counts = [unpack_rows(rows)["unit"].str.strip().value_counts() for _, rows in packed.groupby("bucket")]
    assert len(counts) > 1
    assert pd.concat(counts).tolist() == [3] * 20


def on_spark(table, frame, study, spark=None):
    """Assemble `table` on the executors, and compare with the local engine on `frame`."""

    from backdate.engines.spark_rows import open_rows, with_assignments

    opened = open_rows(spark or table.sparkSession, table, study)
    rules, assigned = make_rules(opened.survey, opened.layout, Question(study, study.assignments))
    rows, sampler = (
        opened.rows if assigned is None else with_assignments(opened.rows, assigned),
        opened.sampler,
    )

    def task(packed):
        part = unpack_rows(packed)
        batch = assemble_rows(Rows.of({role: part[role] for role in rules.columns}), rules)
        return pd.DataFrame({"batch": [pickle.dumps(batch)]})

    buckets = rows.mapInArrow(lambda batches: pack_rows(batches, 3), PACKED)
    found = buckets.groupBy("bucket").applyInPandas(task, "batch binary").collect()
    return assert_like_local([pickle.loads(row.batch) for row in found], rules, frame, study, sampler)


def via_portable(spark, frame, **options):
    return on_spark(frame, frame, Settings(**options), spark)


def test_spark_agrees_on_the_flawed_panel(spark):
    frame, options = flawed_panel()
    assert len(via_portable(spark, frame, **options).treated) == 3


def test_spark_lists_the_same_errors(spark):
    days = pd.date_range("2024-03-27", periods=8, tz="Europe/Berlin")
    frame = long_panel(days, [1, "2", 3.0, "x"]).astype({"outcome": object, "unit": "category"})
    frame["on"] = np.where(frame["time"] >= days[4], "yes", "no")
    frame.loc[[1, 2, 3, 9], "outcome"] = ["1.200,5 €", "n/a", "lots", "(2,5)"]
    frame.loc[[7, 15, 23], "on"] = ["no", None, "maybe"]
    frame["zone"] = [True, None] * 15 + [False, True]
    frame = pd.concat([frame, frame.head(1)])
    panel = via_portable(spark, frame, treated_column="on", exclude="xx", segment_by="zone", missing="error")
    assert len(said(panel, "error").splitlines()) >= 6


def test_spark_types_and_awkward_names(spark):
    frame = long_panel(pd.date_range("2024-01-01", periods=8).date, [2**60 + 1, 2**60 + 2, 7, 8])
    frame["outcome"] = [Decimal(f"{value}") + Decimal("0.1") for value in frame["outcome"]]
    frame["launch"] = frame["unit"].map({7: frame["time"][5], 8: pd.Timestamp("9999-12-31").date()})
    frame["tier"] = [Decimal("1.50") if unit == 7 else None for unit in frame["unit"]]
    frame["staff"] = frame.index % 5
    frame = frame.astype(object).where(frame.notna(), None)
    frame.loc[3, "outcome"] = None
    headers = ["store id", "day.of `year`", "net.sales", "it's on", "a;b--", "c0"]
    schema = "a long, b date, c decimal(20,4), d date, e decimal(5,2), f int"
    table = spark.createDataFrame(frame.to_numpy().tolist(), schema).toDF(*headers)
    keys = ["unit", "time", "outcome", "onset_column", "segment_by", "stratify_by"]
    panel = on_spark(
        table, frame.set_axis(headers, axis=1), Settings(**dict(zip(keys, headers, strict=True)))
    )
    assert names(panel.donors) == [str(2**60 + 2), "8"]
    assert panel.treated.outcomes[0, 0] == 300.1
    assert panel.treated.attributes["segment:a;b--"].tolist() == ["1.5"]


@pytest.mark.parametrize("zone", [None, "America/New_York"])
def test_spark_timestamps_and_assignments(spark, zone):
    hours = pd.date_range("2024-11-03", periods=8, freq="h", tz=zone)
    frame = long_panel(hours, [1.0, 2.0, 3.5]).astype({"outcome": int})
    table = pd.DataFrame({"unit": ["1", "9"], "onset": hours[5]})
    rows = [(unit, time.to_pydatetime(), outcome) for unit, time, outcome in frame.to_numpy()]
    before = spark.conf.get("spark.sql.session.timeZone")
    spark.conf.set("spark.sql.session.timeZone", "America/New_York")
    try:
        schema = f"unit double, time {'timestamp' if zone else 'timestamp_ntz'}, outcome long"
        panel = on_spark(spark.createDataFrame(rows, schema), frame, Settings(assignments=table))
    finally:
        spark.conf.set("spark.sql.session.timeZone", before)
    assert (panel.treated.onsets.tolist(), statuses(panel)) == ([5], {"9": "not_in_panel"})


def test_spark_reads_collated_text_as_it_is_spelled(spark):
    frame = long_panel(range(8), ["a", "A", "b", "c"]).assign(zone=np.repeat(["x", "X", "x", "X"], 8))
    collated = [f"collate({name}, 'UTF8_LCASE') as {name}" for name in ("unit", "zone")]
    table = spark.createDataFrame(frame).selectExpr("time", "outcome", *collated)
    study = Settings(assignments=pd.DataFrame({"unit": ["a"], "onset": [5]}), donors_by="zone")
    panel = on_spark(table, frame, study)
    assert (names(panel.treated), panel.overview.donors) == (["a"], {"X": 2, "x": 1})


def test_spark_reads_a_currency_column_for_every_unit(spark):
    frame = long_panel().assign(outcome=lambda rows: rows["outcome"].astype(str) + " huf", ccy="HUF")
    frame.loc[at(frame, "b", 3), "ccy"], frame.loc[at(frame, "c"), "ccy"] = "EUR", "GBP"
    panel = on_spark(spark.createDataFrame(frame), frame, Settings(exclude="c"))
    assert "such as 'EUR', 'HUF', and" in said(panel, "warning")


def test_spark_opens_parquet_with_nanosecond_times(spark, tmp_path):
    frame = long_panel(pd.date_range("2024-01-01", periods=8)).astype({"time": "M8[ns]"})
    frame.to_parquet(tmp_path / "panel.parquet")
    study = Study(treated="a", onset="2024-01-06", engine="spark")
    assert study.validate(str(tmp_path / "panel.parquet")) == study.validate(frame)


def test_spark_wide_table(spark):
    frame = long_panel(range(2001, 2009))
    frame = frame[~at(frame, "d", 2002)].pivot(index="unit", columns="time", values="outcome")
    frame[2004] = ["103,5", "203,5", "1.303,5", "403,5"]
    panel = via_portable(spark, frame.assign(launch=[2006, 0, 0, 0]), onset_column="launch")
    assert panel.donors.outcomes[:, 2:4].tolist() == [[202, 203.5], [302, 1303.5]]


def test_spark_sizes_buckets_by_cells_and_takes_absent_zeros(spark):
    from backdate.engines.spark_panel import count_buckets
    from backdate.engines.spark_rows import open_rows

    diagonal = spark.range(20_000).selectExpr("id as unit", "id as time", "1.0 as outcome")
    opened = open_rows(spark, diagonal, study := Settings(missing="zero"))
    rules = make_rules(opened.survey, opened.layout, Question(study))[0]
    buckets = count_buckets(opened.rows, rules, opened.count)
    assert 1.5e6 < 20_000**2 / buckets < 2.5e6


def test_spark_refuses_what_cannot_be_a_panel(spark):
    diagonal = spark.range(20_000).selectExpr("id as unit", "id as time", "1.0 as outcome")
    for table, message in [
        (diagonal, "fill to less than the limit"),
        (diagonal.limit(0), "no rows"),
        (diagonal.selectExpr("array(unit) as unit", "time", "outcome"), "lists or records"),
    ]:
        with pytest.raises(InputError, match=message):
            Study(treated="1", onset=5).fit(table)
