"""The tests' Spark. As a script, it serves Spark Connect until its input closes."""

import socket
import sys


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def start(warehouse, port):
    from backdate.runtime.spark_session import start_spark

    return start_spark(
        {
            "spark.master": "local[2,2]",  # a failed task gets a second try
            "spark.sql.warehouse.dir": str(warehouse),
            "spark.plugins": "org.apache.spark.sql.connect.SparkConnectPlugin",
            "spark.connect.grpc.binding.address": "127.0.0.1",
            "spark.connect.grpc.binding.port": str(port),
            "spark.sql.codegen.cache.maxEntries": "5000",  # the tests repeat their queries, and Delta its own
            # Tests are many small jobs, where the optimising JIT costs more than it gains.
            "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=256m",
        }
    )


if __name__ == "__main__":
    spark = start(*sys.argv[1:])
    print("serving", flush=True)
    sys.stdin.read()
    spark.stop()
