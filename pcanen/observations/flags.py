"""What became of an observation."""

from enum import IntEnum


class Flag(IntEnum):
    """Only `USED` rows are assimilated. An `OUTLIER` failed quality control."""

    USED = 0
    MISSING = 1
    OUTSIDE = 2
    MASKED = 3
    OUTLIER = 4
    UNKNOWN_VARIABLE = 5
    BAD_QC = 6
    NO_ERROR = 7
    OUTSIDE_WINDOW = 8
    MONITORED = 9


COMPARED = (Flag.USED, Flag.OUTLIER, Flag.MONITORED)  # the rows that have an innovation
