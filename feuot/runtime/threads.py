"""One call at a time, on one thread: gmsh, PETSc's options and BLAS belong to the whole process."""

import os
import sys
import threading
from collections.abc import Callable, Iterable
from functools import lru_cache, wraps

from threadpoolctl import ThreadpoolController

_lock = threading.RLock()


def _unlock_in_child() -> None:
    """The thread that held the lock at a fork does not exist in the child."""
    global _lock
    _lock = threading.RLock()


os.register_at_fork(after_in_child=_unlock_in_child)


def _await_arrays(values: Iterable[object]) -> None:
    """JAX may still be computing an array, in a thread that needs the lock for a loss."""
    for value in values:
        if isinstance(value, list | tuple):
            _await_arrays(value)
        elif wait := getattr(value, "block_until_ready", None):
            wait()


def start_no_threads() -> None:
    """Keep BLAS from starting a thread for each core as it loads, in feuot's own process."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")


@lru_cache(maxsize=1)
def _thread_pools(modules: int) -> ThreadpoolController:
    """The libraries that are loaded; they are looked for again once more `modules` are imported."""
    return ThreadpoolController()


def exclusive[**P, T](function: Callable[P, T]) -> Callable[P, T]:
    """Make a public function wait until no other thread is inside one, and use one BLAS thread.

    The products are small, and the other cores have their own ranks.
    """

    @wraps(function)
    def alone(*arguments: P.args, **options: P.kwargs) -> T:
        _await_arrays((*arguments, *options.values()))
        with _lock, _thread_pools(len(sys.modules)).limit(limits=1):
            return function(*arguments, **options)

    return alone
