# Databricks notebook source
# MAGIC %md
# MAGIC # What did the launch do?
# MAGIC
# MAGIC Fits a study and shows its readout. As it stands it measures a made-up campaign whose true lift is
# MAGIC 6%. Point the first widget at your own study file; `conf/templates` has two to copy.
# MAGIC
# MAGIC To open a run that the job has stored, give its output and its run id, as the dashboard lists it.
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

import backdate
from backdate.cli.arguments import check_writable

notebook = Notebook(globals())
inputs = notebook.inputs(
    study=("conf/example.yml", "Study file"),
    data=("", "Table or file (blank: the study's)"),
    as_of=("", "Last date to use (blank: all)"),
    estimator=("", "Estimator (blank: the study's; auto suits most)"),
    end=("", "The campaign's last period (blank: the study's)"),
    spend=("", "Its cost, or a column of costs (blank: the study's)"),
    output=("", "catalog.schema for the results (blank: store nothing)"),
    stored_run=("", "Run id to open from there (blank: fit now)"),
    html=("", "Save the readout to this file"),
)

# COMMAND ----------

check_writable(inputs["html"])
if inputs["stored_run"]:
    if not inputs["output"]:
        raise backdate.InputError("`stored_run` needs `output`, the schema that holds the run.")
    result = backdate.load_run(inputs["output"], inputs["stored_run"])
else:
    settings = {name: inputs[name] for name in ("data", "as_of", "estimator", "end", "spend")}
    study = open_study(inputs["study"], **settings)
    result = study.fit(output=inputs["output"] or None)

notebook.show(result)
if inputs["html"]:
    result.to_html(inputs["html"])

# COMMAND ----------

# MAGIC %md
# MAGIC ## Which units moved most?
# MAGIC
# MAGIC `gap_sum` is a unit's observed outcome less its counterfactual, summed from its onset. One unit's
# MAGIC gap has no interval and is much noisier than the total, so take the extremes as leads to follow up.

# COMMAND ----------

fitted = result.unit_effects.query("status == 'ok'").set_index("unit")
largest = fitted["gap_sum"].abs().nlargest(10).index
notebook.show(fitted.loc[largest, ["onset", "gap_sum", "outcome_sum", "pre_rmse"]].round(2))

# COMMAND ----------

# MAGIC %md
# MAGIC ## Does the answer survive a stricter test?
# MAGIC
# MAGIC The fits are kept, so another error rate needs no refit. Ask for one if you have looked at this
# MAGIC launch before: five looks at 1% each keep the chance of any false alarm within 5%.

# COMMAND ----------

print(result.rebootstrap(alpha=result.study.alpha / 5).to_dict()["answer"])
