"""A reader for each format of observation file, behind one table: see `registry`."""
