"""Averaging pixels onto even ones, and pixels as a smooth function for the quadrature.

That function serves where `pixel_loads.py` does not, as on a surface.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from feuot.data.rasters.gridded_data import is_even
from feuot.runtime.arrays import Floats, along_axis

MOST_BOXES = 2e7
"""No more means than these are kept for a smooth function."""


def shares(old: Floats, new: Floats) -> sparse.csr_array:
    """The share of each interval between the `new` edges that each between the `old` covers."""
    cuts = np.union1d(old, new).clip(max(old[0], new[0]), min(old[-1], new[-1]))
    rows, columns = (
        np.clip(np.searchsorted(edges, cuts[:-1], "right") - 1, 0, len(edges) - 2)
        for edges in (new, old)
    )
    parts = np.diff(cuts) / np.diff(new)[rows]
    return sparse.csr_array((parts, (rows, columns)), (len(new) - 1, len(old) - 1))


def resampled(pixels: Floats, edges: Sequence[Floats], counts: Floats, most: float) -> Floats:
    """The means of the pixels between `edges` over about `counts` even boxes, and `most` in all."""
    counts = counts * min(1.0, (most / counts.prod()) ** (1 / len(counts)))
    for axis, (count, line) in enumerate(zip(np.ceil(counts).astype(int), edges, strict=True)):
        if count != pixels.shape[axis] or not is_even(line):
            even = np.linspace(line[0], line[-1], count + 1)
            pixels = along_axis(shares(line, even), pixels, axis)
    return np.ascontiguousarray(pixels)


@dataclass(frozen=True)
class Raster:
    """A continuous function on a box that has the mass of the `pixels` between the `edges`.

    They are averaged onto boxes of side `spacing`, which the quadrature can resolve.
    """

    pixels: Floats
    edges: Sequence[Floats]
    spacing: float

    @cached_property
    def _sides(self) -> Floats:
        return np.array([np.ptp(line) for line in self.edges])

    @cached_property
    def values(self) -> Floats:
        """The means over those boxes."""
        return resampled(self.pixels, self.edges, np.ceil(self._sides / self.spacing), MOST_BOXES)

    def __call__(self, points: Floats) -> Floats:
        """Interpolate between the boxes' centres, at DOLFINx's (3, n) points."""
        from scipy import ndimage  # slow to import

        low = [line[0] for line in self.edges]
        indices = ((points[: len(low)].T - low) / self._sides * self.values.shape - 0.5).T
        return np.asarray(ndimage.map_coordinates(self.values, indices, order=1, mode="nearest"))
