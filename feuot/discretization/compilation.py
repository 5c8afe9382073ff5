"""Compiling UFL, with a way round a cache that is stale or cannot be written."""

import os
import shlex
import shutil
import sysconfig
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import dolfinx.jit
import ufl
from dolfinx import fem
from mpi4py import MPI

from feuot.errors import InputError, first_line
from feuot.runtime.arrays import Floats
from feuot.runtime.caches import private_folder
from feuot.runtime.ranks import Comm, fail_together

ABANDONED_AFTER = 600.0
"""Seconds after which an unfinished compilation in the cache counts as killed."""


def c_compiler() -> str | None:
    """The path of the compiler that FFCx would call."""
    command = os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc"
    return shutil.which(shlex.split(command)[0])


@cache
def _shared_cache() -> Path:
    """DOLFINx's cache, without the markers that killed compilations leave for others to wait on."""
    folder = Path(dolfinx.jit.get_options()["cache_dir"])
    try:
        for source in folder.glob("libffcx_*.c"):
            unfinished = not source.with_suffix(".c.cached").exists()
            if unfinished and time.time() - source.stat().st_mtime > ABANDONED_AFTER:
                source.unlink()
    except OSError:
        pass  # a cache that cannot be tidied is tried all the same
    return folder


def _with_fallback[T](build: Callable[[dict[str, Any]], T]) -> T:
    try:
        return build({"cache_dir": _shared_cache(), "timeout": 3})
    except Exception:
        pass  # stale, damaged, busy or read-only; a real fault shows again below
    try:
        return build({"cache_dir": private_folder()})
    except Exception as error:
        if c_compiler() is None:
            raise InputError(
                "no C compiler was found, and FFCx needs one: install gcc "
                "(Debian, Ubuntu: apt install gcc python3-dev), or set CC"
            ) from error
        raise InputError(
            f"FFCx could not compile ({first_line(error)}); check that the C compiler works "
            "and that Python's headers are installed (apt install gcc python3-dev)"
        ) from error


def _compiled[T](comm: Comm, build: Callable[[dict[str, Any]], T]) -> T:
    """Rank 0 goes first, so that the others find the result in the cache."""
    for turn in (comm.rank == 0, comm.rank > 0):
        with fail_together(comm):
            if turn:
                result = _with_fallback(build)
    return result


def compile_form(form: ufl.Form, comm: Comm) -> fem.Form:
    """Collective."""
    compiled: fem.Form = _compiled(
        comm, lambda options: fem.form(form, jit_options=options, jit_comm=MPI.COMM_SELF)
    )
    return compiled


def compile_expression(
    expression: ufl.core.expr.Expr, points: Floats, comm: Comm
) -> fem.Expression:
    """Compile for evaluation at reference `points`. Collective."""
    return _compiled(
        comm, lambda options: fem.Expression(expression, points, MPI.COMM_SELF, jit_options=options)
    )
