"""A copy of a whole space, for the few tasks that one process does alone."""

from dataclasses import dataclass
from functools import cached_property

import basix
import numpy as np

from feuot.geometry import reference
from feuot.geometry.cell_maps import CellBasis, cell_basis, interpolate
from feuot.geometry.locator import Location, Locator
from feuot.geometry.mesh_arrays import MeshArrays
from feuot.runtime.arrays import Floats, Integers


@dataclass(frozen=True)
class WholeSpace:
    """All of a space in one process, numbered alike on any number of ranks.

    Attributes:
        mesh: The cells in their input order.
        degree: The degree of the space.
        cell_nodes: Each cell's nodes; they are numbered as they first appear here.
    """

    mesh: MeshArrays
    degree: int
    cell_nodes: Integers

    @property
    def element(self) -> basix.finite_element.FiniteElement:
        """The element of the space."""
        return reference.lagrange(self.mesh.cell, self.degree, reference.GLL)

    @cached_property
    def points(self) -> Floats:
        """The nodes' coordinates."""
        points = np.empty((self.cell_nodes.max() + 1, self.mesh.points.shape[1]))
        points[self.cell_nodes] = self.mesh.positions(np.asarray(self.element.points))
        return points

    @cached_property
    def locate(self) -> Locator:
        """Finds points in the mesh."""
        return Locator.of(self.mesh)

    @cached_property
    def basis(self) -> CellBasis:
        """The element, as the compiled kernels take it."""
        return cell_basis(self.element, self.cell_nodes)

    def values(self, nodal: Floats, found: Location) -> Floats:
        """A field at located points."""
        return interpolate(self.basis, found.cells, found.places, nodal)

    def evaluate(self, nodal: Floats, points: Floats) -> Floats:
        """A field at any points; those outside get a value of the nearby boundary."""
        return self.values(nodal, self.locate(points))
