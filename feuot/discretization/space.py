"""The nodal finite-element space."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import NDArray
from scipy import sparse

from feuot.discretization import forms
from feuot.discretization.compilation import compile_expression, compile_form
from feuot.discretization.halo import Halo, HaloField
from feuot.geometry import reference
from feuot.geometry.locator import Locator
from feuot.geometry.mesh_arrays import MeshArrays, cell_keys, local_arrays, whole_arrays
from feuot.runtime.arrays import Floats, Integers
from feuot.runtime.ranks import Comm, Layout, joined, total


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
        fill: The factor in each cell that `forms.continuity` takes.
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
        self.fill = self._fill()
        self.corner_weights = self._corner_weights()
        self.weights = self.sum_corners(self.corner_weights)
        self.volume = self.integral(np.ones(self.size))

    def _fill(self) -> fem.Function:
        points, weights = reference.composite_rule(self.cells.cell, self.degree)
        stretch = np.abs(self.cells.stretch(np.asarray(self.element.points)))
        factors = self.cells.volumes / (stretch @ (weights @ reference.basis(self.element, points)))
        fill = fem.Function(fem.functionspace(self.mesh, ("DG", 0)))
        fill.x.array[fill.function_space.dofmap.list[: len(factors), 0]] = factors
        return fill

    def _corner_weights(self) -> Floats:
        """The continuity equation for a unit rate, tested in each cell apart."""
        broken = self.function_space((), broken=True)
        rate, source = (fem.Constant(self.mesh, 1.0) for _ in range(2))
        at_rest = ufl.zero(self.mesh.geometry.dim)
        equation = forms.continuity(rate, at_rest, source, ufl.TestFunction(broken), self.fill)
        compiled = compile_form(equation, self.comm)
        balance = fem.assemble_vector(compiled).array
        source.value = 0.0
        weights = fem.assemble_vector(compiled).array
        if not (np.abs(balance) <= 1e-12 * np.abs(weights)).all():
            raise NotImplementedError("the solvers weigh the rate and the source alike")
        return np.asarray(weights[broken.dofmap.list[: len(self.cell_nodes)]])

    def function_space(self, shape: tuple[int, ...], broken: bool = False) -> fem.FunctionSpace:
        """The space of fields with values of this shape; continuous ones number nodes alike."""
        element = basix.ufl.element(
            "Lagrange",
            self.cells.cell,
            self.degree,
            lagrange_variant=basix.LagrangeVariant[reference.GLL],
            shape=shape or None,
            discontinuous=broken,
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

    def sum_corners(self, values: Floats) -> Floats:
        """Add values of shape (cells, nodes of a cell, ...) into their nodes. Collective."""
        shape, size = values.shape[2:], len(self.global_numbers)
        columns = values.reshape(self.cell_nodes.size, math.prod(shape)).T
        sums = [np.bincount(self.cell_nodes.ravel(), column, size) for column in columns]
        return self.add_to_owners(np.column_stack(sums).reshape(size, *shape))

    def with_ghosts(self, values: Floats) -> Floats:
        """Owned rows, followed by those of the ghosts. Collective."""
        if self.comm.size == 1:
            return values
        field = HaloField(self._halo, math.prod(values.shape[1:]))
        field.owned[:] = values.reshape(field.owned.shape)
        field.update_ghosts()
        return field.array.reshape(len(field.array), *values.shape[1:])

    def add_to_owners(self, values: Floats) -> Floats:
        """The owned rows, with the ghosts' rows of other ranks added. Collective."""
        if self.comm.size == 1:
            return values
        field = HaloField(self._halo, math.prod(values.shape[1:]))
        field.array[:] = values.reshape(field.array.shape)
        field.add_to_owners()
        return field.owned.reshape(self.size, *values.shape[1:])

    @cached_property
    def _halo(self) -> Halo:
        return Halo(self.comm, self.index_map.local_range[0], self.size, self.index_map.ghosts)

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
        return self.with_ghosts(values)[self.cell_nodes]

    def corner_gradients(self) -> tuple[Integers, Floats]:
        """The flux term of the continuity equation, as the gradient at every corner. Collective.

        Returns:
            The other nodes of the cell that each corner reads, shape (corners of a cell, read),
            and the factors of their differences from the corner's own value, shape (cells,
            corners of a cell, read, geometric dimension).
        """
        points = np.asarray(self.element.points)
        coupled = np.abs(reference.basis_derivatives(self.element, points)).max(axis=0) > 1e-9
        np.fill_diagonal(coupled, False)
        read = np.nonzero(coupled)[1].reshape(len(points), -1)
        pairing = compile_expression(forms.flux_pairing(self.V), points, self.comm)
        count = len(self.cell_nodes)
        factors = np.empty((count, *read.shape, self.mesh.geometry.dim))
        batch = max(1, 2**20 // len(points) ** 2)
        for start in range(0, count, batch):
            cells = np.arange(start, min(start + batch, count), dtype=np.int32)
            table = pairing.eval(self.mesh, cells).swapaxes(2, 3)
            factors[cells] = table[:, np.arange(len(points))[:, None], read]
        return read, factors

    def gradient(self, values: Floats) -> Floats:
        """The weighted mean of `corner_gradients` at each node, in a new last axis. Collective."""
        local = self.with_ghosts(values)
        sums = np.stack([matrix @ local for matrix in self._gradient_sums], axis=-1)
        return (self.add_to_owners(sums).T / self.weights).T

    @cached_property
    def _gradient_sums(self) -> list[sparse.csr_array]:
        read, factors = self.corner_gradients()
        far, size = self.cell_nodes[:, read], len(self.global_numbers)
        near = np.broadcast_to(self.cell_nodes[..., None], far.shape)
        places, matrices = (near.ravel(), far.ravel()), []
        for part in np.moveaxis(factors, 3, 0):
            entries = (part * self.corner_weights[..., None]).ravel()
            matrix = sparse.csr_array((entries, places), (size, size))
            matrices.append(sparse.csr_array(matrix - sparse.diags_array(matrix.sum(axis=1))))
        return matrices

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
