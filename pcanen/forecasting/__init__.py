"""The uncertainty of one long forecast, from the members that an analysis carries."""
