"""The loads of point masses: each basis function's values at the points, times their weights."""

import numpy as np

from feuot.data.rasters.globe import directions
from feuot.data.samples import Cloud
from feuot.data.tables.column_names import is_geographic
from feuot.data.tables.column_roles import named_axes
from feuot.data.target_mesh import TargetMesh
from feuot.errors import InputError
from feuot.fem.loads import Integrals
from feuot.fem.space import NodalSpace
from feuot.mesh import reference
from feuot.runtime.arrays import Floats, Integers, batches, point_text, sparse_rows
from feuot.runtime.notes import warn
from feuot.runtime.ranks import joined

NEAR = 0.25
"""A point this many cells off the mesh is moved onto it; that much may lie beyond a chord."""

ROUNDING = 1e-6
"""A point this many cells off the mesh is on it."""


def points_for(cloud: Cloud, target: TargetMesh) -> Floats:
    """A cloud's points in the coordinates of the mesh."""
    table, points = cloud.points, cloud.points.values
    if target.radius and len(table.names) == 2 and all(map(is_geographic, table.names)):
        return target.radius * directions(table.name, points)
    axes = list(named_axes(table)) or list(range(points.shape[1]))
    if axes in (target.axes, list(range(len(target.axes)))):
        return points
    dropped = [n for n, axis in enumerate(axes) if axis not in target.axes]
    if set(target.axes) < set(axes) and not np.ptp(points[:, dropped], axis=0).any():
        return np.delete(points, dropped, axis=1)
    own, wanted = (", ".join("xyz"[axis] for axis in each) for each in (axes, target.axes))
    raise InputError(f"{table.name} has the coordinates {own}, and the mesh has {wanted}")


def _hats(space: NodalSpace, xi: Floats) -> Floats:
    """The functions that are multilinear between the nodes of a tensor cell, at these points."""
    nodes, values = np.asarray(space.element.points).round(12), 1.0
    for own, column in zip(nodes.T, xi.T, strict=True):
        line, which = np.unique(own, return_inverse=True)
        hats = np.column_stack([np.interp(column, line, unit) for unit in np.eye(len(line))])
        values = values * hats[:, which]
    return np.asarray(values)


def _cell_loads(space: NodalSpace, cells: Integers, xi: Floats, weights: Floats) -> Integrals:
    """The loads of the points in this rank's cells.

    Above degree 1 the basis changes sign. Where a few points make a load negative, the cell's loads
    move just far enough towards those of multilinear functions, which keep its mass and its centre.
    """
    exact, linear = np.zeros((2, *space.cell_nodes.shape))
    for part in batches(len(cells), space.element.dim, 2**22):
        sums = sparse_rows(weights[part], cells[part, None], len(exact)).T
        exact += sums @ reference.basis(space.element, xi[part])
        if space.degree > 1:
            linear += sums @ _hats(space, xi[part])
    kept = exact
    if space.degree > 1:
        needed = np.divide(exact, exact - linear, where=exact < 0, out=0 * exact).max(axis=1)
        kept = exact + needed[:, None] * (linear - exact)
    kept = np.maximum(kept, 0.0)
    masses, squares = (np.bincount(cells, each, len(exact)) for each in (weights, weights**2))
    atoms = np.divide(masses**2, squares, where=squares > 0, out=np.ones(len(exact)))
    return Integrals(kept, 0 * kept, kept - exact, np.zeros(0, np.int64), True, atoms)


def sample_loads(
    space: NodalSpace, cloud: Cloud | None, points: Floats | None, is_curved: bool
) -> Integrals:
    """The loads of a cloud that rank 0 holds. Collective.

    Args:
        space: The nodal space.
        cloud: On rank 0, the cloud.
        points: On rank 0, its points in the coordinates of the mesh.
        is_curved: Whether the true domain reaches beyond the cells, so that points there are in it.
    """
    comm, parts = space.comm, None
    if cloud is not None and points is not None:
        points, rows, same = np.unique(points, axis=0, return_index=True, return_inverse=True)
        merged = np.column_stack([points, np.bincount(same, cloud.masses)])
        parts = np.array_split(merged, comm.size)
    own = comm.scatter(parts)
    found = space.find_nearest(np.ascontiguousarray(own[:, :-1]))
    sizes = found.values(lambda cells, _: space.extents[cells])
    off = joined(comm, found.distance / sizes)
    outside, message = off > (NEAR if is_curved or off.max() > NEAR else ROUNDING), None
    if cloud is not None and points is not None and outside.any():
        row = cloud.points.row_text(rows[off.argmax()])
        message = (
            f"{cloud.points.name} has {outside[same].sum()} point(s) outside the mesh, such as "
            f"{point_text(points[off.argmax()])} in {row}"
        )
    if message := comm.bcast(message):
        if off.max() > NEAR:
            raise InputError(f"{message}; drop them, or use a larger mesh or the mesh grid")
        warn(f"{message}; they are close to it, and are moved onto it")
    cells, xi, weights = found.deposit(own[:, -1].copy())
    return _cell_loads(space, cells, xi[:, : space.cells.dimension], weights)
