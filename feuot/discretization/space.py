"""The nodal finite-element space."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import basix
import basix.ufl
import dolfinx.fem.petsc
import numpy as np
from dolfinx import fem, la
from dolfinx.mesh import Mesh
from numpy.typing import NDArray
from petsc4py import PETSc

from feuot.arrays import Floats, Integers
from feuot.discretization import forms
from feuot.discretization.compilation import compile_form
from feuot.geometry import reference
from feuot.geometry.arrays import MeshArrays, cell_keys, local_arrays, whole_arrays
from feuot.geometry.locator import Locator
from feuot.parallel import Comm, Layout, joined, total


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
        return Locator(self.mesh)

    def evaluate(self, nodal: Floats, points: Floats) -> Floats:
        """A field at any points; those outside get a value of the nearby boundary."""
        return self.locate(points).values(self.element, self.cell_nodes, nodal)


class NodalSpace:
    """Continuous Lagrange elements whose nodes are their quadrature points.

    Arrays of nodal values hold the `size` nodes that this rank owns, unless stated otherwise.

    Attributes:
        cells: This rank's owned cells.
        cell_nodes: Their local nodes, ghosts included.
        corner_weights: The quadrature weight of each node in each cell.
        weights: Their sum at each owned node.
    """

    def __init__(self, mesh: Mesh, degree: int) -> None:
        """Collective."""
        self.mesh, self.degree = mesh, degree
        self.comm: Comm = mesh.comm
        self.cells = local_arrays(mesh)
        self.element = reference.lagrange(self.cells.cell, degree, reference.GLL)
        self.V = self.function_space(())
        self.index_map = self.V.dofmap.index_map
        self.size: int = self.index_map.size_local
        self.global_size: int = self.index_map.size_global
        self.cell_nodes: Integers = self.V.dofmap.list[: len(self.cells.cells)]
        points, weights = reference.composite_rule(self.cells.cell, degree)
        nodal = np.abs(self.cells.stretch(np.asarray(self.element.points))) * (
            weights @ reference.basis(self.element, points)
        )
        # One wherever the nodal quadrature is exact for the volume; curved cells need it.
        fill = fem.Function(fem.functionspace(mesh, ("DG", 0)))
        factors = self.cells.volumes / nodal.sum(axis=1)
        fill.x.array[fill.function_space.dofmap.list[: len(factors), 0]] = factors
        self.corner_weights: Floats = nodal * factors[:, None]
        source = fem.assemble_vector(compile_form(forms.uniform_source(self.V, fill), self.comm))
        source.scatter_reverse(la.InsertMode.add)
        self.weights: Floats = np.array(source.array[: self.size])
        self.volume = self.integral(np.ones(self.size))

    def function_space(self, shape: tuple[int, ...]) -> fem.FunctionSpace:
        """The space of fields with values of this shape; all number their nodes alike."""
        variant = basix.LagrangeVariant[reference.GLL]
        element = basix.ufl.element(
            "Lagrange", self.cells.cell, self.degree, lagrange_variant=variant, shape=shape or None
        )
        return fem.functionspace(self.mesh, element)

    def function(self, values: Floats, name: str) -> fem.Function:
        """A DOLFINx Function of scalar, vector or matrix values at the nodes. Collective."""
        shape = values.shape[1:]
        function = fem.Function(self.function_space(shape) if shape else self.V, name=name)
        function.x.array[: values.size] = values.ravel()
        function.x.scatter_forward()
        return function

    def integral(self, values: Floats) -> float:
        """The integral of a scalar field. Collective."""
        return float(total(self.comm, self.weights @ values))

    def stiffness(self) -> PETSc.Mat:
        """The stiffness matrix. Collective."""
        form = compile_form(forms.diffusion(self.V), self.comm)
        matrix = dolfinx.fem.petsc.assemble_matrix(form)
        matrix.assemble()
        return matrix

    def sum_corners(self, values: Floats) -> Floats:
        """Add values of shape (cells, nodes of a cell, ...) into their nodes. Collective."""
        shape = values.shape[2:]
        width = int(np.prod(shape))
        vector = la.vector(self.index_map, width)
        sums = vector.array.reshape(-1, width)
        for column, part in enumerate(values.reshape(-1, width).T):
            sums[:, column] = np.bincount(self.cell_nodes.ravel(), part, len(sums))
        vector.scatter_reverse(la.InsertMode.add)
        return np.array(sums[: self.size]).reshape(self.size, *shape)

    def smoothed(self, values: Floats) -> Floats:
        """Damp what varies from node to node, keeping the integral and second order. Collective."""
        weights = self.corner_weights

        def rough_part(field: Floats) -> Floats:
            means = (self._at_corners(field) * weights).sum(axis=1) / weights.sum(axis=1)
            return field - self.sum_corners(means[:, None] * weights) / self.weights

        for _ in range(2):
            values = values - rough_part(rough_part(values))
        return values

    def _at_corners(self, values: Floats) -> Floats:
        return np.asarray(self.function(values, "field").x.array[self.cell_nodes])

    def gradient(self, values: Floats) -> Floats:
        """The gradient at the nodes, as the weighted mean over their corners. Collective."""
        derivatives = reference.basis_derivatives(self.element, np.asarray(self.element.points))
        slopes = np.einsum("kpn,cn->cpk", derivatives, self._at_corners(values))
        corners = np.einsum("cpk,cpkg->cpg", slopes, self._weighted_dual_tangents)
        return self.sum_corners(corners) / self.weights[:, None]

    @cached_property
    def _weighted_dual_tangents(self) -> Floats:
        cells = self.cells
        derivatives = reference.basis_derivatives(cells.element, np.asarray(self.element.points))
        tangents = np.einsum("kpn,cng->cpkg", derivatives, cells.points[cells.cells])
        duals = np.linalg.solve(tangents @ tangents.swapaxes(2, 3), tangents)
        return np.asarray(duals * self.corner_weights[..., None, None])

    @cached_property
    def global_numbers(self) -> Integers:
        """DOLFINx's global number of each local node, ghosts included."""
        start = self.index_map.local_range[0]
        return np.concatenate([start + np.arange(self.size), self.index_map.ghosts])

    @cached_property
    def _numbering(self) -> tuple[Integers, Integers]:
        order = np.argsort(joined(self.comm, cell_keys(self.mesh)))
        cell_nodes = joined(self.comm, self.global_numbers[self.cell_nodes])[order]
        first = np.unique(cell_nodes, return_index=True)[1]
        stable = np.argsort(np.argsort(first))
        return stable, stable[cell_nodes]

    @property
    def stable_numbers(self) -> Integers:
        """For each global number, the node's number in `whole`. Collective at first."""
        return self._numbering[0]

    @property
    def rows(self) -> Integers:
        """The owned nodes' numbers in `whole`. Collective at first."""
        return self.stable_numbers[slice(*self.index_map.local_range)]

    @cached_property
    def whole(self) -> WholeSpace:
        """A copy of the whole space on every rank. Collective at first."""
        return WholeSpace(whole_arrays(self.mesh), self.degree, self._numbering[1])

    @cached_property
    def layout(self) -> Layout:
        """Moves nodal values to and from rank 0, in the order of `whole`. Collective at first."""
        return Layout(self.comm, self.rows)

    def replicate(self, values: NDArray[Any]) -> NDArray[Any]:
        """One spatial field on every rank, in the order of `whole`. Collective."""
        parts = joined(self.comm, values)
        result = np.empty_like(parts)
        result[self.stable_numbers] = parts
        return result
