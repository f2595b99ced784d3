"""Scoring forecasts against observations or a truth, with no update."""
