"""The nodal finite-element space: weights, gradients, ghosts, and the search for points.

DOLFINx numbers the nodes and evaluates the UFL of `forms.py`. The tables that result are plain
arrays, which the compiled kernels apply to all time slices at once.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from mpi4py import MPI
from scipy import sparse

from feuot.fem import forms
from feuot.fem.compilation import compile_form
from feuot.fem.gradients import Gradients
from feuot.fem.halo import Halo, HaloField
from feuot.mesh import reference
from feuot.mesh.cell_maps import (
    CellBasis,
    cell_basis,
    cell_shapes,
    interpolate,
    interpolate_linearly,
)
from feuot.mesh.distribution import cell_keys, local_arrays
from feuot.mesh.locator import Locator
from feuot.mesh.periods import Periods
from feuot.mesh.point_ownership import Evaluation, PointOwnership, find_nearest
from feuot.mesh.walking import CellAdjacency, Particles
from feuot.runtime.arrays import Floats, Integers, sparse_rows
from feuot.runtime.global_order import GlobalOrder
from feuot.runtime.ranks import Comm, bounds, largest, lasting, total

if TYPE_CHECKING:
    from feuot.fem.periodic_space import PeriodicSpace

type AtPoints = Callable[[Floats], Floats]
"""Takes each rank's own points of the domain, of shape (n, 3), to a row of values for each."""


class NodalSpace:
    """Continuous Lagrange elements whose nodes are their quadrature points.

    Arrays of nodal values hold the `size` nodes that this rank owns, unless stated otherwise.

    Attributes:
        cells: This rank's owned cells.
        cell_nodes: Their local nodes, ghosts included.
        fill: The factor in each cell that `forms.continuity` takes.
        corner_weights: The quadrature weight of each node in each cell.
        weights: Their sum at each owned node.
        periods: The axes along which the domain repeats itself.
        periodic: If there are any, the same space with the nodes on opposite sides made one.
    """

    periodic: "PeriodicSpace | None" = None

    def __init__(
        self, mesh: Mesh, degree: int, periodic: str = "", coverage: Floats | float = 1.0
    ) -> None:
        """Build the space and its quadrature weights. Collective.

        Args:
            mesh: The mesh.
            degree: The polynomial degree in space.
            periodic: The axes, such as "xy", along which opposite sides are joined.
            coverage: The share of each cell that belongs to the domain.
        """
        self.mesh, self.degree = mesh, degree
        self.comm: Comm = lasting(mesh.comm)
        self.cells = local_arrays(mesh)
        self.element = reference.lagrange(self.cells.cell, degree, reference.GLL)
        self.V = self.function_space(())
        self.index_map = self.V.dofmap.index_map
        self.size: int = self.index_map.size_local
        self.global_size: int = self.index_map.size_global
        # DOLFINx's own array is read-only, for which Numba would compile each kernel again.
        self.cell_nodes: Integers = self.V.dofmap.list[: len(self.cells.cells)].copy()
        self.fill = self._fill(coverage)
        self.corner_weights = self._corner_weights()
        self.weights = self.sum_corners(self.corner_weights)
        self.volume = self.integral(np.ones(self.size))
        self.periods = Periods.of(periodic, self.box)
        if periodic:
            from feuot.fem.periodic_space import PeriodicSpace  # which builds on this class

            self.periodic = PeriodicSpace(self)

    def _fill(self, coverage: Floats | float) -> fem.Function:
        points, weights = reference.composite_rule(self.cells.cell, self.degree)
        factors = np.ones(len(self.cell_nodes)) * coverage
        if not self.cells.is_affine:
            jacobian_det = np.abs(self.cells.jacobian_det(np.asarray(self.element.points)))
            nodal_volumes = jacobian_det @ (weights @ reference.basis(self.element, points))
            factors *= self.cells.volumes / nodal_volumes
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
        kind = "Lagrange", self.cells.cell, self.degree, basix.LagrangeVariant[reference.GLL]
        element = basix.ufl.element(*kind, shape=shape or None, discontinuous=broken)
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
        field = HaloField(self.halo, math.prod(values.shape[1:]))
        field.owned[:] = values.reshape(field.owned.shape)
        field.update_ghosts()
        return field.array.reshape(len(field.array), *values.shape[1:])

    def at_corners(self, values: Floats) -> Floats:
        """A nodal field at each cell's nodes, shape (cells, nodes of a cell, ...). Collective."""
        return self.with_ghosts(values).take(self.cell_nodes, axis=0)

    def from_unique(self, values: Floats) -> Floats:
        """Values at the nodes of `unique` as values at this space's owned nodes. Collective."""
        return values if self.periodic is None else self.periodic.copied(values)

    @property
    def unique(self) -> "NodalSpace":
        """The space that the solvers work on, in which nodes on joined sides are one."""
        return self.periodic or self

    def add_to_owners(self, values: Floats, operation: MPI.Op = MPI.SUM) -> Floats:
        """The owned rows, with the ghosts' rows of other ranks added. Collective."""
        if self.comm.size == 1:
            return values
        field = HaloField(self.halo, math.prod(values.shape[1:]))
        field.array[:] = values.reshape(field.array.shape)
        field.add_to_owners(operation)
        return field.owned.reshape(self.size, *values.shape[1:])

    @cached_property
    def halo(self) -> Halo:
        """The nodes of this rank's cells."""
        return Halo(self.comm, self.index_map.local_range[0], self.size, self.index_map.ghosts)

    def largest_around(self, values: Floats) -> Floats:
        """The largest of the cells' `values` round each owned node. Collective."""
        if self.periodic is not None:
            return self.periodic.copied(self.periodic.largest_around(values))
        highest = np.full(len(self.global_numbers), -np.inf)
        np.maximum.at(highest, self.cell_nodes.ravel(), np.repeat(values, self.cell_nodes.shape[1]))
        return self.add_to_owners(highest, MPI.MAX)

    def means(self, sums: Floats) -> Floats:
        """Sums at the owned nodes over their weights, across the joined sides too. Collective."""
        if self.periodic is None:
            return (sums.T / self.weights).T
        return self.periodic.copied(self.periodic.means(self.periodic.summed(sums)))

    def averaged(self, values: Floats) -> Floats:
        """A nodal field replaced by the mean over each node's cells. Collective."""
        mean = self._corner_sums @ (self._cell_means @ self.with_ghosts(values))
        return self.means(self.add_to_owners(mean))

    @cached_property
    def _corner_sums(self) -> sparse.csc_array:
        return sparse_rows(self.corner_weights, self.cell_nodes, len(self.global_numbers)).T

    @cached_property
    def _cell_means(self) -> sparse.csr_array:
        volumes = self.corner_weights.sum(axis=1)
        return sparse.csr_array(sparse.diags_array(1 / volumes) @ self._corner_sums.T)

    def smoothed(self, values: Floats) -> Floats:
        """Damp what varies from node to node, at no loss of order at degree 1. Collective."""
        if self.degree > 1:  # each cell's highest modes go
            corners = self.at_corners(values) @ self._lowering.T
            return self.means(self.sum_corners(self.corner_weights * corners))
        for _ in range(2):
            rough = values - self.averaged(values)
            values = values - (rough - self.averaged(rough))
        return values

    @cached_property
    def _lowering(self) -> Floats:
        """Projects a cell's nodal values onto the polynomials of the next lower degree."""
        cell, nodes = self.cells.cell, np.asarray(self.element.points)
        points, weights = reference.composite_rule(cell, self.degree)
        lower = reference.basis(reference.lagrange(cell, self.degree - 1, reference.GLL), nodes)
        tested = lower.T * (weights @ reference.basis(self.element, points))
        return lower @ np.linalg.solve(tested @ lower, tested)

    @cached_property
    def gradients(self) -> Gradients:
        """The tables of the gradient at the cells' corners. Collective at first."""
        return Gradients(self)

    def gradient(self, values: Floats, tables: Gradients | None = None) -> Floats:
        """The weighted mean of the corners' gradients at each node, in a last axis. Collective."""
        local = self.with_ghosts(values)
        sums = np.stack([matrix @ local for matrix in (tables or self.gradients).sums], axis=-1)
        return self.means(self.add_to_owners(sums))

    def weak_divergence(self, vectors: Floats) -> Floats:
        """∫ u·∇ψ_i for a nodal vector field u. Collective."""
        parts = zip(self.gradients.sums, self.with_ghosts(vectors).T, strict=True)
        return self.add_to_owners(np.sum([matrix.T @ part for matrix, part in parts], axis=0))

    @cached_property
    def basis(self) -> CellBasis:
        """The element, as the compiled kernels take it."""
        return cell_basis(self.element, self.cell_nodes)

    def evaluation(self, values: Floats) -> Evaluation:
        """A nodal field as a function of local cells and reference coordinates. Collective."""
        local = np.ascontiguousarray(self.with_ghosts(values))
        return partial(interpolate, self.basis, values=local)

    def interpolant(self, values: Floats) -> AtPoints:
        """A nodal field as a function of points; outside, the nearest cell serves. Collective."""
        evaluation = self.evaluation(values)
        return lambda points: self.find_nearest(points).values(evaluation)

    def linear_interpolant(self, values: Floats) -> AtPoints:
        """A nodal field at points, linear between the nodes so that it keeps signs. Collective."""
        evaluation = partial(interpolate_linearly, self.basis, values=self.with_ghosts(values))
        return lambda points: self.find_nearest(points).values(evaluation)

    @cached_property
    def _shapes(self) -> tuple[CellBasis, Floats]:
        return cell_shapes(self.cells)

    def positions(self, cells: Integers, xi: Floats) -> Floats:
        """The points, of shape (n, 3), at reference coordinates in this rank's cells."""
        return interpolate(self._shapes[0], cells, xi, self._shapes[1])

    @property
    def points(self) -> Floats:
        """The owned nodes' coordinates, of shape (nodes, 3)."""
        return self.local_points[: self.size]

    @cached_property
    def local_points(self) -> Floats:
        """The coordinates of the owned nodes and then of the ghosts, shape (nodes, 3)."""
        points = np.zeros((len(self.global_numbers), 3))
        by_cell = self.cells.positions(np.asarray(self.element.points))
        for axis, column in enumerate(np.moveaxis(by_cell, 2, 0)):
            points[self.cell_nodes, axis] = column
        return points

    @cached_property
    def particles(self) -> Particles:
        """The owned nodes as points in cells. Collective at first."""
        cells = np.zeros(len(self.global_numbers), np.int64)
        cells[self.cell_nodes] = self.adjacency.first + np.arange(len(self.cell_nodes))[:, None]
        return Particles(self.points, cells[: self.size])

    def particles_at(self, points: Floats) -> Particles:
        """Each rank's own points of shape (n, 3), with the cells nearest to them. Collective."""
        first = self.adjacency.first
        cells = self.find_nearest(points).values(lambda cells, _: 1.0 * cells + first)
        return Particles(points, cells.astype(np.int64))

    @cached_property
    def adjacency(self) -> CellAdjacency:
        """Moves points through the mesh. Collective at first."""
        nodes = self.unique
        corners = nodes.cell_nodes[:, : self.cells.corners.shape[1]], nodes.global_numbers
        return CellAdjacency(self.comm, self.cells, corners, self.periods.lengths)

    @property
    def spacing(self) -> float:
        """The typical distance between nodes."""
        return float((self.volume / self.global_size) ** (1 / self.cells.dimension))

    @property
    def cell_count(self) -> int:
        """The number of cells on all ranks."""
        return int(self.mesh.topology.index_map(self.cells.dimension).size_global)

    @cached_property
    def extents(self) -> Floats:
        """The longest side of the box round each owned cell."""
        return np.maximum.reduce(list(self.cells.extents().T))

    @cached_property
    def cell_size(self) -> float:
        """The side of a cube of the cells' mean volume."""
        return float((self.volume / self.cell_count) ** (1 / self.cells.dimension))

    @cached_property
    def locator(self) -> Locator:
        """Finds points in this rank's cells. Collective at first."""
        locator = Locator.of(self.cells, largest(self.comm, np.abs(self.cells.points)))
        if self.cells.is_flat and self.periodic is None:
            across = self.adjacency.across - self.adjacency.first
            locator.neighbours = across, reference.facet_heights(self.cells.cell)
        return locator

    def find_nearest(self, points: Floats) -> PointOwnership:
        """Each rank's own points, however far outside the mesh. Collective."""
        return find_nearest(self.comm, self.locator, self.periods.wrapped(points), self.cell_size)

    def find(self, points: Floats, cells: float | None = None) -> PointOwnership:
        """Each rank's own points, if they are within so many `cells` of the mesh. Collective.

        By default that allows for rounding, and for what cells miss of a curved shape.
        """
        if cells is None:
            cells = 0.25 if not self.cells.is_flat else 1e-2 if self.cells.order > 1 else 1e-6
        reach = cells * self.cell_size
        return PointOwnership(self.comm, self.locator, self.periods.wrapped(points), reach)

    @cached_property
    def global_numbers(self) -> Integers:
        """DOLFINx's global number of each local node, ghosts included."""
        return self.halo.numbers

    @cached_property
    def box(self) -> Floats:
        """The lowest and the highest coordinates. Collective at first."""
        return bounds(self.comm, self.cells.points)

    @cached_property
    def cell_order(self) -> GlobalOrder:
        """The cells in their input order. Collective at first."""
        return GlobalOrder(self.comm, cell_keys(self.mesh))

    @cached_property
    def node_order(self) -> GlobalOrder:
        """The nodes in the order in which they first appear in those cells. Collective at first."""
        count, first = self.cell_nodes.shape[1], np.full(len(self.global_numbers), np.inf)
        indices = count * self.cell_order.numbers[:, None] + np.arange(count, dtype=np.float64)
        np.minimum.at(first, self.cell_nodes.ravel(), indices.ravel())
        return GlobalOrder(self.comm, self.add_to_owners(first, MPI.MIN).astype(np.int64))

    @cached_property
    def cell_rows(self) -> Integers:
        """Each cell's nodes, by their numbers in `node_order`. Collective at first."""
        return self.at_corners(self.node_order.numbers.astype(np.float64)).astype(np.int64)
