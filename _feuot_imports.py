"""Lets DOLFINx's wheels be imported in any order. `feuot-imports.pth` loads this as Python starts.

It stands outside the package, because `import feuot` starts MPI, and sorted imports put `dolfinx`
first. Without those wheels, and for all other modules, it does nothing.

- DOLFINx and PETSc find MPI's library only once mpi4py has loaded it.
- They make their own HDF5 visible to the whole process. h5py and netCDF4, loaded after that, would
  call a mixture of it and theirs.
"""

import os
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ExtensionFileLoader, ModuleSpec, PathFinder
from types import ModuleType


class _OwnSymbolsFirst(ExtensionFileLoader):
    def create_module(self, spec: ModuleSpec) -> ModuleType:
        flags = sys.getdlopenflags()
        sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))
        try:
            return super().create_module(spec)
        finally:
            sys.setdlopenflags(flags)


class _Finder:
    def find_spec(
        self, name: str, path: Sequence[str] | None, _: object = None, /
    ) -> ModuleSpec | None:
        needs_mpi = name in ("dolfinx.cpp", "petsc4py.PETSc")
        has_hdf5 = name.startswith(("h5py.", "netCDF4.")) and "petsc4py.PETSc" in sys.modules
        if not (needs_mpi or has_hdf5) or PathFinder.find_spec("dolfinx_solver") is None:
            return None
        if needs_mpi:
            import_module("mpi4py.MPI")
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is not None and isinstance(spec.loader, ExtensionFileLoader):
            spec.loader = _OwnSymbolsFirst(name, spec.loader.path)
        return spec


sys.meta_path.insert(0, _Finder())
