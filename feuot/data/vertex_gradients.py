"""The derivative of the cost in a density's values at the nodes or the cells of a mesh."""

import numpy as np

from feuot.data import sites
from feuot.data.densities import DensityReader
from feuot.fem.space import NodalSpace
from feuot.mesh import reference
from feuot.mesh.distribution import cell_keys, gathered, local_arrays
from feuot.mesh.meshes import origin_of
from feuot.runtime.arrays import Floats, pad_to_3d
from feuot.runtime.global_order import GlobalOrder
from feuot.runtime.ranks import from_root


def _by_given_cells(reader: DensityReader, solved_on: NodalSpace, slope: Floats) -> Floats:
    """The transpose of the loads: the derivative in the nodal values of each given cell apart."""
    space, domain, given = reader.space, reader.domain, local_arrays(reader.domain.given)
    xi, weights = reference.composite_rule(space.cells.cell, 2 * space.degree + 3 * given.order)
    measure = np.abs(space.cells.jacobian_det(xi)) * weights
    if solved_on is space:
        basis, corners = reference.basis(space.element, xi), space.at_corners(slope)
        # The last term of `match_nodal_weights`.
        shift = ((space.corner_weights - measure @ basis) * corners).sum(axis=1) / measure.sum(
            axis=1
        )
        values = corners @ basis.T + shift[:, None]
    else:
        points = pad_to_3d(space.cells.positions(xi)).reshape(-1, 3)
        values = solved_on.interpolant(slope)(points).reshape(measure.shape)
    if domain.mesh is domain.given:
        return (values * measure) @ reference.basis(given.element, xi)
    sums, way = np.zeros(given.cells.shape), domain.subdivision
    for child, own in enumerate(reference.in_children(way.children, way.cell, xi)):
        cells = domain.siblings == child
        sums[domain.parents[cells]] += (values * measure)[cells] @ reference.basis(
            given.element, own
        )
    return sums


def vertex_gradient(
    reader: DensityReader, count: int, solved_on: NodalSpace, slope: Floats
) -> Floats:
    """The derivative in each of a list's values, on every rank. Collective.

    Args:
        reader: Reads densities on the mesh whose order the list follows.
        count: The length of the list.
        solved_on: The space of the solution, which adaptive refinement may have made.
        slope: The L2 derivative of the cost at that space's owned nodes.
    """
    comm, given = reader.space.comm, reader.domain.given
    corners = GlobalOrder(comm, cell_keys(given)).gather(_by_given_cells(reader, solved_on, slope))
    whole, origin = gathered(given), origin_of(given)

    def transposed() -> Floats:
        assert whole is not None
        file = origin.whole() if origin else None
        found = sites.in_order("a density", np.arange(float(count)), whole, file, "either")
        own = found.spread.T @ (corners.sum(axis=1) if found.on_cells else corners.ravel())
        return np.asarray(np.bincount(found.entries.astype(np.int64), own, count), np.float64)

    return from_root(comm, transposed)
