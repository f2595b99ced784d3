"""Offline assimilation: forecast files in, analysis files out, one day at a time."""
