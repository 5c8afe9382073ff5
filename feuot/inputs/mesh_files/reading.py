"""Choosing the reader for a mesh file."""

import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import meshio
import numpy as np

from feuot.errors import InputError, first_line
from feuot.inputs.gmsh_api import import_gmsh
from feuot.inputs.mesh_files.contents import Block, Contents, Field
from feuot.inputs.mesh_files.msh import read_msh
from feuot.inputs.mesh_files.xdmf import read_xdmf
from feuot.inputs.text_files import read_text
from feuot.runtime import memory

SUFFIXES = {*meshio.extension_to_filetypes, ".geo"} - {".svg"}


def _truncation_notes(path: Path, contents: Contents) -> list[str]:
    """Refuse, or point out, the truncations that meshio reads as a smaller or different mesh."""
    suffix = path.suffix.lower()
    if suffix not in (".stl", ".mesh", ".obj", ".off", ".ply", ".vtk"):
        return []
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
    return [f"{path} may be truncated: {sign}" for sign in signs]


def _in_worker(kind: str, path: Path, *numbers: float) -> Contents:
    with tempfile.TemporaryDirectory() as folder:
        target = Path(folder, "mesh.msh" if kind == "geo" else "mesh.npz")
        if path.suffix.lower() in (".obj", ".off", ".mesh"):  # meshio takes plain ASCII only
            text, path = read_text(path, fallback="cp1252"), Path(folder, path.name)
            path.write_text(text, "ascii", errors="replace")
        script = Path(__file__).with_name("worker.py")
        run = subprocess.run(
            [sys.executable, "-P", script, kind, path.absolute(), target, *map(str, numbers)],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            check=False,
        )
        if (report := Path(f"{target}.error")).exists():
            raise ValueError(report.read_text())
        if run.returncode or not target.exists():
            raise ValueError(f"{'gmsh' if kind == 'geo' else kind} gave up on it")
        if kind == "geo":
            return read_msh(target)
        with np.load(target) as archive:
            text, points, *arrays = (archive[f"arr_{n}"] for n in range(len(archive.files)))
    index = json.loads(str(text))
    blocks = [Block(name, arrays.pop(0).astype(np.int64)) for name in index["kinds"]]
    fields = {name: [Field(on_cells, arrays.pop(0))] for name, on_cells in index["fields"]}
    return Contents(points, blocks, fields)


def read_contents(path: Path, h: float | None = None) -> Contents:
    """Read a mesh file. Only a `.geo` file goes to gmsh, which runs it with edge length `h`."""
    suffix = path.suffix.lower()
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    if suffix not in SUFFIXES and "".join(path.suffixes[-2:]) not in SUFFIXES:
        raise InputError(
            f"{path}: the ending {suffix!r} is not that of a mesh file, such as .msh, .geo, .xdmf, "
            ".vtu, .vtk, .mesh, .off, .obj, .stl or .ply"
        )
    memory.require(20.0 * path.stat().st_size, f"reading {path}", "use a smaller mesh")
    if suffix == ".geo":
        import_gmsh()
    try:
        if suffix == ".geo":
            return _in_worker("geo", path, h or 0.0, memory.available() / 8_000)
        if suffix == ".msh":
            return read_msh(path)
        if suffix in (".xdmf", ".xmf"):
            return read_xdmf(path)
        contents = _in_worker("meshio", path)
        contents.notes += _truncation_notes(path, contents)
        return contents
    except Exception as error:  # damage surfaces as almost any exception
        hint = "" if suffix == ".geo" else "; is it truncated or damaged?"
        raise InputError(f"cannot read {path}: {first_line(error)}{hint}") from error
