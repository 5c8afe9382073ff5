"""Choosing the reader for a mesh file."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import meshio

from feuot.errors import InputError, first_line
from feuot.mesh.files import brain_surfaces, face_lists, foreign
from feuot.mesh.files.abaqus import read_inp
from feuot.mesh.files.contents import Contents
from feuot.mesh.files.msh import read_msh
from feuot.mesh.files.xdmf import read_xdmf
from feuot.runtime import memory
from feuot.runtime.notes import warn

_VTK = (".vtk", ".vtm", ".vtkhdf", *(f".{p}vt{kind}" for p in ("", "p") for kind in "upirs"))
_READERS: dict[str, Callable[[Path], Contents]] = {
    **dict.fromkeys(set(meshio.extension_to_filetypes) - {".svg"}, foreign.read_with_meshio),
    **dict.fromkeys((*_VTK, *foreign.EXODUS), foreign.read_with_vtk),
    ".pvd": foreign.read_pvd,
    ".ply": foreign.read_ply,
    ".msh": read_msh,
    ".xdmf": read_xdmf,
    ".xmf": read_xdmf,
    ".obj": face_lists.read_obj,
    ".off": face_lists.read_off,
    ".inp": read_inp,
    ".gii": brain_surfaces.read_gifti,
    ".gii.gz": brain_surfaces.read_gifti,
}
SUFFIXES = {*_READERS, ".geo"}


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Readers raise InputError for what they do not support. Damage surfaces as anything else."""
    try:
        yield
    except (InputError, MemoryError) as error:
        raise InputError(f"cannot read {path}: {first_line(error)}") from error
    except Exception as error:
        raise InputError(
            f"cannot read {path}: {first_line(error)}; is it truncated or damaged?"
        ) from error


def _check_length(path: Path, contents: Contents) -> None:
    """Refuse, or point out, the truncations that read as a smaller or different mesh."""
    suffix = path.suffix.lower()
    if suffix not in (".stl", ".mesh", ".obj", ".off", ".ply", ".vtk"):
        return
    data = path.read_bytes()
    signs = []
    if suffix == ".stl":
        binary_size = 84 + 50 * int.from_bytes(data[80:84], "little")
        if len(data) != binary_size and b"endsolid" not in data[-1000:].lower():
            raise ValueError("it has no endsolid line")
    elif b"binary" not in data[:400].lower() and data[-1:].isdigit():
        signs.append("its last number has no line end")
    if suffix == ".mesh" and not re.search(rb"\bEnd\b", data[-1000:], re.IGNORECASE):
        signs.append("it has no End line")
    if suffix == ".obj":  # the format counts nothing
        used = {node for block in contents.blocks for node in block.nodes.ravel().tolist()}
        if len(used) < len(contents.points):
            signs.append("some of its vertices are in no face")
    if len(signs) > 1:
        raise ValueError(" and ".join(signs))
    for sign in signs:
        warn(f"{path} may be truncated: {sign}")


def read_contents(path: Path, h: float | None = None) -> Contents:
    """Read a mesh file. Only a `.geo` file goes to gmsh, which runs it with edge length `h`."""
    suffix, double = path.suffix.lower(), "".join(path.suffixes[-2:])
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    if brain_surfaces.freesurfer_kind(path) == "surface":
        with reading(path):
            return brain_surfaces.read_freesurfer(path)
    if suffix not in SUFFIXES and double not in SUFFIXES:
        raise InputError(
            f"{path}: the ending {suffix!r} is not that of a mesh file, such as .msh, .geo, .xdmf, "
            ".vtu, .vtk, .pvd, .e, .inp, .mesh, .off, .obj, .stl, .ply or .gii"
        )
    memory.require(20.0 * path.stat().st_size, f"reading {path}", "use a smaller mesh")
    with reading(path):
        if suffix == ".geo":
            return foreign.read_geo(path, h)
        contents = _READERS[suffix if suffix in _READERS else double](path)
        _check_length(path, contents)
        return contents
