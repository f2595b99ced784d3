"""The polar filter of grid-point models: towards a pole, rows keep only the waves that the equator could resolve.

Without it an emulator, like any explicit scheme, amplifies the short zonal waves of narrow cells.
"""

import numpy as np

from pcanen.geometry.cells import cell_widths
from pcanen.geometry.grid import Grid
from pcanen.support.arrays import Indices

_NARROW = 0.5  # of the widest row's cells, as at 60 degrees
_SPARE_WAVES = 2  # a wind across the pole is itself wavenumber 1, and its shear 2


def highest_wavenumbers(grid: Grid) -> Indices:
    """For each row, the highest zonal wavenumber to keep. Rows that are wide, open or partly land keep all."""
    _, rows, columns = grid.stacked_shape
    highest = np.full(rows, columns // 2)
    if grid.spherical and grid.horizontal[1].period:
        widths = cell_widths(grid)[1].max(axis=1)
        shares = widths / widths.max()
        narrow = (shares < _NARROW) & grid.wet.all(axis=(0, 2))
        highest[narrow] = np.minimum(_SPARE_WAVES + shares[narrow] * (columns // 2), columns // 2)
    return highest
