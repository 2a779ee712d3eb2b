"""A large pool through a Spark Connect client, with Spark's default message and result limits.

python -m benchmarks.scale.connect [--donors 50000] [--treated 600] [--weeks 104]
"""

import argparse
import os
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

from backdate import load_run
from backdate.runtime.spark_session import start_spark
from benchmarks.scale.campaign import STUDY, Meter, check_against_nnls, check_same_answer, write_campaign

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
for name, default in [("donors", 50_000), ("treated", 600), ("weeks", 104)]:
    parser.add_argument(f"--{name}", type=int, default=default)
args = parser.parse_args()

with socket.socket() as probe:
    probe.bind(("127.0.0.1", 0))
    port = probe.getsockname()[1]
start_spark(
    {
        "spark.plugins": "org.apache.spark.sql.connect.SparkConnectPlugin",
        "spark.connect.grpc.binding.address": "127.0.0.1",
        "spark.connect.grpc.binding.port": str(port),
    }
)

with tempfile.TemporaryDirectory() as scratch:
    folder = Path(scratch)
    frame = write_campaign(folder / "panel", args.treated, args.donors, args.weeks)
    client = f"from backdate import Study; {STUDY!r}.fit('{folder}/panel', engine='spark', output='{folder}/output')"
    with Meter() as meter:
        env = os.environ | {"SPARK_REMOTE": f"sc://127.0.0.1:{port}"}
        subprocess.run([sys.executable, "-c", client], env=env, check=True)
    result = load_run(folder / "output")
    check_same_answer(result, STUDY.fit(frame))
    check_against_nnls(result, frame, units=1)
    print(f"{result.n_donors:,} donors took {meter.seconds:.0f} s, with a UDF peak of {meter.worker:.2f} GB.")
