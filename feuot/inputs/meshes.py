"""One way in for every kind of mesh."""

import difflib
import os
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np
from dolfinx.mesh import Mesh
from mpi4py import MPI
from numpy.typing import ArrayLike

from feuot.errors import InputError
from feuot.geometry import reference
from feuot.geometry.distribution import cell_keys, distribute, local_arrays, node_keys
from feuot.geometry.survey import check_cells, is_convex, survey
from feuot.inputs import shapes
from feuot.inputs.shape_meshing import distributed_shape
from feuot.runtime import checks
from feuot.runtime.arrays import Floats
from feuot.runtime.notes import record, warn
from feuot.runtime.ranks import Comm, fail_together, from_root, only_on_root

if TYPE_CHECKING:
    from feuot.inputs.mesh_files.cleaning import MeshFile

type MeshSpec = Mesh | str | os.PathLike[str] | ArrayLike


@dataclass(frozen=True)
class MeshFacts:
    """What is known of a mesh for as long as its coordinates stay as they are.

    Attributes:
        checksum: Of this rank's coordinates.
        convex: Whether it is flat and convex.
        shape: The shape that it was made for.
        h: Its edge length, if it covers that shape evenly.
    """

    checksum: int
    convex: bool
    shape: shapes.Shape | None = None
    h: float | None = None


_facts: WeakKeyDictionary[Mesh, MeshFacts] = WeakKeyDictionary()
_files: "WeakKeyDictionary[Mesh, MeshFile]" = WeakKeyDictionary()
_notes: WeakKeyDictionary[Mesh, list[str]] = WeakKeyDictionary()


def declare(
    mesh: Mesh, convex: bool, shape: shapes.Shape | None = None, h: float | None = None
) -> None:
    """Record what is known of a sound mesh."""
    _facts[mesh] = MeshFacts(zlib.crc32(mesh.geometry.x), convex, shape, h)


def as_shape(spec: MeshSpec) -> shapes.Shape | None:
    """The built-in shape that `spec` names, if it is not a mesh or a file."""
    if isinstance(spec, str) and shapes.is_shape(spec):
        return shapes.parse_shape(spec)
    return None if isinstance(spec, Mesh | str | os.PathLike) else shapes.polygon(spec)


def comm_of(spec: MeshSpec, comm: Comm | None) -> Comm:
    """The ranks that solve on this mesh."""
    return spec.comm if isinstance(spec, Mesh) else MPI.COMM_WORLD if comm is None else comm


def read_file(path: Path, h: float | None, degree: int) -> "MeshFile":
    """Read a mesh file, cutting simplices up for a degree above 1. Not collective."""
    from feuot.inputs.mesh_files.cleaning import read_mesh_file  # meshio is slow to import

    if not path.suffix and not path.exists():
        close = difflib.get_close_matches(str(path), shapes.USAGE.split(", "), 1)
        hint = f"did you mean {close[0]!r}?" if close else f"the shapes are {shapes.USAGE}"
        raise InputError(f"the mesh {str(path)!r} is neither a file nor a shape; {hint}")
    file = read_mesh_file(path, h)
    return file.in_tensor_cells() if degree > 1 else file


def mesh_of_shape(shape: shapes.Shape, h: float | None, degree: int, comm: Comm) -> Mesh:
    """Collective."""
    size = h or shape.default_h(degree)
    mesh = distributed_shape(shape, size, degree, comm)
    declare(mesh, shape.is_convex, shape, size)
    return mesh


def open_mesh(spec: MeshSpec, h: float | None, degree: int, comm: Comm | None) -> Mesh:
    """A checked DOLFINx mesh. Collective."""
    comm = comm_of(spec, comm)
    degree = checks.degree(degree)
    h = None if h is None else checks.number("h", h, above=0)
    if shape := as_shape(spec):
        return mesh_of_shape(shape, h, degree, comm)
    if h is not None and not str(spec).lower().endswith(".geo"):
        message = "h has no effect: it applies to shapes and .geo files, not to a finished mesh"
        warn(message)
    if isinstance(spec, Mesh):
        if spec.geometry.x.dtype != np.float64:
            raise InputError("the mesh has float32 coordinates; create it with dtype=np.float64")
        if len(spec.geometry.cmaps) > 1 or spec.topology.cell_name() not in reference.DIMENSION:
            raise InputError("the mesh must be of one cell type, and not of prisms or pyramids")
        facts_of(spec)
        record(*_notes.get(spec, ()))
        return spec
    path = Path(str(spec))
    file = only_on_root(comm, lambda: read_file(path, h, degree))
    mesh = distribute(comm, None if file is None else file.mesh)
    convex, _notes[mesh] = comm.bcast(None if file is None else (file.convex, file.contents.notes))
    declare(mesh, convex)
    for note in _notes[mesh]:
        warn(note)
    if file is not None:
        _files[mesh] = file
    return mesh


def facts_of(mesh: Mesh) -> MeshFacts:
    """Checks a mesh that is new, or whose coordinates were changed; refuses an unsound one.

    Collective.
    """
    known = mesh in _facts and _facts[mesh].checksum == zlib.crc32(mesh.geometry.x)
    if mesh.comm.allreduce(not known):
        cells, boundary = local_arrays(mesh), _checked_boundary(mesh)
        declare(mesh, from_root(mesh.comm, lambda: is_convex(cells, boundary)))
    return _facts[mesh]


def _checked_boundary(mesh: Mesh, manifold: bool = False) -> Floats:
    """Refuses an unsound mesh. Rank 0 gets the corners of all boundary facets."""
    comm, cells, keys = mesh.comm, local_arrays(mesh), cell_keys(mesh)
    with fail_together(comm):
        check_cells(cells, keys)
    found = survey(cells, comm, node_keys(mesh))
    found.require_one_piece()
    if manifold and found.branches:
        raise InputError("the mesh branches")
    corners = cells.points[found.boundary]
    return np.concatenate(comm.gather(corners) or [corners[:0]])


def file_of(mesh: Mesh) -> "MeshFile | None":
    """On rank 0, the file that the mesh was read from."""
    return _files.get(mesh)
