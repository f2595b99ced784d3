"""A reader for each format of observation file, behind one table: see `registry`."""

ENTRY_POINTS = "pcanen.readers"  # the group through which another package adds a reader
