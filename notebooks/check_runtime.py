# Databricks notebook source
# The other notebooks run this before they install backdate, which would replace the NumPy that Spark needs there.
import numpy as np

if np.__version__.startswith("1."):
    raise RuntimeError(
        "backdate needs Databricks Runtime 17.3 or serverless environment 4, or a later one. "
        f"This compute has NumPy {np.__version__}: choose a newer one."
    )
