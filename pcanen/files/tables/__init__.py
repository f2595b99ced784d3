"""Observation files: a reader for each format, and the steps that turn any of them into one table."""
