"""Observations, their operators, and their quality control."""
