"""Where the fits run: threads, or Spark."""
