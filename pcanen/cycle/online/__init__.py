"""Cycling a model that is a Python function, and twin experiments."""
