"""Lets DOLFINx's wheels be imported in any order. `feuot-imports.pth` loads this as Python starts.

It stands outside the package, because `import feuot` starts MPI, and sorted imports put `dolfinx`
first. It acts once, just before PETSc is loaded, and never changes how a module is found or loaded.

- The wheels of DOLFINx and PETSc find MPI's library only once mpi4py has loaded it.
- Any PETSc makes its HDF5 visible to the whole process. The wheels of h5py and netCDF4, linked
  after that, would call a mixture of it and their own. So they are linked before, but not imported.
"""

import sys
from importlib import import_module
from importlib.machinery import EXTENSION_SUFFIXES, PathFinder


def _link(package: str) -> None:
    """Bind the symbols of a wheel's extension modules, if it brings libraries of its own."""
    # Not at the top, where every start of Python would pay for them.
    import ctypes
    from contextlib import suppress
    from pathlib import Path

    spec = PathFinder.find_spec(package)
    if spec is None or spec.origin is None:
        return
    folder = Path(spec.origin).parent
    if any(folder.with_name(f"{name}.libs").is_dir() for name in (package, package.lower())):
        for module in folder.glob(f"*{EXTENSION_SUFFIXES[-1]}"):
            with suppress(OSError):  # its own import will report that
                ctypes.CDLL(str(module), ctypes.RTLD_LOCAL)


class _BeforePetsc:
    """A finder that finds nothing."""

    done = False

    def find_spec(self, fullname: str, path: object = None, target: object = None) -> None:
        if fullname in ("dolfinx.cpp", "petsc4py.PETSc") and not self.done:
            self.done = True
            _link("h5py")
            _link("netCDF4")
            if PathFinder.find_spec("dolfinx_solver"):
                import_module("mpi4py.MPI")


sys.meta_path.insert(0, _BeforePetsc())
