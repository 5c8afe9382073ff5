"""Writing a mesh for other tools."""

import contextlib
import io
from pathlib import Path

import meshio
import numpy as np

from feuot.errors import InputError, refusing
from feuot.mesh import reference
from feuot.mesh.files.contents import vtk_order
from feuot.mesh.gmsh_api import gmsh_model, gmsh_node_coordinates
from feuot.mesh.mesh_arrays import MeshArrays
from feuot.runtime.arrays import pad_to_3d

_NAMES = {
    "interval": ("line", "Line"),
    "triangle": ("triangle", "Triangle"),
    "quadrilateral": ("quad", "Quadrangle"),
    "tetrahedron": ("tetra", "Tetrahedron"),
    "hexahedron": ("hexahedron", "Hexahedron"),
}
_HOLDS = {".stl": ["triangle"], ".off": ["triangle"]}
_HOLDS |= {".obj": ["triangle", "quad"], ".ply": ["triangle", "quad"]}


def _as_meshio(mesh: MeshArrays) -> meshio.Mesh:
    """Straight or quadratic cells in meshio's form."""
    nodes = vtk_order(mesh.cell, mesh.order)
    kind = _NAMES[mesh.cell][0] + (str(len(nodes)) if mesh.order > 1 else "")
    return meshio.Mesh(pad_to_3d(mesh.points), [(kind, mesh.cells[:, nodes])])


def _write_msh(mesh: MeshArrays, path: Path) -> None:
    with gmsh_model({"Mesh.MshFileVersion": 4.1, "Mesh.Binary": 0}) as gmsh:
        kind = gmsh.model.mesh.getElementType(_NAMES[mesh.cell][1], mesh.order)
        xi = gmsh_node_coordinates(kind, mesh.cell)
        nodes = reference.nearest_nodes(mesh.cell, mesh.order, xi)
        entity = gmsh.model.addDiscreteEntity(mesh.dimension)
        tags = np.arange(1, len(mesh.points) + 1)
        gmsh.model.mesh.addNodes(mesh.dimension, entity, tags, pad_to_3d(mesh.points).ravel())
        gmsh.model.mesh.addElementsByType(entity, kind, [], mesh.cells[:, nodes].ravel() + 1)
        gmsh.model.addPhysicalGroup(mesh.dimension, [entity])
        gmsh.write(str(path))
    with path.open("rb") as file:  # gmsh does not notice a full disk
        file.seek(max(path.stat().st_size - 20, 0))
        if not file.read().rstrip().endswith(b"$EndElements"):
            raise OSError("it was cut short; the disk may be full")


def files_of(path: Path) -> list[Path]:
    """The files that a mesh of this name consists of; refuses an unknown format."""
    suffix = path.suffix.lower()
    if suffix not in meshio.extension_to_filetypes or suffix == ".svg":
        raise InputError(f"{path}: cannot write this format; try .msh, .xdmf or .vtu")
    return [path, *([path.with_suffix(".h5")] if suffix in (".xdmf", ".xmf") else [])]


def write_mesh(mesh: MeshArrays, path: Path) -> None:
    """The ending of `path` chooses the format."""
    suffix, mesh = path.suffix.lower(), mesh.oriented()
    with refusing(f"write {path.name}"), contextlib.redirect_stderr(io.StringIO()):
        if suffix == ".msh":
            _write_msh(mesh, path)
            return
        converted = _as_meshio(mesh) if mesh.order <= 2 else None
        kind = converted and converted.cells[0].type
        if converted is None or kind not in _HOLDS.get(suffix, [kind]):
            raise ValueError("the format cannot hold these cells; use .msh")
        converted.write(path)
