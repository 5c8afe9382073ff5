"""A coarser mesh of the same domain, which is the same on any number of ranks.

Space is cut into boxes that do not depend on the partition. Each goes to one rank, which collapses
edges inside it (`edge_collapse.py`). The boxes are shifted from round to round, so that their sides
are coarsened too.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from dolfinx.mesh import Mesh

from feuot.mesh import edge_collapse
from feuot.mesh.distribution import cell_keys, from_parts, local_arrays, node_keys, with_points
from feuot.mesh.mesh_arrays import MeshArrays
from feuot.runtime.arrays import Floats, Integers, Mask, pad_to_3d
from feuot.runtime.global_order import GlobalOrder, even_ranges
from feuot.runtime.ranks import AllToAll, Comm, bounds, total

BOX = 2**16
"""A box holds about so many vertices of the fine mesh."""

FIRST_REACH = {2: 0.5, 3: 0.8}
"""At first, edges collapse below this share of the wanted length; then the count corrects it."""

SWEEPS = 1, 4, 12
"""The sweeps of smoothing in each round. The late ones are cheap, and decide how regular the cells
are, which the accuracy of nodal gradients depends on: `python -m benchmarks large-paths`."""

_LENGTH, _WALL, _BORDER = 3, 4, 5
"""The columns after a point's coordinates: the length that is wanted there, and two flags."""


class _Submesh(NamedTuple):
    """A rank's cells, whose points have further columns; and the keys of both on all ranks."""

    mesh: MeshArrays
    nodes: Integers
    cells: Integers


def _in_boxes(comm: Comm, part: _Submesh, boxes: Integers) -> _Submesh:
    """Send the cells of each box to one rank, in the order of their keys. Collective.

    Args:
        comm: The ranks that take part.
        part: This rank's cells.
        boxes: The box of each of their points. Cells in several boxes make their points a border.
    """
    table, cells, order = part.mesh.points, part.mesh.cells, GlobalOrder(comm, part.nodes)
    first, mixed = boxes[cells[:, 0]], np.zeros(len(cells), bool)
    for corner in cells.T[1:]:
        mixed |= boxes[corner] != first
    table[:, _BORDER] = 0.0
    table[cells[mixed], _BORDER] = 1.0
    merged = order.local_range(table)
    merged[:, _WALL:] = order.summed(table[:, _WALL:]) > 0
    exchange = AllToAll(comm, even_ranges(comm, first))
    cells, keys = exchange.send(order.numbers[cells]), exchange.send(part.cells)
    by_key = np.argsort(keys)
    own, nodes = with_points(comm, replace(part.mesh, points=merged, cells=cells.take(by_key, 0)))
    return _Submesh(own, nodes, keys[by_key])


def _collapsed(part: _Submesh, reach: float, sweeps: int) -> _Submesh:
    """Collapse the edges below a share `reach` of the wanted length, and even out what is left."""
    table, cells = part.mesh.points, np.ascontiguousarray(part.mesh.cells, np.int32)
    mesh = edge_collapse.Simplices(table[:, :3].copy(), cells, table[:, _WALL] > 0)
    reaches = reach * table[:, _LENGTH] * (table[:, _BORDER] == 0)
    for share in (0.7, 1.0):
        edge_collapse.collapse(mesh, edge_collapse.stars(cells, len(table)), share * reaches)
    around = edge_collapse.stars(cells, len(table))
    for _ in range(sweeps):
        edge_collapse.smooth(mesh, around, (reaches > 0) & ~mesh.on_wall)
    table[:, :3], left = mesh.points, cells[:, 0] >= 0
    own, used = replace(part.mesh, cells=cells[left]).without_unused_nodes()
    return _Submesh(own, part.nodes[used], part.cells[left])


def coarsened(mesh: Mesh, factors: Floats, on_wall: Mask) -> Mesh:
    """Straight simplices with longer edges than those of a mesh. Collective.

    Args:
        mesh: Triangles in a plane, or tetrahedra.
        factors: At each corner of each owned cell, about how many times longer the edges are to be
            than the shortest there now. A vertex whose factor is 0 stays.
        on_wall: For each of those corners, whether it lies on the boundary.
    """
    comm, given = mesh.comm, local_arrays(mesh)
    table, corners = np.zeros((len(given.points), 6)), given.corners
    table[:, :3], table[corners, _LENGTH] = pad_to_3d(given.points), factors
    table[corners[on_wall], _WALL] = 1.0
    order, points = GlobalOrder(comm, node_keys(mesh)), table[:, :3].copy()
    sums = order.spread(order.summed(edge_collapse.shortest_edges(points, corners)))
    shares = np.maximum(order.local_range(table[:, _LENGTH]), 1.0) ** -given.dimension
    wanted, reach = float(total(comm, shares.sum())), FIRST_REACH[given.dimension]
    table[:, _LENGTH] *= sums[:, 0] / np.maximum(sums[:, 1], 1.0)
    low, high = bounds(comm, points)
    side = np.prod((high - low)[: given.dimension]) * BOX / order.size
    side **= 1 / given.dimension
    part = _Submesh(MeshArrays(table, corners, given.cell), node_keys(mesh), cell_keys(mesh))
    for turn, sweeps in enumerate(SWEEPS):
        places = (part.mesh.points[:, :3] - low) / side + turn / len(SWEEPS)
        boxes = np.ravel_multi_index(
            tuple(places.astype(int).T), ((high - low) // side + 3).astype(int)
        )
        part = _collapsed(_in_boxes(comm, part, boxes), reach, sweeps)
        reach *= (GlobalOrder(comm, part.nodes).size / wanted) ** (1 / (given.dimension + 1))
    points = part.mesh.points[:, : given.points.shape[1]].copy()
    return from_parts(comm, replace(part.mesh, points=points), part.nodes, part.cells)
