"""Runs in serverless compute's environment: the job with these arguments, through Databricks' own client.

Its last line of output says how large the rows were that went to Spark and came back.
"""

import json
import os
import sys

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from databricks.connect import DatabricksSession
from pyspark.sql import functions as F
from pyspark.sql.connect.dataframe import DataFrame
from pyspark.sql.connect.session import SparkSession

from backdate.cli import job
from backdate.core import limits
from backdate.engines.parcels import Packer
from backdate.engines.spark_groups import collect, run_tasks, uploaded

seen = {way: {"largest_row": 0, "most_pieces": 0} for way in ("sent", "received")}


def noted(way, rows):
    if isinstance(rows, pa.Table) and len(rows):
        wide = [each for each in rows.columns if each.type in (pa.binary(), pa.large_binary())]
        found = {"largest_row": int(np.max(sum(pc.binary_length(each).to_numpy() for each in wide)))}
        found["most_pieces"] = pc.max(rows["pieces"]).as_py() if "pieces" in rows.column_names else 0
        seen[way] = {name: max(value, seen[way][name]) for name, value in found.items()}
    return rows


def echo_a_large_state(spark):
    packer, state = Packer(b"key"), np.random.default_rng(0).normal(size=140 * 2**17)

    def negate(task, parcels):
        return [packer.pack("sums", "", "0", 0, -packer.open(parcel)) for parcel in parcels]

    sent = uploaded(spark, [packer.pack("state", "", "0", 0, state)]).withColumn("task", F.lit(0))
    (back,) = collect(run_tasks(sent, 1, negate, large=True))
    assert np.array_equal(packer.open(back), -state)


if __name__ == "__main__":
    create, to_arrow = SparkSession.createDataFrame, DataFrame.toArrow
    SparkSession.createDataFrame = lambda self, rows, *rest: create(self, noted("sent", rows), *rest)
    DataFrame.toArrow = lambda self: noted("received", to_arrow(self))
    session = DatabricksSession.builder.getOrCreate()
    if sys.argv[1:] == ["echo"]:
        echo_a_large_state(session)
    else:
        limits.BYTES_PER_ROW = int(os.environ["BYTES_PER_ROW"])
        job.main()
    print(json.dumps(seen))
