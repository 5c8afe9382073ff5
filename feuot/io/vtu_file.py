"""One VTU file of raw binary arrays, into which each rank writes its own range of rows."""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from feuot.fem.space import NodalSpace
from feuot.io import atomic
from feuot.io.linear_cells import linear_cells
from feuot.runtime.arrays import Floats, pad_to_3d
from feuot.runtime.ranks import fail_together, only_on_root

LARGE = 20_000
"""With more nodes, arrays are in single precision if that keeps five digits of their range."""

# VTK's number of each type, and its order of Basix's corners.
_CELLS = {
    "interval": (3, [0, 1]),
    "triangle": (5, [0, 1, 2]),
    "quadrilateral": (9, [0, 1, 3, 2]),
    "tetrahedron": (10, [0, 1, 2, 3]),
    "hexahedron": (12, [0, 1, 3, 2, 4, 5, 7, 6]),
}
_TYPES = {"f": "Float", "i": "Int", "u": "UInt"}


class VtuWriter:
    """Writes fields of one space, in an order that no partition changes. All is collective."""

    def __init__(self, space: NodalSpace) -> None:
        self._space, comm, cells = space, space.comm, linear_cells(space)
        kind, order = _CELLS[cells.cell]
        rows = space.with_ghosts(space.node_order.numbers.astype(np.float64))[cells.cells[:, order]]
        children = space.degree**cells.dimension
        rows = space.cell_order.local_range(rows.reshape(-1, children * len(order)))
        self._count = space.cell_order.size * children
        whole = np.int32 if self._count * len(order) < 2**31 else np.int64
        own = space.cell_order.own
        numbers = np.arange(own.start * children, own.stop * children)
        finest = comm.allreduce(cells.volumes.min(initial=np.inf), MPI.MIN) ** (1 / cells.dimension)
        self._grid = {
            "Points": {"points": self._stored(space.points, 1e-3 * finest)},
            "Cells": {
                "connectivity": rows.astype(whole).ravel(),
                "offsets": ((numbers + 1) * len(order)).astype(whole),
                "types": np.full(len(numbers), kind, np.uint8),
            },
        }

    def _stored(self, values: Floats, resolution: float | None = None) -> NDArray[Any]:
        space, values = self._space, pad_to_3d(values) if values.ndim == 2 else values
        if space.global_size > LARGE:
            high = space.comm.allreduce(values.max(initial=-np.inf), MPI.MAX)
            low = space.comm.allreduce(values.min(initial=np.inf), MPI.MIN)
            size = max(high, -low)
            if 1e-30 < size < 1e30 and 1e-7 * size < (resolution or 1e-5 * (high - low)):
                values = values.astype(np.float32)
        return space.node_order.local_range(values)

    def write(self, folder: Path, name: str, fields: dict[str, Floats]) -> None:
        """Scalars and vectors at the owned nodes; `name` may lie in a subfolder."""
        comm, path, nodes = self._space.comm, folder / name, self._space.global_size
        groups = self._grid | {"PointData": {name: self._stored(v) for name, v in fields.items()}}
        arrays = [array for group in groups.values() for array in group.values()]
        sizes = np.array(comm.allgather([array.nbytes for array in arrays]))
        starts = np.cumsum([0, *(8 + sizes.sum(axis=0))])
        offsets, lines = iter(starts), []
        for tag, group in groups.items():
            listed = [_line(name, array, next(offsets)) for name, array in group.items()]
            lines += [f"<{tag}>", *listed, f"</{tag}>"]
        head = "\n".join(
            [
                '<?xml version="1.0"?>',
                '<VTKFile type="UnstructuredGrid" version="1.0" header_type="UInt64" '
                f'byte_order="{sys.byteorder.title()}Endian">\n<UnstructuredGrid>',
                f'<Piece NumberOfPoints="{nodes}" NumberOfCells="{self._count}">',
                *lines,
                '</Piece>\n</UnstructuredGrid>\n<AppendedData encoding="raw">\n_',
            ]
        ).encode()

        def lay_out() -> None:
            with atomic.writing(path), staged.open("wb") as file:
                file.write(head)
                for start, size in zip(starts, sizes.sum(axis=0), strict=False):
                    file.seek(len(head) + start)
                    file.write(np.uint64(size).tobytes())
                file.seek(len(head) + starts[-1])
                file.write(b"\n</AppendedData>\n</VTKFile>\n")

        with atomic.creating(path, comm, folder=folder) as staged:
            only_on_root(comm, lay_out)
            with fail_together(comm), atomic.patching(staged, path) as put:
                own_starts = starts[:-1] + sizes[: comm.rank].sum(axis=0)
                for start, array in zip(own_starts, arrays, strict=True):
                    put(len(head) + 8 + start, array)


def _line(name: str, array: NDArray[Any], offset: int) -> str:
    components = ' NumberOfComponents="3"' if array.ndim == 2 else ""
    kind = f"{_TYPES[array.dtype.kind]}{8 * array.itemsize}"
    storage = f'format="appended" offset="{offset}"'
    return f'<DataArray type="{kind}" Name="{name}"{components} {storage}/>'
