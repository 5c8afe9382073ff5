"""Compiling with Numba, with a way round a cache that is damaged or cannot be written."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, cast

import numba
from numba.core.caching import FunctionCache

# Reassociation and fused multiply-adds, but NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"contract", "reassoc", "arcp"}, "error_model": "numpy"}


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """Takes a file that cannot be read for a miss, and one that cannot be written for no loss."""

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
