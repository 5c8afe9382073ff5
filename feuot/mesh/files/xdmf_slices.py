"""XDMF meshes and fields of which each rank reads its own slice of the HDF5 file.

That serves plain files: one sound piece of one cell type. All others are left to `xdmf.py` on rank
0, which also finds the words for whatever is wrong with a file. All functions are collective.
"""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from feuot.errors import InputError
from feuot.mesh import reference
from feuot.mesh.distribution import cell_keys, from_local_ranges, local_arrays
from feuot.mesh.files.cleaning import varying_axes
from feuot.mesh.files.contents import Block, vtk_order
from feuot.mesh.files.reading import reading
from feuot.mesh.files.selectors import choose_step
from feuot.mesh.files.xdmf import LAST, Dataset, Document, cell_kind
from feuot.mesh.mesh_arrays import MeshArrays
from feuot.mesh.subdivision import into_tensor_cells
from feuot.runtime import notes
from feuot.runtime.arrays import Floats, Integers
from feuot.runtime.ranks import Comm, bounds, fail_together, fetch, from_root, share


@dataclass(frozen=True)
class PlainMesh:
    """The datasets of a mesh's points and cells, and the type and order of those cells."""

    points: Dataset
    cells: Dataset
    cell: str
    order: int

    def local_cells(self, comm: Comm) -> Integers:
        """This rank's slice, with the nodes in Basix's order."""
        nodes = vtk_order(self.cell, self.order)
        return _local_range(comm, self.cells)[:, np.argsort(nodes)].astype(np.int64)


def _local_range(comm: Comm, dataset: Dataset) -> NDArray[Any]:
    with fail_together(comm), reading(dataset.file), dataset.open() as file:
        return np.asarray(file[dataset.name][share(comm, len(file[dataset.name]))])


def _shape(dataset: Dataset) -> tuple[int, ...]:
    with dataset.open() as file:
        return tuple(file[dataset.name].shape)


def _plain(document: Document, step: int) -> PlainMesh | None:
    grids = document.grids(step)
    kinds = [cell_kind(grid.topology) for grid in grids]
    families = [Block(kind, np.zeros((0, 0), int)).family for kind, _ in kinds]
    top = max(dimension for _, dimension in families)
    parts = zip(grids, families, kinds, strict=True)
    (cell, width, points, cells), *others = {
        (family, width, document.dataset(grid.geometry), document.dataset(grid.topology))
        for grid, (family, dimension), (_, width) in parts
        if dimension == top
    }
    if others or not (points and cells) or any(int(g.topology.get("BaseOffset", 0)) for g in grids):
        return None
    order = {reference.lagrange(cell, k).dim: k for k in (1, 2)}[width]
    fits = _shape(cells)[1:] == (width,) and _shape(points)[1:] in ((2,), (3,))
    return PlainMesh(points, cells, cell, order) if fits and 1 < top <= _shape(points)[1] else None


def plain_mesh(path: Path, comm: Comm) -> PlainMesh | None:
    """The datasets of a file's mesh, or None unless the file may be plain."""

    def look() -> PlainMesh | None:
        with suppress(Exception):
            return _plain(Document(path), LAST)
        return None

    return from_root(comm, look)


def read_mesh(plain: PlainMesh, comm: Comm) -> tuple[Mesh, Integers]:
    """The unchecked mesh, and the axes that it keeps. Raises InputError if it needs cleaning."""
    points, cells = _local_range(comm, plain.points).astype(np.float64), plain.local_cells(comm)
    count, ordered = comm.allreduce(len(points)), np.sort(cells, axis=1)
    sound = np.isfinite(points).all() and (np.diff(ordered, prepend=-1, append=count) > 0).all()
    if comm.allreduce(not sound) or comm.allreduce(len(cells)) == 0:
        raise InputError("its numbers are not those of a mesh")
    axes = varying_axes(bounds(comm, points), reference.DIMENSION[plain.cell])
    part = MeshArrays(np.ascontiguousarray(points[:, axes]), cells, plain.cell, plain.order)
    mesh = from_local_ranges(comm, part)
    if mesh.geometry.index_map().size_global != count:
        raise InputError("it has unused nodes")
    return mesh, axes


def read_field(path: Path, request: str, plain: PlainMesh, mesh: Mesh) -> Floats | None:
    """Read a field in slices, if it belongs to the mesh that was read from `plain`.

    Args:
        path: The file.
        request: What followed the colon in FILE:NAME, if anything.
        plain: The datasets that the mesh was read from.
        mesh: The mesh.

    Returns:
        The values at the nodes of each owned cell, or None if the field is on another mesh.
    """
    comm = mesh.comm

    def look() -> tuple[PlainMesh, Dataset, bool] | None:
        with suppress(Exception):
            document = Document(path)
            name, (step, on_cells) = choose_step(str(path), request, document.series())
            (grid,) = (grid for grid in document.grids(step) if name in grid.attributes)
            own, values = _plain(document, step), document.dataset(grid.attributes[name])
            if own and values and document.dataset(grid.topology) == own.cells:
                size = _shape(own.cells if on_cells else own.points)[0]
                if _shape(values) in ((size,), (size, 1)):
                    return own, values, on_cells
        return None

    with notes.holding() as held:
        found = comm.bcast(notes.on_root_with_warnings(comm, look))
    if found is None:
        return None
    own, dataset, on_cells = found
    for first, second in ((own.points, plain.points), (own.cells, plain.cells)):
        if first != second:
            same = np.array_equal(_local_range(comm, first), _local_range(comm, second))
            if comm.allreduce(not same):
                return None
    notes.release(held)
    cells, children = local_arrays(mesh), reference.vertices(plain.cell)[None]
    if cells.cell != plain.cell:
        children = into_tensor_cells(plain.cell).children
    parents, siblings = np.divmod(cell_keys(mesh), len(children))
    nodes = np.asarray(cells.element.points)
    xi = reference.in_children(children, cells.cell, nodes).reshape(-1, cells.dimension)
    tables = reference.basis(reference.lagrange(plain.cell, plain.order), xi)
    rows = parents[:, None] if on_cells else fetch(comm, plain.local_cells(comm), parents)
    values = fetch(comm, _local_range(comm, dataset).ravel().astype(np.float64), rows)
    if on_cells:
        return np.repeat(values, len(nodes), axis=1)
    if len(children) == 1:
        return values
    by_child = (values @ tables.T).reshape(-1, len(children), len(nodes))
    return by_child[np.arange(len(rows)), siblings]
