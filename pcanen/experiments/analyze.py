"""`analyze` lives in `pcanen.offline`."""

from pcanen.offline.analyze import analyze as analyze
