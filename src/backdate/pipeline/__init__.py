"""The order of a study's steps."""
