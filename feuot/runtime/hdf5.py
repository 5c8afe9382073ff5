"""h5py and netCDF4, each bound to its own HDF5 library.

DOLFINx's wheel brings another HDF5, which loading PETSc makes visible to the whole process.
A module that is imported after that would call a mixture of the two, and fail.
"""

import os
import sys
from importlib import import_module
from typing import Any

import numpy  # noqa: F401  (so that only the module's own libraries are loaded with the flag)


def imported_apart(name: str) -> Any:
    """The module, with its own libraries' symbols before those of the process."""
    flags = sys.getdlopenflags()
    if "petsc4py.PETSc" in sys.modules:
        sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))
    try:
        return import_module(name)
    finally:
        sys.setdlopenflags(flags)


h5py = imported_apart("h5py")
