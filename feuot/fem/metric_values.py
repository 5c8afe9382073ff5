"""A metric A(x) in the cells of a mesh, by moments of its square root, the slowness S.

It is the slowness that adds up along a way. So a cell holds its mean, or above degree 1 its means
against the basis functions, and a way across a jump inside the cell keeps its length.
"""

from typing import NamedTuple, Self

import numpy as np

from feuot.mesh.point_ownership import Evaluation
from feuot.runtime.arrays import Floats, Integers
from feuot.runtime.ranks import Comm, joined


class MetricValues(NamedTuple):
    """The arrays have a row for each owned cell.

    Attributes:
        slowness: Shape (cells, 1 or nodes of a cell, k, k), with k = 1 for a number.
        reciprocal: The polynomial for 1/S at each cell's nodes, if S is a number.
        unresolved: The mean square of what the polynomial misses of S, relative to S.
        pixels: The metric itself, if it is a number in each of some pixels.
    """

    slowness: Floats
    reciprocal: Floats
    unresolved: Floats
    pixels: Evaluation | None = None

    @classmethod
    def of_cells(cls, slowness: Floats) -> Self:
        """The values of a slowness that is constant in each cell."""
        return cls(slowness, 1 / slowness[..., 0, 0], np.zeros(len(slowness)))

    @property
    def sizes(self) -> Floats:
        """The mean of the slowness' eigenvalues, shape (cells, 1 or nodes of a cell)."""
        return np.einsum("...ii", self.slowness) / self.slowness.shape[-1]

    def in_cells(self, rows: Integers | slice) -> Self:
        """The values in some of the cells, in that order."""
        arrays = self.slowness[rows], self.reciprocal[rows], self.unresolved[rows]
        return type(self)(*arrays, self.pixels)

    def gathered(self, comm: Comm, rows: Integers) -> Self:
        """The values in some of all ranks' cells, without the pixels. Collective."""
        arrays = self.slowness, self.reciprocal, self.unresolved
        slowness, reciprocal, unresolved = (joined(comm, each)[rows] for each in arrays)
        return type(self)(slowness, reciprocal, unresolved)
