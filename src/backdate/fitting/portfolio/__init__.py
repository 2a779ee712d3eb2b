"""Launches that overlap: a chain of regressions, one for each onset, from the last to the first."""
