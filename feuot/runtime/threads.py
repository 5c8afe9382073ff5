"""One call at a time: gmsh, PETSc's options and the limits on BLAS belong to the whole process."""

import os
import threading
from collections.abc import Callable, Iterable
from functools import wraps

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


def exclusive[**P, T](function: Callable[P, T]) -> Callable[P, T]:
    """Make a public function wait until no other thread is inside one."""

    @wraps(function)
    def alone(*arguments: P.args, **options: P.kwargs) -> T:
        _await_arrays((*arguments, *options.values()))
        with _lock:
            return function(*arguments, **options)

    return alone
