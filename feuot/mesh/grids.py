"""Boxes that are cut by lines along their axes, evenly or not."""

from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from feuot.mesh import reference
from feuot.mesh.mesh_arrays import MeshArrays
from feuot.runtime.arrays import Floats, Integers
from feuot.runtime.ranks import Comm, joined, largest, share

GRADATION = 0.6
"""A cell is wider than its neighbour by at most about this share of its width."""


def corner_numbers(cells: Integers, counts: Integers) -> Integers:
    """The nodes of some cells of a grid with so many along each axis; the last runs fastest."""
    offsets = reference.vertices(reference.TENSOR_CELL[len(counts)]).astype(int).T
    lowest = np.ravel_multi_index(np.unravel_index(cells, counts), counts + 1)
    return np.asarray(lowest[:, None] + np.ravel_multi_index(tuple(offsets), counts + 1))


def grid(lines: list[Floats], comm: Comm = MPI.COMM_SELF) -> MeshArrays:
    """The cells between these coordinates on each axis, or this rank's local range of them."""
    counts = np.array([len(line) - 1 for line in lines])
    cells, nodes = (np.r_[share(comm, int(n.prod()))] for n in (counts, counts + 1))
    points = [line[n] for line, n in zip(lines, np.unravel_index(nodes, counts + 1), strict=True)]
    cell = reference.TENSOR_CELL[len(lines)]
    return MeshArrays(np.column_stack(points), corner_numbers(cells, counts), cell)


class Layers(NamedTuple):
    """Along one axis: the coordinates of the cells' sides, and between which two each cell lies."""

    lines: Floats
    cells: Integers


def layers_of(mesh: MeshArrays, comm: Comm = MPI.COMM_SELF) -> list[Layers] | None:
    """The layers along each axis, if all ranks' cells are boxes of one grid. Collective."""
    straight_boxes = reference.is_tensor(mesh.cell) and mesh.order == 1
    if not (straight_boxes and mesh.is_flat and comm.allreduce(len(mesh.cells))):
        return None
    result = []
    for x in np.moveaxis(mesh.points[mesh.cells], 2, 0):
        sides, rounding = np.sort(x, axis=1), 1e-12 * largest(comm, np.abs(x))
        jumps = np.diff(sides, axis=1) > rounding
        if comm.allreduce((jumps != (np.arange(1, x.shape[1]) == x.shape[1] // 2)).any()):
            return None
        values = np.unique(joined(comm, np.unique(x)))
        lines = values[np.diff(values, prepend=-np.inf) > rounding]
        low, high = np.searchsorted(lines, sides[:, [0, -1]].T, side="right") - 1
        if comm.allreduce((high != low + 1).any()):
            return None
        result.append(Layers(lines, low))
    return result


def regrade(lines: Floats, factors: Floats) -> Floats:
    """Coordinates that are closer by these factors between the old ones, changing gradually."""
    widths, rise = np.diff(lines) / factors, GRADATION
    parts = np.maximum(np.ceil(4 * factors), 16).astype(int)
    x = np.concatenate([each[:-1] for each in map(np.linspace, lines, lines[1:], parts + 1)])
    x, wanted = np.append(x, lines[-1]), np.repeat(widths, parts)
    middles = (x[1:] + x[:-1]) / 2
    rising = rise * middles + np.minimum.accumulate(wanted - rise * middles)
    falling = np.minimum.accumulate((wanted + rise * middles)[::-1])[::-1] - rise * middles
    counts = np.append(0, np.cumsum(np.diff(x) / np.minimum(rising, falling)))
    cells = max(int(np.ceil(counts[-1] - 1e-6)), 1)
    return np.interp(np.linspace(0, counts[-1], cells + 1), counts, x)
