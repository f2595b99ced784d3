"""Ensemble sources: where EnOI gets its members."""
