"""Lets DOLFINx's wheels be imported in any order. `feuot-imports.pth` loads this as Python starts.

It stands outside the package, because `import feuot` starts MPI, and sorted imports put `dolfinx`
first. For all other modules it does nothing.

- The wheels of DOLFINx and PETSc find MPI's library only once mpi4py has loaded it.
- Any PETSc makes its HDF5 visible to the whole process. The wheels of h5py and netCDF4, loaded
  after that, would call a mixture of it and their own.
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
        if name in ("dolfinx.cpp", "petsc4py.PETSc") and PathFinder.find_spec("dolfinx_solver"):
            import_module("mpi4py.MPI")
        if not name.startswith(("h5py.", "netCDF4.")) or "petsc4py.PETSc" not in sys.modules:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None or not isinstance(spec.loader, ExtensionFileLoader):
            return None
        from pathlib import Path  # not at the top, where every start of Python would pay for it

        package = Path(spec.loader.path).parent
        if package.with_name(f"{package.name.lower()}.libs").is_dir():  # a wheel's own libraries
            spec.loader = _OwnSymbolsFirst(name, spec.loader.path)
        return spec


sys.meta_path.insert(0, _Finder())
