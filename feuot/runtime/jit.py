"""Compiling with Numba."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, cast

import numba

from feuot.runtime.kernel_cache import KernelCache

OPTIONS = {"fastmath": {"contract", "reassoc", "arcp"}, "error_model": "numpy"}
"""Reassociation and fused multiply-adds, but NaN and infinity keep their meaning."""


def kernel[F: Callable[..., Any]](function: F) -> F:
    """Compile `function` on first use, and keep the machine code where a cache can be had."""
    dispatcher = numba.njit(**OPTIONS)(function)
    with suppress(RuntimeError, OSError):  # no folder may be written to, or there is no source
        dispatcher._cache = KernelCache(function)
    return cast(F, dispatcher)


def helper[F: Callable[..., Any]](function: F, inline: bool = False) -> F:
    """A function that only kernels call. It allocates nothing, so it counts no references."""
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, numba.njit(**OPTIONS, **options, forceinline=inline)(function))


def inlined[F: Callable[..., Any]](function: F) -> F:
    """A `helper` that is copied into its callers."""
    return helper(function, inline=True)
