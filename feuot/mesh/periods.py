"""Axes along which a domain repeats itself."""

from itertools import product
from typing import NamedTuple

import numpy as np

from feuot.errors import InputError
from feuot.runtime.arrays import Floats, Integers, pad_to_3d, point_text

MATCH = 1e-6
"""Nodes are partners if they miss each other by less than this share of the box's longest side."""


class Periods(NamedTuple):
    """A box's lowest corner, and its sides, 0 where it does not repeat; three numbers each."""

    low: Floats
    lengths: Floats

    @classmethod
    def of(cls, axes: str, box: Floats) -> "Periods":
        """The periods of a bounding `box` along axes such as "xy"."""
        if beyond := set(axes) - set("xyz"[: box.shape[1]]):
            raise InputError(f"periodic: the mesh has no axis {min(beyond)}")
        low, high = pad_to_3d(box)
        return cls(low, (high - low) * [axis in axes for axis in "xyz"])

    def _turns(self, vectors: Floats) -> Floats:
        lengths = self.lengths[: vectors.shape[-1]]
        return vectors / np.where(lengths > 0, lengths, np.inf)

    def wrapped(self, points: Floats) -> Floats:
        """The points moved by whole periods into the box; those on its sides stay there."""
        if not self.lengths.any():
            return points
        turns = self._turns(points - self.low[: points.shape[-1]])
        outside = np.abs(turns - 0.5) > 0.5 + 1e-12
        return points - np.floor(turns) * outside * self.lengths[: points.shape[-1]]

    def shortest(self, vectors: Floats) -> Floats:
        """The shortest ways to the same points."""
        if not self.lengths.any():
            return vectors
        return vectors - np.rint(self._turns(vectors)) * self.lengths[: vectors.shape[-1]]

    @property
    def shifts(self) -> Floats:
        """The translations that take the box to itself and to its neighbouring images."""
        by_axis = [(0, -side, side) if side else (0,) for side in self.lengths]
        return np.array(list(product(*by_axis)))

    def sides(self, points: Floats) -> Floats:
        """The joined sides that the points lie on: for each axis −1, 1, or else 0."""
        near, offsets = MATCH * self.lengths.max() * (self.lengths > 0), points - self.low
        return 1.0 * (np.abs(offsets - self.lengths) < near) - (np.abs(offsets) < near)

    def partners(self, points: Floats) -> Integers:
        """For all points on the joined sides, the one on the lowest sides that each stands for."""
        from scipy.spatial import KDTree  # slow to import

        tree, sides, lowest = KDTree(points), self.sides(points), np.arange(len(points))
        for axis in np.flatnonzero(self.lengths):
            period = self.lengths * np.eye(3)[axis]
            distance, found = tree.query(points - np.outer(sides[:, axis], period))
            if (lonely := distance > 2 * MATCH * self.lengths.max()).any():
                dimension = max(np.flatnonzero(np.ptp(points, axis=0))) + 1
                place = point_text(points[lonely.argmax(), :dimension])
                raise InputError(
                    f"the mesh is not periodic in {'xyz'[axis]}: the node at {place} has no "
                    "partner on the opposite side; give a box by its name, or mesh both sides alike"
                )
            lowest = np.where(sides[lowest, axis] > 0, found[lowest], lowest)
        return lowest
