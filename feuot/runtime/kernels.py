"""Compiling with Numba, with a way round a cache that is damaged or cannot be written."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

import numba
from numba.core.caching import FunctionCache

# Reassociation and fused multiply-adds, but NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"contract", "reassoc", "arcp"}, "error_model": "numpy"}

# Numba notices changes to a kernel's own file only, and kernels compile these in too.
_SHARED_SOURCES = ("arrays.py", "runtime/kernels.py", "solvers/lanes.py", "solvers/projections.py")
_FINGERPRINT = zlib.crc32(
    b"".join((Path(__file__).parents[1] / n).read_bytes() for n in _SHARED_SOURCES)
)


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """Takes a file that cannot be read for a miss, and one that cannot be written for no loss."""

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return (*super()._index_key(sig, codegen), _FINGERPRINT)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def kernel[F: Callable[..., Any]](function: F) -> F:
    """Compile `function` on first use, and keep the machine code where a cache can be had."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # Numba found no folder that it may write to
        dispatcher._cache = _ForgivingCache(function)
    return cast(F, dispatcher)
