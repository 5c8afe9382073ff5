"""Unnormalized optimal transport on unstructured meshes."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from feuot.errors import ConvergenceWarning, FeuotWarning, InputError, SolverError
from feuot.runtime import job as _job  # loads MPI, which must come before DOLFINx and PETSc
from feuot.runtime.version import __version__

if _TYPE_CHECKING:
    from feuot.api import barycenter, distance, load, load_mesh, pairwise, solve, sweep
    from feuot.data.samples import Samples
    from feuot.results.barycenters import Barycenter
    from feuot.results.monge_map import MongeMap
    from feuot.results.solution import Solution

__all__ = [
    "Barycenter",
    "ConvergenceWarning",
    "FeuotWarning",
    "InputError",
    "MongeMap",
    "Samples",
    "Solution",
    "SolverError",
    "__version__",
    "barycenter",
    "distance",
    "load",
    "load_mesh",
    "pairwise",
    "solve",
    "sweep",
]

_job.abort_on_uncaught_exception()


def __getattr__(name: str) -> object:
    """Import DOLFINx and Numba on first use, so that `feuot --version` needs neither."""
    if name in ("jax", "torch"):
        return _import_module(f"feuot.{name}")
    if name not in __all__:
        raise AttributeError(f"module 'feuot' has no attribute {name!r}")
    _import_module("feuot.runtime.stack").check()
    homes = {"MongeMap": "feuot.results.monge_map", "Samples": "feuot.data.samples"}
    module = _import_module(homes.get(name, "feuot.api"))
    return globals().setdefault(name, getattr(module, name))


def __dir__() -> list[str]:
    return __all__
