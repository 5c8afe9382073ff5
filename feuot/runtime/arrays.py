"""Array types, and storage that suits the vector kernels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

type Floats = NDArray[np.float64]
type Reals = NDArray[np.floating[Any]]
type Integers = NDArray[np.integer[Any]]
type Mask = NDArray[np.bool_]

LANES = 16
"""Time slices that the kernels treat at once; rows of slices are padded to a multiple."""

_CACHE_LINE = 64


def aligned_zeros(rows: int, columns: int, dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = np.dtype(dtype).itemsize * rows * columns
    storage = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -storage.ctypes.data % _CACHE_LINE
    return storage[start : start + size].view(dtype).reshape(rows, columns)


def aligned_copy(array: Floats) -> Floats:
    """A copy of a matrix in the storage of `aligned_zeros`."""
    return np.add(array, 0.0, out=aligned_zeros(*array.shape))


def pad_to_3d(points: Floats) -> Floats:
    """Pad the last axis with zeros to length three."""
    padded = np.zeros((*points.shape[:-1], 3))
    padded[..., : points.shape[-1]] = points
    return padded


def hash_tags(numbers: Integers) -> NDArray[np.uint64]:
    """Tags whose sums tell sets of numbers apart; it is SplitMix64's finalizer."""
    tags: Any = (numbers.astype(np.uint64) + 1) * 0x9E3779B97F4A7C15
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        tags = (tags ^ (tags >> shift)) * factor
    return tags ^ (tags >> 31)


def distinct(numbers: Integers) -> tuple[Integers, Integers]:
    """`np.unique` with its inverse; numbers that lie close together need no sorting."""
    low, high = (int(numbers.min()), int(numbers.max())) if numbers.size else (0, 0)
    if high - low >= 4 * numbers.size:
        return np.unique(numbers, return_inverse=True)
    present, places = np.zeros(high - low + 1, bool), numbers - low
    present[places] = True
    return low + np.flatnonzero(present), (np.cumsum(present) - 1).take(places)


def point_text(point: Floats) -> str:
    """A point as messages show it."""
    return "(" + ", ".join(f"{round(value, 14) + 0.0:.4g}" for value in point) + ")"


def batches(count: int, cost: int, limit: int) -> list[Integers]:
    """The numbers below `count`, in runs that take at most about `limit` at `cost` for each."""
    return np.array_split(np.arange(count), count * cost // limit + 1)


def runs(count: int, length: int = 2**14) -> list[slice]:
    """The rows below `count`, in slices so short that NumPy's temporaries stay in the cache."""
    return [slice(start, start + length) for start in range(0, count, length)]


def along_axis(matrix: Any, values: Floats, axis: int) -> Floats:
    """Apply a dense or sparse matrix to one axis of an array."""
    front = np.moveaxis(values, axis, 0)
    product = matrix @ front.reshape(len(front), -1)
    return np.moveaxis(product.reshape(-1, *front.shape[1:]), 0, axis)


def sparse_rows(entries: Any, columns: Integers, width: int) -> Any:
    """The sparse matrix of this width whose rows have equally many `entries`, in `columns`."""
    from scipy import sparse  # slow to import

    starts = np.arange(len(columns) + 1) * columns.shape[1]
    return sparse.csr_array((np.ravel(entries), columns.ravel(), starts), (len(columns), width))


def even_edges(box: Floats, shape: Sequence[int]) -> tuple[Floats, ...]:
    """The edges along each axis of so many equal pixels between the two corners of a box."""
    return tuple(np.linspace(a, b, count + 1) for (a, b), count in zip(box.T, shape, strict=False))


def box_around(points: Floats) -> Floats:
    """The lowest and the highest coordinates of some points."""
    return np.array([points.min(axis=0), points.max(axis=0)])
