"""One VTU file of compressed arrays, into which each rank writes its own range of rows."""

import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from feuot.fem.space import NodalSpace
from feuot.io import atomic
from feuot.io.linear_cells import linear_cells
from feuot.runtime.arrays import Floats, runs
from feuot.runtime.ranks import Comm, fail_together, joined, only_on_root

LARGE = 20_000
"""With more nodes, fields keep five digits of each value and of their range, and no more."""

SPARE_BITS = 7
"""The bits of a number in single precision that five digits do not need."""

BLOCK = 2**18
"""The bytes that are compressed together."""

# VTK's number of each type, and its order of Basix's corners.
_CELLS = {
    "interval": (3, [0, 1]),
    "triangle": (5, [0, 1, 2]),
    "quadrilateral": (9, [0, 1, 3, 2]),
    "tetrahedron": (10, [0, 1, 2, 3]),
    "hexahedron": (12, [0, 1, 3, 2, 4, 5, 7, 6]),
}
_TYPES = {"f": "Float", "i": "Int", "u": "UInt"}


class _Packed(NamedTuple):
    """An array in VTK's compressed form.

    Attributes:
        attributes: Its type and shape, as XML.
        header: The number of its blocks, and their sizes before and after compression.
        blocks: This rank's blocks.
        start: Where those begin, counted from the header's first byte.
        size: The bytes of the header and of all ranks' blocks.
    """

    attributes: str
    header: bytes
    blocks: NDArray[np.uint8]
    start: int
    size: int


def _packed(comm: Comm, rows: NDArray[Any], level: int = 1) -> _Packed:
    """Compress the ranks' consecutive rows; each takes the blocks that begin in its own."""
    from imagecodecs import deflate_encode  # writes zlib's format, several times as fast

    own = np.ascontiguousarray(rows).reshape(-1).view(np.uint8)
    held = np.cumsum([0, *comm.allgather(len(own))])
    due = np.minimum(-(-held // BLOCK) * BLOCK, held[-1])
    if comm.size > 1:
        mine = slice(comm.rank, comm.rank + 2)
        going, coming = np.diff(np.clip(due, *held[mine])), np.diff(np.clip(held, *due[mine]))
        given, own = own, np.empty(coming.sum(), np.uint8)
        comm.Alltoallv([given, going], [own, coming])
    blocks = [deflate_encode(own[run], level=level) for run in runs(len(own), BLOCK)]
    sizes = joined(comm, np.array([len(block) for block in blocks], np.int64))
    header = np.array([len(sizes), BLOCK, (held[-1] - 1) % BLOCK + 1, *sizes], np.uint64).tobytes()
    start = len(header) + int(sizes[: -(-due[comm.rank] // BLOCK)].sum())
    kind = f'type="{_TYPES[rows.dtype.kind]}{8 * rows.itemsize}"'
    kind += ' NumberOfComponents="3"' if rows.ndim == 2 else ""
    content = np.frombuffer(b"".join(blocks), np.uint8)
    return _Packed(kind, header, content, start, len(header) + int(sizes.sum()))


class VtuWriter:
    """Writes fields of one space, in an order that no partition changes. All is collective."""

    def __init__(self, space: NodalSpace) -> None:
        """Compress the mesh, which every file repeats."""
        self._space, comm, cells = space, space.comm, linear_cells(space)
        kind, order = _CELLS[cells.cell]
        children = space.degree**cells.dimension
        self._count = space.cell_order.size * children
        whole = np.int32 if self._count * len(order) < 2**31 else np.int64
        numbers = space.with_ghosts(space.node_order.numbers.astype(np.float64)).astype(whole)
        rows = numbers.take(cells.cells.take(order, axis=1)).reshape(-1, children * len(order))
        own = space.cell_order.own
        offsets = np.arange(own.start * children + 1, own.stop * children + 1) * len(order)
        finest = comm.allreduce(cells.volumes.min(initial=np.inf), MPI.MIN) ** (1 / cells.dimension)
        self._grid = {
            "Points": {"points": self._stored(space.points, 1e-3 * finest)},
            "Cells": {
                "connectivity": _packed(comm, space.cell_order.local_range(rows).ravel()),
                "offsets": _packed(comm, offsets.astype(whole), level=6),
                "types": _packed(comm, np.full(len(offsets), kind, np.uint8)),
            },
        }

    def _stored(self, values: Floats, resolution: float | None = None) -> _Packed:
        """A nodal field, rounded on a large mesh as far as a `resolution` or five digits allow."""
        space, rows = self._space, values
        if space.global_size > LARGE:
            high = space.comm.allreduce(values.max(initial=-np.inf), MPI.MAX)
            low = space.comm.allreduce(values.min(initial=np.inf), MPI.MIN)
            size, allowed = max(high, -low), resolution or 1e-5 * (high - low)
            if 1e-30 < size < 1e30 and 2.0**-24 * size < allowed:
                rows = values.astype(np.float32)
                if 2.0 ** (SPARE_BITS - 24) * size < allowed and resolution is None:
                    bits = rows.view(np.uint32)
                    bits += 2 ** (SPARE_BITS - 1)
                    bits &= 2**32 - 2**SPARE_BITS
        rows = space.node_order.local_range(rows)
        if rows.ndim == 2 and rows.shape[1] < 3:
            rows = np.column_stack([*rows.T, *[np.zeros_like(rows[:, 0])] * (3 - rows.shape[1])])
        return _packed(space.comm, rows)

    def write(self, folder: Path, name: str, fields: dict[str, Floats]) -> None:
        """Scalars and vectors at the owned nodes; `name` may lie in a subfolder."""
        comm, path, nodes = self._space.comm, folder / name, self._space.global_size
        groups = self._grid | {"PointData": {name: self._stored(v) for name, v in fields.items()}}
        arrays = [array for group in groups.values() for array in group.values()]
        starts = np.cumsum([0, *(array.size for array in arrays)])
        offsets, lines = iter(starts), []
        for tag, group in groups.items():
            listed = [_line(name, array, next(offsets)) for name, array in group.items()]
            lines += [f"<{tag}>", *listed, f"</{tag}>"]
        head = "\n".join(
            [
                '<?xml version="1.0"?>',
                '<VTKFile type="UnstructuredGrid" version="1.0" header_type="UInt64" '
                f'byte_order="{sys.byteorder.title()}Endian" compressor="vtkZLibDataCompressor">',
                "<UnstructuredGrid>",
                f'<Piece NumberOfPoints="{nodes}" NumberOfCells="{self._count}">',
                *lines,
                '</Piece>\n</UnstructuredGrid>\n<AppendedData encoding="raw">\n_',
            ]
        ).encode()

        def lay_out() -> None:
            with atomic.writing(path), staged.open("wb") as file:
                file.write(head)
                for start, array in zip(starts, arrays, strict=False):
                    file.seek(len(head) + start)
                    file.write(array.header)
                file.seek(len(head) + starts[-1])
                file.write(b"\n</AppendedData>\n</VTKFile>\n")

        with atomic.creating(path, comm, folder=folder) as staged:
            only_on_root(comm, lay_out)
            with fail_together(comm), atomic.patching(staged, path) as put:
                for start, array in zip(starts, arrays, strict=False):
                    put(len(head) + start + array.start, array.blocks)


def _line(name: str, array: _Packed, offset: int) -> str:
    return f'<DataArray Name="{name}" {array.attributes} format="appended" offset="{offset}"/>'
