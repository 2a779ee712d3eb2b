# Databricks notebook source
# MAGIC %md
# MAGIC # Could this launch be measured?
# MAGIC
# MAGIC Run this before the launch. It stages pretend launches in the untreated history, where the true
# MAGIC effect is known, to choose a method and then a size and a duration.
# MAGIC
# MAGIC The study file needs only `data`, `unit`, `time` and `outcome`. Name the units you mean to treat if
# MAGIC you know them: chosen units are usually harder to match than random ones.
# MAGIC
# MAGIC It needs Databricks Runtime 17.3 or serverless environment 4, or a later one.

# COMMAND ----------

# MAGIC %run ./check_runtime

# COMMAND ----------

# MAGIC %pip install --quiet ..

# COMMAND ----------

# MAGIC %restart_python

# COMMAND ----------

from notebook_io import Notebook, open_study

notebook = Notebook(globals())
inputs = notebook.inputs(
    study=("conf/example.yml", "Study file"),
    data=("", "Table or file (blank: the study's)"),
    planned=("", "Units to be treated, with commas"),
    estimators=("auto,sc,augmented", "Estimators to compare"),
    durations=("4,8,16", "Periods it might run for"),
    cohort_sizes=("10,30", "Numbers of units it might reach"),
    draws=("100", "Pretend launches of each design"),
)

# COMMAND ----------

study = open_study(inputs["study"], data=inputs["data"])
planned = [unit.strip() for unit in inputs["planned"].split(",") if unit.strip()]

# COMMAND ----------

# MAGIC %md
# MAGIC ## Which method can be trusted on this data?
# MAGIC
# MAGIC Nothing happened in these pretend launches, so every effect found is a false alarm. A 95% interval
# MAGIC should raise one about 5% of the time. Among the methods that do, the narrowest is best.

# COMMAND ----------

backtest = study.backtest(draws=inputs["draws"], estimators=inputs["estimators"], planned=planned)
notebook.show(backtest)

# COMMAND ----------

# MAGIC %md
# MAGIC ## How large a lift would it detect?
# MAGIC
# MAGIC Now lifts of known sizes are planted, and judged by the method that the backtest recommends. If the
# MAGIC lift you expect is below the detectable one, the launch will probably end in "no clear effect" even
# MAGIC if it works.

# COMMAND ----------

if backtest.recommended:
    estimator, interval = backtest.recommended
    ridge = study.ridge if estimator == study.estimator else None
    study = study.replace(estimator=estimator, ridge=ridge, intervals=None)
    study = study.replace(intervals=(interval, *study.intervals))
    print(f"For the study file:\n  estimator: {estimator}\n  intervals: [{', '.join(study.intervals)}]\n")
else:
    print("No method passed the backtest, so the study's own is used. Read the figures below with caution.\n")

power = study.power(
    durations=inputs["durations"] or None,
    cohort_sizes=inputs["cohort_sizes"] or None,
    draws=inputs["draws"],
    planned=planned,
)
notebook.show(power)
