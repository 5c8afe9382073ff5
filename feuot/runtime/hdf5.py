"""h5py, bound to its own HDF5 library.

DOLFINx's wheel brings another HDF5, which loading PETSc makes visible to the whole process.
An h5py that is imported after that would call a mixture of the two, and fail.
"""

import os
import sys

import numpy  # noqa: F401  (so that only h5py's own modules are loaded with the flag)

_flags = sys.getdlopenflags()
if "petsc4py.PETSc" in sys.modules:
    sys.setdlopenflags(_flags | getattr(os, "RTLD_DEEPBIND", 0))
try:
    import h5py
finally:
    sys.setdlopenflags(_flags)

__all__ = ["h5py"]
