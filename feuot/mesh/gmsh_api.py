"""Calling gmsh without disturbing a caller who uses it too."""

import locale
import os
import resource
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from typing import Any

import numpy as np

from feuot.errors import InputError, first_line
from feuot.mesh import reference
from feuot.runtime import signals
from feuot.runtime.arrays import Floats


def import_gmsh() -> Any:
    """The gmsh module, or a message on how to get it."""
    try:
        import gmsh
    except (ImportError, OSError) as error:
        raise InputError(
            f"gmsh cannot be loaded ({first_line(error)}). It needs: pip install gmsh, and on "
            "Debian or Ubuntu: apt install libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 "
            "libxrender1 libxfixes3 libgomp1"
        ) from error
    return gmsh


@contextmanager
def _initialized(gmsh: Any) -> Iterator[None]:
    """Run gmsh for the block, and undo what its start does to the process."""
    language, stack = locale.setlocale(locale.LC_ALL), resource.getrlimit(resource.RLIMIT_STACK)
    with signals.handlers_kept():
        gmsh.initialize(readConfigFiles=False, interruptible=False)
    for name in ("PATH", "PYTHONPATH"):  # it extends them behind the back of `os.environ`
        os.putenv(name, os.environ[name]) if name in os.environ else os.unsetenv(name)
    try:
        yield
    finally:
        with signals.handlers_kept():
            gmsh.finalize()
        locale.setlocale(locale.LC_ALL, language)
        resource.setrlimit(resource.RLIMIT_STACK, stack)


@contextmanager
def gmsh_model(options: dict[str, float]) -> Iterator[Any]:
    """The gmsh module, with an empty model and these options for the length of the block."""
    gmsh = import_gmsh()
    with nullcontext() if gmsh.isInitialized() else _initialized(gmsh):
        options = {"General.Terminal": 0, **options}
        before = {name: gmsh.option.getNumber(name) for name in options}
        current = gmsh.model.getCurrent()
        try:
            for name, value in options.items():
                gmsh.option.setNumber(name, value)
            gmsh.model.add("feuot")
            yield gmsh
        finally:
            gmsh.model.remove()
            gmsh.model.setCurrent(current)
            for name, value in before.items():
                gmsh.option.setNumber(name, value)


@cache
def gmsh_node_coordinates(element_type: int, cell: str) -> Floats:
    """The reference coordinates, in Basix's cell, of the nodes of a gmsh element type."""
    with gmsh_model({}) as gmsh:
        _, dimension, _, _, xi, _ = gmsh.model.mesh.getElementProperties(element_type)
    xi = np.reshape(xi, (-1, dimension))
    return np.asarray((xi + 1) / 2 if reference.is_tensor(cell) else xi)
