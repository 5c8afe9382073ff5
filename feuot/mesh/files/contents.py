"""A mesh file as it stands, before anything is cleaned."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import dolfinx.mesh
import numpy as np
from dolfinx import cpp

from feuot.errors import InputError
from feuot.mesh import reference
from feuot.runtime.arrays import Floats, Integers, pad_to_3d

_FAMILIES = {
    "vertex": ("point", 0),
    "line": ("interval", 1),
    "vtk_lagrange_curve": ("interval", 1),
    "polyline": ("polyline", 1),
    "strip": ("strip", 2),
    "triangle": ("triangle", 2),
    "quad": ("quadrilateral", 2),
    "quadrilateral": ("quadrilateral", 2),
    "polygon": ("polygon", 2),
    "tetra": ("tetrahedron", 3),
    "tetrahedron": ("tetrahedron", 3),
    "hexahedron": ("hexahedron", 3),
}


@dataclass(frozen=True)
class Block:
    """Elements of one type.

    Attributes:
        kind: meshio's name of the type, such as "triangle6".
        nodes: Rows of `Contents.points`, in VTK's order unless one of the next two is set.
        gmsh_type: gmsh's number of the type, if the nodes are in its order.
        xi: Where the nodes lie in the reference cell.
    """

    kind: str
    nodes: Integers
    gmsh_type: int | None = None
    xi: Floats | None = None

    @property
    def family(self) -> tuple[str, int]:
        """The reference cell and its dimension. Unknown kinds count as solids."""
        name = self.kind.lower().rstrip("0123456789")
        return _FAMILIES.get(name) or _FAMILIES.get(name.removeprefix("vtk_lagrange_"), (name, 3))


@dataclass(frozen=True)
class Field:
    """Values for all of a file's nodes, or for all its elements; NaN where it gives none."""

    on_cells: bool
    values: Floats


@dataclass(frozen=True)
class LazyField:
    """A time step that is read when it is asked for; its mesh may be another."""

    on_cells: bool
    read: Callable[[], tuple["Contents", Field]]


@dataclass
class Contents:
    """Nodes and elements in the file's order.

    Attributes:
        fields: By name, one entry for each time step.
        node_numbers: What the file calls its nodes, if it numbers them.
        element_numbers: What it calls its elements, if it numbers them.
        order: For each row of the blocks, its place among the file's elements, if they were sorted.
        identities: Equal for nodes that pieces of the file share, if it says so.
    """

    points: Floats
    blocks: list[Block]
    fields: dict[str, list[Field | LazyField]] = field(default_factory=dict)
    node_numbers: Integers | None = None
    element_numbers: Integers | None = None
    order: Integers | None = None
    identities: Integers | None = None

    @property
    def element_count(self) -> int:
        """The number of elements, of any dimension."""
        return sum(len(block.nodes) for block in self.blocks)

    @property
    def positions(self) -> Integers:
        """The position of each row of the blocks among the file's elements."""
        return np.arange(self.element_count) if self.order is None else self.order

    def same_mesh(self, other: "Contents") -> bool:
        """Whether both have the same nodes and elements in the same order."""
        mine, theirs = (
            [c.points, c.positions, *(b.nodes for b in c.blocks)] for c in (self, other)
        )
        return len(mine) == len(theirs) and all(map(np.array_equal, mine, theirs))


def polygons(faces: Sequence[Sequence[int]], points: Floats) -> Contents:
    """The contents of a file of faces, each a list of corners."""
    sizes = np.array([len(face) for face in faces], np.int64)
    groups = {n: [face for face in faces if len(face) == n] for n in np.unique(sizes).tolist()}
    kinds = {3: "triangle", 4: "quad"}
    blocks = [Block(kinds.get(n, "polygon"), np.array(rows)) for n, rows in groups.items()]
    return Contents(points, blocks, order=np.argsort(sizes, kind="stable"))


def merge_pieces(pieces: Sequence[Contents]) -> Contents:
    """One after the other. Equal nodes and equal elements are shared; each field has one step."""
    if len(pieces) == 1:
        return pieces[0]
    clouds: list[Contents] = []
    meshes: list[Contents] = []
    starts, blocks, order = [], [], list[Integers]()
    for piece in pieces:
        same_points = [np.array_equal(other.points, piece.points) for other in clouds]
        cloud = [*same_points, True].index(True)
        mesh = [*map(piece.same_mesh, meshes), True].index(True)
        node = sum(len(other.points) for other in clouds[:cloud])
        element = sum(other.element_count for other in meshes[:mesh])
        if cloud == len(clouds):
            clouds.append(piece)
        if mesh == len(meshes):
            meshes.append(piece)
            blocks += [replace(block, nodes=block.nodes + node) for block in piece.blocks]
            order.append(element + piece.positions)
        starts.append((node, element))
    points = np.vstack([pad_to_3d(cloud.points) for cloud in clouds])
    whole = Contents(points, blocks, order=np.concatenate(order))
    if all(cloud.identities is not None for cloud in clouds):
        whole.identities = np.concatenate([np.asarray(cloud.identities) for cloud in clouds])
    for piece, start in zip(pieces, starts, strict=True):
        for name, (part, *_) in piece.fields.items():
            assert isinstance(part, Field)
            size = whole.element_count if part.on_cells else len(points)
            count = piece.element_count if part.on_cells else len(piece.points)
            if count == 0 or part.values.size % count:
                continue
            rows = part.values.reshape(count, -1)
            empty = Field(part.on_cells, np.full((size, rows.shape[1]), np.nan))
            (target,) = whole.fields.setdefault(name, [empty])
            if isinstance(target, Field) and target.values.shape == empty.values.shape:
                target.values[start[part.on_cells] :][:count] = rows
    return whole


def with_series(
    contents: Contents,
    series: dict[str, list[tuple[int, bool]]],
    read: Callable[[int, str], Contents],
) -> Contents:
    """Give the contents fields whose time steps are read only when they are asked for.

    Args:
        contents: The mesh at the last step; it is changed and returned.
        series: For each field: its steps, and whether it is on the cells.
        read: Reads the contents at one step, with one field.
    """

    def one(step: int, name: str) -> tuple[Contents, Field]:
        other = read(step, name)
        if not isinstance(found := other.fields.get(name, [None])[0], Field):
            raise InputError(f"its field {name} has no values for the mesh at that time")
        return other, found

    contents.fields = {
        name: [LazyField(on_cells, partial(one, step, name)) for step, on_cells in steps]
        for name, steps in series.items()
    }
    return contents


def rows_of(numbers: Integers, wanted: Integers) -> Integers:
    """The row of each wanted number among `numbers`; raises ValueError if one is not there."""
    order = np.argsort(numbers, kind="stable")
    rows = order[np.minimum(np.searchsorted(numbers, wanted, sorter=order), len(numbers) - 1)]
    if (missing := numbers[rows] != wanted).any():
        raise ValueError(f"it refers to node or element {wanted[missing][0]}, which it lacks")
    return np.asarray(rows)


def vtk_order(cell: str, order: int) -> Integers:
    """Basix's number of each node of a complete cell, in VTK's order."""
    count = reference.lagrange(cell, order).dim
    return np.argsort(cpp.io.perm_vtk(dolfinx.mesh.to_type(cell), count))


@dataclass(frozen=True)
class MeshField:
    """One step of a field of a mesh file, with all that the file holds."""

    name: str
    path: Path
    contents: Contents
    field: Field
    left_out: tuple[str, ...]
