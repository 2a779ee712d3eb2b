# Databricks notebook source
# MAGIC %md
# MAGIC # Why the Gaussian interval misleads
# MAGIC
# MAGIC The usual interval for many treated units is the mean gap plus or minus 1.96 standard errors, as if
# MAGIC each unit's error were its own. But the units share their donors and their shocks. What they get
# MAGIC wrong together does not average away, and the standard error never sees it.
# MAGIC
# MAGIC The panels here come from the factor model of Wei, Park, Kalangi and Huang, "Bias-Aware Confidence
# MAGIC Intervals for Synthetic Control via Placebo-in-Time Bootstrap" (KDD CJ 2026). **The true effect is
# MAGIC zero in all of them**, so an interval that excludes zero is wrong.
# MAGIC
# MAGIC It needs Databricks Runtime 17.3 or serverless environment 4, or a later one.

# COMMAND ----------

# MAGIC %run ./check_runtime

# COMMAND ----------

# MAGIC %pip install --quiet ..

# COMMAND ----------

# MAGIC %restart_python

# COMMAND ----------

import pandas as pd
from notebook_io import Notebook

import backdate
from backdate.simulation import FactorModel

notebook = Notebook(globals())
inputs = notebook.inputs(
    cohort_sizes=("10,50,250", "Numbers of treated units"),
    displacement=("0.25", "How much treated units differ from donors"),
    replications=("100", "Panels of each size"),
    seed=("0", "Seed"),
)

# COMMAND ----------

# MAGIC %md
# MAGIC ## One launch that did nothing
# MAGIC
# MAGIC The treated units lean a little more on one common trend than the donors do. Whenever that trend
# MAGIC moves, their synthetic controls all miss in the same direction, and the gap looks like an effect.

# COMMAND ----------

sizes = sorted({int(size) for size in inputs["cohort_sizes"].split(",")})
seed, replications = int(inputs["seed"]), int(inputs["replications"])
model = FactorModel(displacement=float(inputs["displacement"]), level=10)
study = backdate.Study(onset_column="onset", metric="relative", intervals=("placebo", "gaussian", "rolling"))

result = study.fit(model.replace(treated=sizes[-1]).draw(seed).to_frame())
notebook.show(result.chart("gap"))

# COMMAND ----------

# MAGIC %md
# MAGIC ## Backdating shows the error
# MAGIC
# MAGIC Pretend that the launch came some periods earlier, and refit. Any "effect" before the real onset is
# MAGIC the model's own error. The `placebo` and `rolling` intervals take their width from those errors.

# COMMAND ----------

notebook.show(result.chart("backdating"))
notebook.show(result.chart("intervals"))

# COMMAND ----------

# MAGIC %md
# MAGIC ## More units make it worse
# MAGIC
# MAGIC One panel proves nothing, so here are many of each size. Each method should raise 5% false alarms.

# COMMAND ----------

rows = []
for size in sizes:
    for replication in range(replications):
        panel = model.replace(treated=size).draw((seed, replication))
        for method, interval in study.fit(panel.to_frame(), progress=False).intervals.items():
            if interval.significant is not None:
                rows.append(
                    (method, size, interval.significant, abs(interval.estimate), interval.critical_value)
                )

trials = pd.DataFrame(rows, columns=["method", "treated_units", "false_alarm", "error", "half_width"])
summary = trials.groupby(["method", "treated_units"]).agg(
    panels=("false_alarm", "size"),
    false_alarms=("false_alarm", "mean"),
    median_error=("error", "median"),
    median_half_width=("half_width", "median"),
)
notebook.show(summary.round(4))

# COMMAND ----------

# MAGIC %md
# MAGIC ## Reading the table
# MAGIC
# MAGIC - `median_error` is how far the estimate lies from the truth. It hardly falls as units are added,
# MAGIC   because the shared part stays.
# MAGIC - The `gaussian` half-width keeps shrinking with the square root of the number of units. Once it is
# MAGIC   below the error, most panels give a false alarm.
# MAGIC - `placebo` measures the shared error and raises fewer. But it stays far above 5% on these panels:
# MAGIC   its backdated windows overlap, so together they show little of how the shared error varies over
# MAGIC   time.
# MAGIC - `rolling` allows for that variation and stays near 5%. It pays in width. This is why the readout
# MAGIC   calls an effect unproven when `rolling` does not confirm it.
# MAGIC
# MAGIC A rate from 100 panels is uncertain by 4 to 10 points either way. To get these rates for your own
# MAGIC data, and for `estimator: auto`, which is the place to start, use the notebook `plan_a_launch`.
