"""A finer mesh from the errors of the cells: finer evenly, along the axes of a box, or locally.

If a cell's error falls like h^order, the fewest nodes lower the sum by a given factor when each
cell's nodes grow like a power of its error. That predicts what each way would need.

Each way has data that needs it; `python -m benchmarks refinement` measures that. A boundary layer
takes 8 times the unknowns without grading along the axes. Without bisection, a dot misses its
accuracy with 7 times as many. Even refinement keeps gmsh's well-shaped cells. A caller's cells
that DOLFINx cannot bisect are halved, by `mesh/subdivision.py`.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from mpi4py import MPI

from feuot.fem.space import NodalSpace
from feuot.mesh import grids, reference, refinement
from feuot.mesh.distribution import scattered
from feuot.mesh.locator import Locator
from feuot.mesh.mesh_arrays import MeshArrays
from feuot.mesh.point_ownership import find_nearest
from feuot.mesh.shape_meshing import mesh_shape
from feuot.mesh.shapes import Shape
from feuot.runtime.arrays import Floats
from feuot.runtime.ranks import Comm, largest, only_on_root, total

WASTE = 3.3
"""Simplices that are refined locally, and then cut, take about so many times the ideal nodes."""

GRID_WASTE, LEAST_EVEN, MOST_LOCAL = 1.8, 1.8, 30.0
"""The waste on a graded grid; the least factor on all nodes; and the most on one cell's nodes."""


def _mean(comm: Comm, values: Floats) -> float:
    """The mean of all ranks' values. Collective."""
    whole, count = total(comm, np.array([values.sum(), len(values)]))
    return float(whole / count)


def saving(errors: Floats, rate: float, comm: Comm = MPI.COMM_SELF) -> float:
    """The nodes of `_equidistributed`, over those of even refinement to the same error."""
    shares = errors / (_mean(comm, errors) or 1.0)
    return float(_mean(comm, shares ** (1 / (1 + rate))) ** (1 + 1 / rate)) or 1.0


def _inner_points(mesh: MeshArrays) -> Floats:
    """A point near each cell's centre, but not on a line of symmetry, where others' sides lie."""
    centre = reference.vertices(mesh.cell).mean(axis=0, keepdims=True)
    reach = 1e-4 * mesh.volumes[:, None] ** (1 / mesh.dimension)
    return mesh.positions(centre)[:, 0] + reach * np.sqrt([2, 3, 5])[: mesh.points.shape[1]]


def _equidistributed(
    errors: Floats, gain: float, rate: float, most: float, least: float, comm: Comm = MPI.COMM_SELF
) -> Floats:
    """The factors n on the cells' nodes that lower Σ error / n^rate with the fewest nodes.

    Args:
        errors: Each cell's error.
        gain: The factor by which their sum should fall.
        rate: The order of convergence in the number of nodes.
        most: The mean of the factors stays below this.
        least: No factor is below this.
        comm: The ranks that share the cells.
    """
    shape = (errors / (largest(comm, errors) or 1.0) + 1e-300) ** (1 / (1 + rate))
    for scale in np.geomspace(1.5, 1e3, 60):
        factors = np.clip(scale * shape, least, MOST_LOCAL)
        met = _mean(comm, errors * (gain / factors**rate - 1)) <= 0
        if met or _mean(comm, factors) > most / 1.15:
            break
    return factors


@dataclass(frozen=True)
class Remeshing:
    """What is known of the last level, and the meshes that may follow. All is collective.

    Those meshes are this rank's local ranges.

    Attributes:
        space: The level's elements.
        errors: The error of each owned cell.
        directions: How the error is shared among the axes.
        gain: The factor by which the sum of the errors should fall.
        order: The order of convergence to expect.
        most: The factor by which the nodes may grow.
    """

    space: NodalSpace
    errors: Floats
    directions: Floats
    gain: float
    order: float
    most: float

    @property
    def evenly(self) -> float:
        """The factor on the nodes, for a mesh that is finer everywhere."""
        return min(
            max(self.gain ** (self.space.cells.dimension / self.order), LEAST_EVEN), self.most
        )

    @cached_property
    def by_axis(self) -> list[tuple[Floats, Floats, float]] | None:
        """The lines, the layers' errors and the gain due from each axis; None off a grid."""
        if (layers := grids.layers_of(self.space.cells, self.space.comm)) is None:
            return None
        own = (np.bincount(each.cells, self.errors, len(each.lines) - 1) for each in layers)
        sums = [total(self.space.comm, each) for each in own]
        gains = self.gain * self.directions * (self.directions * self.gain > 0.1).sum()
        return list(zip((each.lines for each in layers), sums, gains, strict=True))

    def best_way(self, may_bisect: bool) -> str:
        """The way to refine a shape with the fewest nodes: "evenly", "along axes" or "locally"."""
        d, order = self.space.cells.dimension, self.order
        even = self.gain ** (d / order)
        needs = {"evenly": even}
        if may_bisect:
            needs["locally"] = WASTE * even * saving(self.errors, order / d, self.space.comm)
        if axes := self.by_axis:
            factors = (gain ** (1 / order) * saving(e, order) for _, e, gain in axes if gain > 1)
            needs["along axes"] = GRID_WASTE * math.prod(factors)
        return min(needs, key=needs.__getitem__)

    def along_axes(self, degree: int) -> MeshArrays:
        """A grid for this degree, graded along the axes that need it."""
        axes, old = self.by_axis, self.space.degree
        assert axes is not None
        most = self.most ** (1 / max(sum(gain > 1 for _, _, gain in axes), 1))
        graded = []
        for lines, errors, gain in axes:
            factors = _equidistributed(errors, gain, self.order, most, 0.5) * old / degree
            graded.append(grids.regrade(lines, factors) if gain > 1 else lines)
        return grids.grid(graded, self.space.comm)

    def locally(self, base: Shape | MeshArrays, degree: int, least: float = 0.0) -> MeshArrays:
        """Simplices for this degree, bisected from a shape's coarsest or from the caller's own.

        `least` bounds the factor on each cell's nodes from below.
        """
        space, old, comm = self.space, self.space.cells, self.space.comm
        d, half_axes = old.dimension, None
        floor = 0.25 if isinstance(base, Shape) else 1.0
        factors = _equidistributed(self.errors, self.gain, self.order / d, self.most, floor, comm)
        factors = np.maximum(factors, least)
        if isinstance(base, Shape):
            half_axes = base.sizes if base.kind == "round" else None
            coarsest = partial(
                mesh_shape, replace(base, gridded=False), base.volume ** (1 / d) / 4, 1
            )
            base = scattered(comm, only_on_root(comm, coarsest))
        children = d + 1 if d > 1 else 1  # of a simplex that is cut into tensor cells
        nodes_in_a_cell = children * degree**d if degree > 1 else 1 / math.factorial(d)
        in_a_box = 1 if reference.is_tensor(old.cell) else math.factorial(d)
        nodes_in_the_old = space.degree**d / in_a_box
        wanted = old.volumes / factors * nodes_in_a_cell / nodes_in_the_old
        # Mass strays a little from where this level had it.
        near = -space.at_corners(space.largest_around(-wanted))[:, : old.corners.shape[1]]
        wanted, points = np.minimum(wanted, 3.0 * near.min(axis=1)), _inner_points(old)
        extent = largest(comm, np.abs(old.points))

        def excess(mesh: MeshArrays) -> Floats:
            volumes = space.find_nearest(_inner_points(mesh)).values(lambda cells, _: wanted[cells])
            found = find_nearest(comm, Locator.of(mesh, extent), points, space.cell_size)
            cells, _, within = found.deposit(wanted)
            np.minimum.at(volumes, cells, within)
            return mesh.volumes / volumes

        return refinement.bisect_cells(comm, base, excess, half_axes)
