"""The installed libraries."""

import atexit
import platform
from functools import cache
from importlib import import_module, metadata
from typing import Any

from mpi4py import MPI

from feuot.errors import InputError, first_line
from feuot.runtime import job, signals
from feuot.runtime.threads import exclusive
from feuot.runtime.version import __version__


@exclusive
def check() -> None:
    """Load DOLFINx and PETSc, and refuse a stack that feuot cannot work with."""
    try:
        with signals.handlers_kept():
            import dolfinx
            import numpy as np
            from petsc4py import PETSc
    except ImportError as error:
        raise InputError(
            f"DOLFINx or petsc4py cannot be imported ({first_line(error)}). {job.WHERE_IT_RUNS}"
        ) from error
    atexit.unregister(signals.block_ignored)
    atexit.register(signals.block_ignored)  # after PETSc's own, so that it runs before
    if not dolfinx.__version__.startswith("0.11."):
        raise InputError(f"feuot needs DOLFINx 0.11, and this is {dolfinx.__version__}")
    if np.dtype(PETSc.ScalarType) != np.float64:
        raise InputError(
            f"PETSc is built for {np.dtype(PETSc.ScalarType)} numbers, and feuot needs real "
            "float64 ones; install dolfinx-solver-real in place of the complex build, or select "
            "your site's real PETSc"
        )


def extra(name: str) -> Any:
    """A library that only an extra of that name installs."""
    try:
        return import_module(name)
    except ModuleNotFoundError as error:
        raise ImportError(f"feuot.{name} needs {name}: pip install {name}") from error


@cache
def versions() -> dict[str, str]:
    """What a result depends on."""
    import dolfinx
    from petsc4py import PETSc

    found = {
        "feuot": __version__,
        "python": platform.python_version(),
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": " ".join(MPI.Get_library_version().splitlines()[0].split()).rstrip("\0"),
    }
    for name in ("mpi4py", "numpy", "scipy", "numba", "gmsh", "meshio", "h5py"):
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = "unknown"
    return found
