"""Pixels as a smooth function, for the quadrature.

That serves where `pixel_loads.py` does not, as on a surface.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from feuot.runtime.arrays import Floats, along_axis


def _overlaps(old: int, new: int) -> sparse.csr_array:
    """The share of each of `new` equal intervals that each of `old` ones covers."""
    cuts = np.union1d(np.arange(old + 1) * new, np.arange(new + 1) * old)
    return sparse.csr_array((np.diff(cuts) / old, (cuts[:-1] // old, cuts[:-1] // new)), (new, old))


def resampled(pixels: Floats, counts: Floats, most: float) -> Floats:
    """The means over about `counts` boxes along the axes, and `most` in all."""
    counts = counts * min(1.0, (most / counts.prod()) ** (1 / len(counts)))
    for axis, count in enumerate(np.ceil(counts).astype(int)):
        if count != pixels.shape[axis]:
            pixels = along_axis(_overlaps(pixels.shape[axis], count), pixels, axis)
    return np.ascontiguousarray(pixels)


@dataclass(frozen=True)
class Raster:
    """A continuous function on a box that has the mass of the `pixels` that it was made from.

    They are averaged onto boxes of side `spacing`, which the quadrature can resolve.
    """

    pixels: Floats
    low: Floats
    high: Floats
    spacing: float

    @cached_property
    def values(self) -> Floats:
        """The means over those boxes."""
        return resampled(self.pixels, np.ceil((self.high - self.low) / self.spacing), 2e7)

    def __call__(self, points: Floats) -> Floats:
        """Interpolate between the boxes' centres, at DOLFINx's (3, n) points."""
        from scipy import ndimage  # slow to import

        fractions = (points[: len(self.low)].T - self.low) / (self.high - self.low)
        indices = (fractions * self.values.shape - 0.5).T
        return np.asarray(ndimage.map_coordinates(self.values, indices, order=1, mode="nearest"))
