"""The serial update, and the assimilation methods built on it."""
