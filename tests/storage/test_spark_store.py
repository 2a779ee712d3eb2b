"""What only Spark's store does. Hadoop's `viewfs` over a folder stands in for a cloud's file system."""

import pytest

from backdate.runtime.spark_session import first_line
from backdate.storage import attempts

F = pytest.importorskip("pyspark.sql.functions")
SparkStore = pytest.importorskip("backdate.storage.spark_store").SparkStore


@pytest.fixture
def remote(spark, tmp_path):
    session = spark.newSession()
    session.conf.set(f"fs.viewfs.mounttable.{tmp_path.name.replace('_', '')}.link./bucket", tmp_path.as_uri())
    return SparkStore(session, f"viewfs://{tmp_path.name.replace('_', '')}/bucket/out"), session


def test_a_write_that_fails_is_not_taken_for_a_conflict(spark, tmp_path):
    tries = []

    def rows():
        tries.append(None)
        broken = F.when(F.col("id") > 0, F.raise_error("broken")).otherwise("a")
        return spark.range(2, numPartitions=1).select(
            F.col("id").cast("string").alias("attempt_id"), broken.alias("unit")
        )

    with pytest.raises(Exception, match="broken") as caught:
        SparkStore(spark, str(tmp_path)).write("weights", rows)
    assert len(tries) == 1
    assert "broken" in first_line(caught.value)


def test_the_gist_of_an_executors_error_is_what_it_raised(spark, tmp_path):
    def fail(_):
        raise MemoryError("no room for the donors")

    rows = spark.range(1, numPartitions=1).mapInArrow(fail, "id long")
    for action in (rows.toArrow, lambda: SparkStore(spark, str(tmp_path)).hold(rows, "a", "panel")):
        with pytest.raises(Exception, match="no room") as caught:
            action()
        assert first_line(caught.value) == "MemoryError: no room for the donors"


@pytest.mark.parametrize("jvm", [True, False])
def test_scratch_tables_at_a_uri_are_found_and_deleted(remote, tmp_path, monkeypatch, jvm):
    (store, session), attempt_id = remote, attempts.new_attempt("run")
    if not jvm:  # as over Spark Connect
        monkeypatch.setattr(store, "_files", lambda: None)
    assert store.hold(session.range(3, numPartitions=1), attempt_id, "panel").count() == 3
    ((name, found),) = store.scratch_tables().items()
    assert found == attempt_id
    store.drop_scratch(name)
    assert not store.scratch_tables()
    assert not list(tmp_path.glob("out/*" if jvm else "out/*/*.parquet"))
