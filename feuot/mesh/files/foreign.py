"""Mesh files that VTK, meshio or gmsh read, in a process of their own."""

import os
import pickle
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from feuot.errors import InputError, first_line
from feuot.mesh.files.contents import Block, Contents, Field, merge_pieces, with_series
from feuot.mesh.files.msh import read_msh
from feuot.mesh.gmsh_api import import_gmsh
from feuot.mesh.shape_meshing import BYTES_PER_NODE
from feuot.runtime import memory
from feuot.runtime.text_files import read_text

EXODUS = (".e", ".exo", ".ex2", ".exii", ".g", ".gen")
_IDENTITIES = ("vtkOriginalPointIds", "GlobalNodeId", "GlobalNodeIds", "GlobalPointIds")


def _run(kind: str, path: Path, target: Path, *numbers: float) -> None:
    script = Path(__file__).with_name("worker.py")
    command = [sys.executable, "-P", *map(str, (script, kind, path.absolute(), target, *numbers))]
    variables = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    run = subprocess.run(command, env=variables, stdin=subprocess.DEVNULL, capture_output=True)
    if (report := Path(f"{target}.missing")).exists():
        raise InputError(f"it needs a library: {report.read_text()}; pip install {kind}")
    if (report := Path(f"{target}.error")).exists():
        raise ValueError(report.read_text())
    if run.returncode or not target.exists():
        raise ValueError(f"{'gmsh' if kind == 'geo' else kind} gave up on it")


def _contents(piece: dict[str, Any]) -> Contents:
    blocks = [Block(b["kind"], b["nodes"], xi=b.get("xi")) for b in piece["blocks"]]
    contents = Contents(piece["points"], blocks)
    if blocks and "rows" in piece["blocks"][0]:
        contents.order = np.concatenate([block["rows"] for block in piece["blocks"]])
    for name, on_cells, values in piece["fields"]:
        if name in _IDENTITIES and not on_cells:
            contents.identities = values.ravel().astype(np.int64)
        else:
            contents.fields[name] = [Field(on_cells, values)]
    return contents


def _pieces(kind: str, path: Path, *numbers: int) -> tuple[list[Contents], int]:
    """The pieces of one time step as the worker reads them, and the number of steps."""
    with tempfile.TemporaryDirectory() as folder:
        if path.suffix.lower() == ".mesh":  # meshio takes plain ASCII only
            text, path = read_text(path, fallback="cp1252"), Path(folder, path.name)
            path.write_text(text, "ascii", errors="replace")
        _run(kind, path, target := Path(folder, "pieces"), *numbers)
        found = pickle.loads(target.read_bytes())  # the worker's own, in a private folder
    pieces = list(map(_contents, found["pieces"]))
    return pieces or [Contents(np.zeros((0, 3)), [])], found["steps"]


def read_geo(path: Path, h: float | None) -> Contents:
    """gmsh runs the file."""
    import_gmsh()
    with tempfile.TemporaryDirectory() as folder:
        try:
            most_nodes = memory.available() / BYTES_PER_NODE[3]
            _run("geo", path, target := Path(folder, "mesh.msh"), h or 0.0, most_nodes)
        except ValueError as error:
            raise InputError(str(error)) from error
        return read_msh(target)


def read_with_meshio(path: Path) -> Contents:
    """meshio's failures do not tell damage from what it lacks."""
    try:
        return _pieces("meshio", path)[0][0]
    except ValueError as error:
        raise InputError(
            f"meshio failed on it ({first_line(error)}); if it is whole, convert it to .vtu or .msh"
        ) from error


def _as_series(last: Contents, steps: int, read: Any) -> Contents:
    """The last step stays as it was read."""
    held = dict(last.fields)
    if steps > 1:
        series = {name: [(n, f.on_cells) for n in range(steps)] for name, (f,) in held.items()}
        for name, fields in with_series(last, series, read).fields.items():
            fields[-1] = held[name][0]
    return last


def read_with_vtk(path: Path) -> Contents:
    """All pieces and blocks, less their ghost cells."""
    pieces, steps = _pieces("vtk", path, 2**31)
    contents = merge_pieces(pieces)
    if path.suffix.lower() in EXODUS:
        import netCDF4  # slow to import

        with netCDF4.Dataset(path) as file:
            if "node_num_map" in file.variables:
                contents.node_numbers = np.asarray(file["node_num_map"][:], np.int64)
    return _as_series(contents, steps, lambda step, _: merge_pieces(_pieces("vtk", path, step)[0]))


def read_ply(path: Path) -> Contents:
    """VTK reads every kind of face. meshio keeps double precision and the fields, if it can."""
    contents = read_with_vtk(path)
    with suppress(InputError):
        other = read_with_meshio(path)
        same_shape = other.points.shape == contents.points.shape
        if same_shape and np.allclose(other.points, contents.points, 1e-6, 0):
            if len(other.blocks) == 1 and len(other.blocks[0].nodes) == contents.element_count:
                return other
            contents.points = other.points
            contents.fields = {name: f for name, f in other.fields.items() if not f[0].on_cells}
    return contents


def read_pvd(path: Path) -> Contents:
    """ParaView's list of files by time and part."""
    files: dict[float, list[Path]] = {}
    for entry in ElementTree.parse(path).iter("DataSet"):
        time = float(entry.get("timestep") or 0)
        files.setdefault(time, []).append(path.parent / entry.attrib["file"])
    steps = [files[t] for t in sorted(files)]
    if not steps:
        raise InputError("it lists no files")

    def read(step: int, _: str = "") -> Contents:
        if missing := [file for file in steps[step] if not file.is_file()]:
            raise InputError(f"{missing[0]}, which it lists, is missing")
        return merge_pieces([piece for file in steps[step] for piece in _pieces("vtk", file, 0)[0]])

    return _as_series(read(-1), len(steps), read)
