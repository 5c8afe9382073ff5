"""`feuot info`: describes a mesh file, a density, or the installed libraries and the machine."""

from argparse import Namespace
from functools import partial
from pathlib import Path

from mpi4py import MPI

from feuot.cli import console
from feuot.errors import InputError
from feuot.fem.compilation import c_compiler
from feuot.mesh import meshes
from feuot.mesh.files.selectors import SAMPLES, split_file
from feuot.mesh.gmsh_api import import_gmsh
from feuot.runtime import memory, stack
from feuot.runtime.notes import on_root_with_warnings


def _installation() -> dict[str, object]:
    found: dict[str, object] = dict(stack.versions())
    try:
        import_gmsh()
    except InputError as error:
        found["gmsh"] = str(error)
    return found | {
        "scalars": "real, float64",
        "c_compiler": c_compiler() or "missing: install gcc, or set CC",
        "ranks": MPI.COMM_WORLD.size,
        "available_memory_gb": round(memory.available() / 1e9, 1),
    }


def _mesh_file(path: Path) -> dict[str, object]:
    file = meshes.read_file(path, None, 1)
    mesh, fields = file.mesh, file.contents.fields
    return {
        "cell_type": mesh.cell,
        "order": mesh.order,
        "cells": len(set(file.origins.tolist())),
        "nodes": len(file.contents.points),
        "dimension": mesh.dimension,
        "coordinates": ["xyz"[axis] for axis in file.axes],
        "lower_corner": mesh.points.min(axis=0).tolist(),
        "upper_corner": mesh.points.max(axis=0).tolist(),
        "volume": float(mesh.volumes.sum()),
        "convex": file.convex,
        "point_fields": [name for name, steps in fields.items() if not steps[0].on_cells],
        "cell_fields": [name for name, steps in fields.items() if steps[0].on_cells],
        "time_steps": max(map(len, fields.values()), default=1),
    }


def _file(text: str) -> dict[str, object]:
    """A file is a density if a field is asked for, or if it holds no mesh."""
    from feuot.data.density_files import holds_density
    from feuot.data.inspection import inspect_density  # meshio is slow to import

    path, field = split_file(text.removeprefix(SAMPLES)) or (Path(text), None)
    if field or text.startswith(SAMPLES) or (path.is_file() and holds_density(path)):
        return dict(inspect_density(text))
    return _mesh_file(Path(text))


def info(arguments: Namespace) -> int:
    """Print the description, and return the exit code. Collective."""
    path = arguments.file
    describe = partial(_file, path) if path else _installation
    console.report(on_root_with_warnings(MPI.COMM_WORLD, describe) or {}, arguments.json)
    return console.DONE
