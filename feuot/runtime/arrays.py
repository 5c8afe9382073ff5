"""Array types, and storage that suits the vector kernels."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

type Floats = NDArray[np.float64]
type Integers = NDArray[np.integer[Any]]
type Mask = NDArray[np.bool_]

LANES = 16
"""Time slices that the kernels treat at once; rows of slices are padded to a multiple."""

_HUGE_PAGE = 2**21


def aligned_zeros(rows: int, columns: int) -> Floats:
    """Zeros that start on a cache line, so that no vector load straddles two.

    Large arrays ask for huge pages. NumPy does so only from 4 MB on, which one rank's share of a
    field often falls short of.
    """
    size = 8 * rows * columns
    boundary = _HUGE_PAGE if size > _HUGE_PAGE // 2 else 64
    storage = np.zeros((size + 2 * boundary) // 8)
    start = -storage.ctypes.data % boundary // 8
    return storage[start : start + rows * columns].reshape(rows, columns)


def in_three_columns(points: Floats) -> Floats:
    """Pad the last axis with zeros to length three."""
    padded = np.zeros((*points.shape[:-1], 3))
    padded[..., : points.shape[-1]] = points
    return padded


def point_text(point: Floats) -> str:
    """A point as messages show it."""
    return "(" + ", ".join(f"{round(value, 14) + 0.0:.4g}" for value in point) + ")"
