"""Compiling with Numba, with a way round a cache that is damaged or cannot be written."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

OPTIONS = {"fastmath": {"contract", "reassoc", "arcp"}, "error_model": "numpy"}
"""Reassociation and fused multiply-adds, but NaN and infinity keep their meaning."""

# Numba notices changes to a kernel's own file only, and kernels compile these in too.
_SHARED_SOURCES = (
    "runtime/arrays.py",
    "runtime/jit.py",
    "runtime/lanes.py",
    "runtime/lanes_math.py",
    "model/projections.py",
    "geometry/cell_maps.py",
)
_FINGERPRINT = zlib.crc32(
    b"".join((Path(__file__).parents[1] / n).read_bytes() for n in _SHARED_SOURCES)
)


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """Takes a file that cannot be read for a miss, and one that cannot be written for no loss."""

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return (*super()._index_key(sig, codegen), _FINGERPRINT)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # Numba's own method first imports all that a compilation would need.
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def kernel[F: Callable[..., Any]](function: F) -> F:
    """Compile `function` on first use, and keep the machine code where a cache can be had."""
    dispatcher = numba.njit(**OPTIONS)(function)
    with suppress(RuntimeError):  # Numba found no folder that it may write to
        dispatcher._cache = _ForgivingCache(function)
    return cast(F, dispatcher)


def helper[F: Callable[..., Any]](function: F, inline: bool = False) -> F:
    """A function that only kernels call. It allocates nothing, so it counts no references."""
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, numba.njit(**OPTIONS, **options, forceinline=inline)(function))


def inlined[F: Callable[..., Any]](function: F) -> F:
    """A `helper` that is copied into its callers."""
    return helper(function, inline=True)
