"""Where runs are kept: Delta tables, their SQL views, and MLflow."""
