# Databricks notebook source
# MAGIC %md
# MAGIC # What did all our launches do?
# MAGIC
# MAGIC Measures every launch of a quarter at once, each allowing for the others, and gives their sum. As it
# MAGIC stands it reviews three made-up launches: an offer with a true lift of 8%, a newsletter that does nothing
# MAGIC but mostly went to the same stores, and new signs with 4%.
# MAGIC
# MAGIC For your own, name a study file with `data`, `unit`, `time` and `outcome`, and a table with a row for each
# MAGIC unit and launch: the unit's column, `launch`, `onset`, and if you have them `end` and `spend`.
# MAGIC
# MAGIC It needs Databricks Runtime 17.3 or serverless environment 4, or a later one.

# COMMAND ----------

# MAGIC %run ./check_runtime

# COMMAND ----------

# MAGIC %pip install --quiet ..

# COMMAND ----------

# MAGIC %restart_python

# COMMAND ----------

import numpy as np
import pandas as pd
from notebook_io import Notebook, open_study

import backdate

notebook = Notebook(globals())
inputs = notebook.inputs(
    study=("", "Study file (blank: the made-up launches)"),
    launches=("", "Table or file of launches (blank: the study's)"),
    as_of=("", "Last date to use (blank: all)"),
    break_even=("", "Return at which a launch pays for itself (blank: the study's)"),
    output=("", "catalog.schema for the results (blank: store nothing)"),
)

# COMMAND ----------


def made_up():
    """A panel of 300 stores, and the table of its launches."""
    sales, random = backdate.example_campaign(1, 299, weeks=52, lift=0), np.random.default_rng(0)
    stores, weeks, rows = sales["store"].unique(), sales["week"].unique(), []
    offer = random.random(len(stores)) < 0.3
    for launch, picked, first, last, lift in (
        ("offer", offer, 36, 43, 0.08),
        ("newsletter", random.random(len(stores)) < np.where(offer, 0.7, 0.1), 36, 43, 0),
        ("signs", random.random(len(stores)) < 0.4, 41, 51, 0.04),
    ):
        under = sales["store"].isin(stores[picked]) & sales["week"].between(weeks[first], weeks[last])
        sales.loc[under, "sales"] *= 1 + lift
        plan = {"launch": launch, "onset": weeks[first], "end": weeks[last], "spend": 1000}
        rows.append(pd.DataFrame({"store": stores[picked], **plan}))
    return sales, pd.concat(rows)


given = {name: inputs[name] for name in ("launches", "as_of", "break_even") if inputs[name]}
if inputs["study"]:
    panel, study = None, open_study(inputs["study"], estimator="auto", **given)
else:
    panel, table = made_up()
    columns = {"unit": "store", "time": "week", "outcome": "sales", "launches": table}
    study = backdate.Study(estimator="auto", design="randomized", **columns | given)

result = study.fit(panel, output=inputs["output"] or None)
notebook.show(result)

# COMMAND ----------

# MAGIC %md
# MAGIC ## The figures for finance
# MAGIC
# MAGIC The effects add up to the headline. The ranges do not: errors partly cancel, so the sum has a range of its
# MAGIC own. A launch without a figure has a `reason`.

# COMMAND ----------

figures = ["total_effect", "total_low", "total_high", "verdict", "spend", "return_on_spend", "reason"]
notebook.show(result.launches.set_index("launch")[figures].round(2))
print(result.to_dict()["answer"])
