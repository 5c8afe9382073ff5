"""One way in for every kind of mesh: a shape, a file, or a caller's DOLFINx mesh.

Each comes out checked and distributed. What is known of it, such as its convexity and its file, is
kept beside it for as long as it lives.
"""

import difflib
import os
import zlib
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np
from dolfinx.mesh import Mesh
from mpi4py import MPI
from numpy.typing import ArrayLike

from feuot.errors import InputError
from feuot.mesh import reference, shapes
from feuot.mesh.distribution import cell_keys, distribute, local_arrays, node_keys
from feuot.mesh.shape_meshing import distributed_shape
from feuot.mesh.subdivision import domain_of, into_tensor_cells
from feuot.mesh.validation import check_cells, check_connectivity, is_convex
from feuot.runtime import checks
from feuot.runtime.arrays import Floats, Integers
from feuot.runtime.notes import on_root_with_warnings, record, recording, warn
from feuot.runtime.ranks import Comm, fail_together, from_root

if TYPE_CHECKING:
    from feuot.mesh.files.cleaning import MeshFile
    from feuot.mesh.files.xdmf_slices import PlainMesh

type MeshSpec = Mesh | str | os.PathLike[str] | ArrayLike | shapes.Shape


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


@dataclass
class Origin:
    """The file that a mesh was read from.

    Attributes:
        axes: The columns of its coordinates that the mesh keeps.
        said: The warnings that reading it gave.
        file: On rank 0, all of it, once that has been read.
        plain: Where its arrays are, if it was read in slices.
    """

    path: Path
    degree: int
    axes: Integers
    said: list[str] = field(default_factory=list)
    file: "MeshFile | None" = None
    plain: "PlainMesh | None" = None

    def whole(self) -> "MeshFile":
        """The whole file, which is read now if only slices of it were. Only rank 0 calls this."""
        self.file = self.file or read_file(self.path, None, self.degree)
        return self.file


_facts: WeakKeyDictionary[Mesh, MeshFacts] = WeakKeyDictionary()
_origins: WeakKeyDictionary[Mesh, Origin] = WeakKeyDictionary()


def declare(
    mesh: Mesh, convex: bool, shape: shapes.Shape | None = None, h: float | None = None
) -> None:
    """Record what is known of a sound mesh, so that it is not checked again.

    Args:
        mesh: The mesh.
        convex: Whether it is flat and convex.
        shape: The shape that it was made for, if any.
        h: Its edge length, if it covers that shape evenly.
    """
    _facts[mesh] = MeshFacts(zlib.crc32(mesh.geometry.x), convex, shape, h)


def as_shape(spec: MeshSpec) -> shapes.Shape | None:
    """The built-in shape that `spec` names, if it is not a mesh or a file."""
    if isinstance(spec, shapes.Shape):
        return spec
    if isinstance(spec, str) and shapes.is_shape(spec):
        return shapes.parse_shape(spec)
    return None if isinstance(spec, Mesh | str | os.PathLike) else shapes.polygon(spec)


def dimension_of(spec: MeshSpec) -> int | None:
    """The number of coordinates, unless a file has to be read for it."""
    shape = as_shape(spec)
    return spec.geometry.dim if isinstance(spec, Mesh) else shape.sizes.shape[-1] if shape else None


def comm_of(spec: MeshSpec, comm: Comm | None) -> Comm:
    """The ranks that solve on this mesh."""
    return spec.comm if isinstance(spec, Mesh) else MPI.COMM_WORLD if comm is None else comm


def read_file(path: Path, h: float | None, degree: int, join: bool = False) -> "MeshFile":
    """Read a mesh file, cutting simplices up for a degree above 1. Not collective."""
    from feuot.mesh.files.cleaning import read_mesh_file  # meshio is slow to import

    if str(path) == "grid":
        raise InputError("the mesh grid is the box of a solve's arrays, and cannot be made alone")
    if not path.suffix and not path.exists():
        close = difflib.get_close_matches(str(path), shapes.USAGE.split(", "), 1)
        hint = f"did you mean {close[0]!r}?" if close else f"the shapes are {shapes.USAGE}"
        raise InputError(f"the mesh {str(path)!r} is neither a file nor a shape; {hint}")
    file = read_mesh_file(path, h, join)
    return file.in_tensor_cells() if degree > 1 else file


def mesh_of_shape(shape: shapes.Shape, h: float | None, degree: int, comm: Comm) -> Mesh:
    """Mesh a shape; without `h`, at the default resolution for the degree. Collective."""
    size = h or shape.default_h(degree)
    mesh = distributed_shape(shape, size, degree, comm)
    declare(mesh, shape.is_convex, shape, size)
    return mesh


def open_mesh(
    spec: MeshSpec, h: float | None, degree: int, comm: Comm | None, join: bool = False
) -> Mesh:
    """Make, read or check a mesh. Collective.

    Args:
        spec: A shape, a polygon's corners, a file, or a DOLFINx mesh.
        h: The edge length, for a shape or a `.geo` file.
        degree: The polynomial degree in space.
        comm: The ranks that take part.
        join: Whether all points of a file that coincide become one.
    """
    comm = comm_of(spec, comm)
    degree = checks.degree(degree)
    h = None if h is None else checks.number("h", h, above=0)
    if join and (isinstance(spec, Mesh) or as_shape(spec)):
        warn("join_points has no effect: it applies when a mesh file is read")
    if shape := as_shape(spec):
        return mesh_of_shape(shape, h, degree, comm)
    if h is not None and not str(spec).lower().endswith(".geo"):
        warn("h has no effect: it applies to shapes and .geo files, not to a finished mesh")
    if isinstance(spec, Mesh):
        if spec.geometry.x.dtype != np.float64:
            raise InputError("the mesh has float32 coordinates; create it with dtype=np.float64")
        if len(spec.geometry.cmaps) > 1 or spec.topology.cell_name() not in reference.DIMENSION:
            raise InputError("the mesh must be of one cell type, and not of prisms or pyramids")
        facts_of(spec)
        record(*(_origins[spec].said if spec in _origins else ()))
        return spec
    path = Path(str(spec))
    if path.suffix.lower() in (".xdmf", ".xmf"):
        with suppress(InputError):
            return _in_slices(path, degree, comm)
    with recording([]) as said:
        file = on_root_with_warnings(comm, lambda: read_file(path, h, degree, join))
    mesh = distribute(comm, None if file is None else file.mesh)
    convex, axes = comm.bcast(None if file is None else (file.convex, file.axes))
    declare(mesh, convex)
    _origins[mesh] = Origin(path.resolve(), degree, axes, said, file)
    return mesh


def _in_slices(path: Path, degree: int, comm: Comm) -> Mesh:
    """Raises InputError unless the file is plain."""
    from feuot.mesh.files import joining, xdmf_slices  # meshio is slow to import

    if (plain := xdmf_slices.plain_mesh(path, comm)) is None:
        raise InputError("it is not plain")
    mesh, axes = xdmf_slices.read_mesh(plain, comm)
    (corners, keys), cells = _checked_boundary(mesh, manifold=True), local_arrays(mesh)

    def convex() -> bool:
        first = np.unique(keys, return_index=True)[1]
        near = joining.spacings(corners)[first // keys.shape[1]]
        if len(joining.coincident(corners.reshape(-1, len(axes))[first], near)):
            raise InputError("it has a slit")
        return is_convex(cells, corners)

    declare(mesh, from_root(comm, convex))
    if degree > 1 and not reference.is_tensor(plain.cell):
        given, mesh = mesh, domain_of(mesh, into_tensor_cells(plain.cell)).mesh
        with fail_together(comm):
            check_cells(local_arrays(mesh))
        declare(mesh, _facts[given].convex)
    _origins[mesh] = Origin(path.resolve(), degree, axes, plain=plain)
    return mesh


def known_facts(mesh: Mesh) -> MeshFacts | None:
    """The facts recorded for a mesh, unless this rank's coordinates have changed since."""
    facts = _facts.get(mesh)
    return facts if facts and facts.checksum == zlib.crc32(mesh.geometry.x) else None


def facts_of(mesh: Mesh) -> MeshFacts:
    """Checks a mesh that is new, or whose coordinates were changed; refuses an unsound one.

    Collective.
    """
    if mesh.comm.allreduce(known_facts(mesh) is None):
        cells, (boundary, _) = local_arrays(mesh), _checked_boundary(mesh)
        declare(mesh, from_root(mesh.comm, lambda: is_convex(cells, boundary)))
    return _facts[mesh]


def _checked_boundary(mesh: Mesh, manifold: bool = False) -> tuple[Floats, Integers]:
    """Refuses an unsound mesh. Rank 0 gets the corners of all boundary facets, and their keys."""
    comm, cells, keys = mesh.comm, local_arrays(mesh), cell_keys(mesh)
    with fail_together(comm):
        check_cells(cells, keys)
    found = check_connectivity(cells, comm, node_keys(mesh))
    found.require_one_piece()
    if manifold and found.branches:
        raise InputError("the mesh branches")
    parts = cells.points[found.boundary], node_keys(mesh)[found.boundary]
    corners, keys = (np.concatenate(comm.gather(part) or [part[:0]]) for part in parts)
    return corners, keys


def origin_of(mesh: Mesh) -> Origin | None:
    """The file that a mesh was read from, or None."""
    return _origins.get(mesh)
