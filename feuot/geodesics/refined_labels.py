"""More labels where the curves have kinks, or the data detail, that the solver's mesh blurs.

The Monge-Ampère equation needs only the data, so it can be solved on a finer mesh than Φ was.
"""

import dolfinx.mesh
import numpy as np
from dolfinx.mesh import Mesh

from feuot.fem.space import NodalSpace
from feuot.geodesics.labels import Labels
from feuot.geodesics.mass_balance import NEGLIGIBLE, CurveMasses
from feuot.mesh.distribution import cell_keys, from_parts, node_keys, owned_cells
from feuot.mesh.periods import Periods
from feuot.mesh.subdivision import Subdivision, into_simplices, subdivide
from feuot.runtime.arrays import Floats, Mask
from feuot.runtime.ranks import Comm, largest, total

LEVELS = 3
"""How often a cell may be halved. An edge of the data is misplaced in proportion to the last."""

MISALIGNED = 0.05
"""A cell is halved if its legs disagree by this share of the typical density."""

SPARE_CELLS = 2**15
"""Halving ends once it has added so many cells, or one for each of the solver's nodes."""


def _simplices(space: NodalSpace, way: Subdivision) -> Mesh:
    """The space's cells, cut in this `way` into straight simplices. Collective."""
    if space.cells.is_affine and space.degree == 1:
        return space.mesh
    children, count = subdivide(space.cells, way, node_keys(space.mesh), 1), len(way.children)
    keys = (cell_keys(space.mesh)[:, None] * count + np.arange(count)).ravel()
    return from_parts(space.comm, children.mesh, children.keys, keys, stay=True)


def _halved(mesh: Mesh, marked: Mask, periods: Periods) -> Mesh:
    """Halve the marked cells' edges, and all on joined sides, which must match. Collective."""
    topology, d = mesh.topology, mesh.topology.dim
    topology.create_entities(1)
    topology.create_connectivity(d, 1)
    topology.create_connectivity(1, d)
    edges = topology.connectivity(d, 1).array.reshape(-1, d * (d + 1) // 2)[: len(marked)][marked]
    every = np.arange(topology.index_map(1).size_local, dtype=np.int32)
    joined = periods.sides(dolfinx.mesh.compute_midpoints(mesh, 1, every)).any(axis=1)
    chosen = np.union1d(edges, every[joined]).astype(np.int32)
    return dolfinx.mesh.refine(mesh, chosen, partitioner=None)[0]


def _worst(comm: Comm, errors: Floats, most: float) -> Mask:
    """The cells with the largest positive errors, of which there are at most so many."""
    low, high = 0.0, largest(comm, errors)
    if total(comm, int(np.sum(errors > 0))) <= most:
        return errors > 0
    for _ in range(30):
        middle = (low + high) / 2
        count = total(comm, int(np.sum(errors > middle)))
        low, high = (middle, high) if count > most else (low, middle)
    return errors > high


def refined(masses: CurveMasses) -> CurveMasses | None:
    """The same curves with more labels where their legs disagree. Collective.

    Returns:
        None if the legs agree, or if there would be too many cells.
    """
    curves, old, domain = masses.curves, masses.curves.labels.space, masses.curves.labels.domain
    solution, d, errors = curves.legs[0].solution, old.cells.dimension, masses.disagreement()
    errors *= errors > MISALIGNED * masses.typical_density * old.corner_weights.sum(axis=1)
    way, spare = into_simplices(old.cells.cell, old.degree), max(SPARE_CELLS, domain.global_size)
    count = len(way.children)
    added = old.cell_count - domain.cell_count * len(
        into_simplices(domain.cells.cell, domain.degree).children
    )
    if (count - 1) * old.cell_count > 2 * spare or added > spare:
        return None
    if total(old.comm, errors.sum()) <= NEGLIGIBLE * solution.problem.mean_mass:
        return None
    mesh, marked = _simplices(old, way), _worst(old.comm, errors, spare / (2**d * count))
    cells = np.arange(owned_cells(mesh), dtype=np.int32)
    found = old.find_nearest(dolfinx.mesh.compute_midpoints(mesh, d, cells))
    mesh = _halved(
        mesh, found.values(lambda cells, _: marked[cells].astype(float)) > 0, old.periods
    )
    labels = Labels(NodalSpace(mesh, 1, solution.settings.periodic), domain, curves.labels.convex)
    finer = CurveMasses(curves.resampled(labels, old.find_nearest(labels.space.points)))
    finer.lasting = old.linear_interpolant(masses.lasting)(labels.space.points)
    return finer
