"""Cells are stepped a tile at a time.

XLA compiles for fixed shapes, so this lets one compiled step serve grids of any size. A tile's arrays also
stay in the processor's cache.
"""

from typing import Any

import numpy as np

from ndnn_tf.numerics.arrays import Array

TILE = 256  # Cells. With fewer, starting each operation would cost as much as doing it.
GHOSTS = 4  # Cells beyond each end of a tile or a grid: as far as one step's stencil reaches.
_USUAL_ROOM = 2**14  # Cells. Arrays of that length cost next to nothing to make,
_MORE_ROOM = 8  # and a finer grid, which needs another compiling, gets so many times the room.


def tiles_for(cells: Array | float) -> Any:
    return np.ceil(cells / TILE)


def length_for(cells: float) -> int:
    """The length of the arrays that hold so many cells, with their ghosts."""
    room = _USUAL_ROOM
    while room < cells:
        room *= _MORE_ROOM
    return room + 2 * GHOSTS
