"""This machine: its threads, its compiler, its terminal and its Spark."""
