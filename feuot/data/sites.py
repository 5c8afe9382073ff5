"""Which node or cell of a mesh each of a list's values belongs to. Runs on rank 0."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from feuot.errors import InputError
from feuot.mesh.files.cleaning import MeshFile
from feuot.mesh.files.contents import Field, rows_of
from feuot.mesh.mesh_arrays import MeshArrays
from feuot.runtime.arrays import Floats, Integers, sparse_rows

PRINTED = 0.05
"""A point is at a node if it is nearer to it than this share of the way to the next point."""


class Sites(NamedTuple):
    """The entries of a list that a mesh uses, and the linear map from those to its cells.

    Attributes:
        entries: The values of a field; or, for a table, the numbers of its rows.
        points: Where they lie.
        spread: Takes their values to those at each cell's nodes, or to one for each cell, in the
            mesh's input order.
        on_cells: Whether they belong to cells, not to nodes.
    """

    entries: Floats
    points: Floats
    spread: sparse.csr_array
    on_cells: bool


def _picking(indices: Integers, count: int) -> sparse.csr_array:
    """The matrix that takes these of `count` entries."""
    return sparse_rows(np.ones(indices.size), indices.reshape(-1, 1), count)


def on_file(file: MeshFile, field: Field) -> Sites:
    """A field in a mesh file's order. Only the entries that the mesh uses are kept."""
    if field.on_cells:
        values = np.full(len(field.values), np.nan)  # only one copy of a repeated cell may have one
        np.fmax.at(values, file.firsts, field.values[file.elements])
        firsts, owners = np.unique(file.origins, return_inverse=True)
        return Sites(values[firsts], file.centres(), _picking(owners, len(firsts)), True)
    used = np.unique(file.carry.indices)
    points = file.contents.points[used][:, file.axes]
    return Sites(field.values[used], points, file.carry[:, used][file.loose.cells.ravel()], False)


def _every(on_cells: bool, mesh: MeshArrays, file: MeshFile | None) -> Sites:
    """All cells or all nodes, with their own numbers as entries."""
    if file is not None:
        count = file.contents.element_count if on_cells else len(file.contents.points)
        return on_file(file, Field(on_cells, np.arange(float(count))))
    points = mesh.centres if on_cells else mesh.points
    spread = _picking(np.arange(len(points)) if on_cells else mesh.cells, len(points))
    return Sites(np.arange(float(len(points))), points, spread, on_cells)


def in_order(name: str, rows: Floats, mesh: MeshArrays, file: MeshFile | None, kind: str) -> Sites:
    """Rows in the order of the nodes or of the cells, whichever their number fits.

    Args:
        name: What messages call the input.
        rows: The numbers of the rows, in that order.
        mesh: The whole mesh, in its input order, which counts if it has no file.
        file: The file that the mesh was read from.
        kind: "nodes" or "cells" if the input says which, and else "either".
    """
    different = np.arange(len(mesh.cells)) if file is None else np.unique(file.origins)
    nodes, cells = len(mesh.points if file is None else file.contents.points), len(different)
    if len(rows) == nodes == cells and kind == "either":
        raise InputError(
            f"{name} is ambiguous: the mesh has {nodes} nodes and as many cells; "
            "add coordinate columns"
        )
    if len(rows) == nodes and kind != "cells":
        every = _every(False, mesh, file)
        return every._replace(entries=rows[every.entries.astype(int)])
    if file is None:
        if len(rows) == cells and kind != "nodes":
            return _every(True, mesh, None)._replace(entries=rows)
        raise InputError(
            f"{name} has {len(rows)} values, but the mesh has {nodes} nodes and {cells} cells, and "
            "pixels need an axis for each coordinate. For values in the order of a mesh file, "
            "solve on that file; or add coordinate columns"
        )
    count = file.contents.element_count
    for elements in (file.elements, different, np.arange(count)) if kind != "nodes" else ():
        if len(rows) == len(elements):
            spread = np.full(count, np.nan)
            spread[elements] = rows
            return on_file(file, Field(True, spread))
    raise InputError(
        f"{name} has {len(rows)} values, but {file.path} has {nodes} nodes and {cells} cells"
    )


def by_numbers(
    name: str, numbers: Integers, mesh: MeshArrays, file: MeshFile | None, kind: str
) -> Sites:
    """Rows that carry the numbers of their nodes or cells.

    Args:
        name: What messages call the input.
        numbers: One for each row, all different. If the mesh has none, they count from 0 or 1.
        mesh: The whole mesh, in its input order.
        file: The file that the mesh was read from.
        kind: What the column's name says is numbered, as `numbering_of` gives it.
    """
    tags = (file.contents.node_numbers, file.contents.element_numbers) if file else (None, None)
    counted, fitting = numbers.min() in (0, 1) and np.ptp(numbers) == len(numbers) - 1, []
    for on_cells, own in zip((False, True), tags, strict=True):
        wanted = kind in ("either", "cells" if on_cells else "nodes")
        if file and wanted and own is not None and np.isin(numbers, own).all():
            rows = np.full(len(own), np.nan)
            rows[rows_of(own, numbers)] = np.arange(len(numbers))
            sites = on_file(file, Field(on_cells, rows))
            fitting += [sites] if np.isfinite(sites.entries).all() else []
    if len(fitting) == 1:
        return fitting[0]
    numbered = tags[kind == "cells"] is not None
    if fitting or not counted or (numbered and kind in ("nodes", "cells") and numbers.min() == 1):
        cause = (
            "could be those of the nodes or" if fitting else "are not all those of the nodes or the"
        )
        raise InputError(
            f"{name}: its numbers {cause} cells of {file.path if file else 'the mesh'}; name the "
            "column node or cell"
        )
    rows = np.argsort(numbers).astype(np.float64)
    return in_order(name, rows, mesh, file, "either" if kind == "rows" else kind)


def at_points(tree: KDTree, mesh: MeshArrays, file: MeshFile | None) -> Sites | None:
    """The tree's points at all nodes, or else at all cells' centres; None if it lacks some."""
    for on_cells in (False, True):
        every = _every(on_cells, mesh, file)
        if tree.n >= max(len(np.unique(every.points, axis=0)), 2):
            distance, rows = tree.query(every.points, k=2)
            if (distance[:, 0] <= PRINTED * distance[:, 1]).all():
                return every._replace(entries=rows[:, 0].astype(np.float64))
    return None


def roughness(values: Floats, on_cells: bool, mesh: MeshArrays) -> float:
    """How much the values of neighbouring nodes or cells differ, in all."""
    if not on_cells:
        return float(np.ptp(values[mesh.cells], axis=1).sum())
    corners = np.repeat(values, mesh.cells.shape[1])
    means = np.bincount(mesh.cells.ravel(), corners) / np.bincount(mesh.cells.ravel())
    return float(np.abs(means[mesh.cells.ravel()] - corners).sum())
