"""Cycling, twin experiments and the jobs behind each command."""
