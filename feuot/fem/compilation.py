"""Compiling UFL, with a way round a cache that is stale or cannot be written."""

import atexit
import os
import re
import shlex
import shutil
import sysconfig
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import ufl
from dolfinx import fem
from mpi4py import MPI

from feuot.errors import InputError, first_line
from feuot.runtime.arrays import Floats
from feuot.runtime.ranks import Comm, fail_together

ABANDONED_AFTER = 600.0
"""Seconds after which an unfinished compilation in the cache counts as killed."""


def c_compiler() -> str | None:
    """The path of the compiler that FFCx would call."""
    command = os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc"
    return shutil.which(shlex.split(command)[0])


def _remove_if_abandoned(timeout: TimeoutError) -> None:
    """Remove the marker that a killed compilation of this very form left for others to wait on."""
    if named := re.search(r"remove (.*libffcx_\w+\.c)\)", str(timeout)):
        with suppress(OSError):
            if time.time() - Path(named[1]).stat().st_mtime > ABANDONED_AFTER:
                Path(named[1]).unlink()


def _with_fallback[T](build: Callable[[dict[str, Any]], T]) -> T:
    try:
        return build({"timeout": 3})
    except TimeoutError as timeout:
        _remove_if_abandoned(timeout)
    except Exception:
        pass  # stale, damaged or read-only; a real fault shows again below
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
    """Compile a form on rank 0 first, and then on the others. Collective."""
    build = partial(fem.form, form, jit_comm=MPI.COMM_SELF)
    return _compiled(comm, lambda options: build(jit_options=options))


def compile_expression(
    expression: ufl.core.expr.Expr, points: Floats, comm: Comm
) -> fem.Expression:
    """Compile for evaluation at reference `points`. Collective."""
    build = partial(fem.Expression, expression, points, MPI.COMM_SELF)
    return _compiled(comm, lambda options: build(jit_options=options))


@cache
def private_folder() -> Path:
    """A folder of this process alone, removed when it ends."""
    folder = Path(tempfile.mkdtemp(prefix="feuot-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
