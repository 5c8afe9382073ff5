"""A mesh file as it stands, before anything is cleaned."""

from dataclasses import dataclass, field
from functools import cache

import basix
import numpy as np
from dolfinx import cpp

from feuot.geometry import reference
from feuot.runtime.arrays import Floats, Integers

_FAMILIES = {
    "vertex": ("point", 0),
    "line": ("interval", 1),
    "vtk_lagrange_curve": ("interval", 1),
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
        nodes: Rows of `Contents.points`, in VTK's order unless `gmsh_type` is set.
        gmsh_type: gmsh's number of the type, if the nodes are in its order.
    """

    kind: str
    nodes: Integers
    gmsh_type: int | None = None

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


@dataclass
class Contents:
    """Nodes and elements in the file's order; each field has one entry for each time step."""

    points: Floats
    blocks: list[Block]
    fields: dict[str, list[Field]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def same_mesh(self, other: "Contents") -> bool:
        """Whether both have the same nodes and elements in the same order."""
        mine, theirs = ([c.points, *(block.nodes for block in c.blocks)] for c in (self, other))
        return len(mine) == len(theirs) and all(map(np.array_equal, mine, theirs))


@cache
def vtk_places(cell: str, order: int) -> Floats:
    """Where the nodes of a complete cell lie, in VTK's order."""
    nodes = np.asarray(reference.lagrange(cell, order).points)
    permutation = cpp.io.perm_vtk(cpp.mesh.to_type(basix.CellType[cell].name), len(nodes))
    return np.asarray(nodes[np.argsort(permutation)])
