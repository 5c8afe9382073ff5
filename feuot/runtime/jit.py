"""Compiling with Numba."""

import gc
from collections.abc import Callable
from contextlib import suppress
from typing import Any, cast

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, DefaultPassBuilder
from numba.core.typed_passes import NopythonRewrites

from feuot.runtime.kernel_cache import KernelCache

before_compiling: list[Callable[[], None]] = []
"""What to call, once, if a kernel is not in the cache."""


class _Library(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, ll_module: Any) -> None:
        """Leave the functions to the passes over the whole module, which repeat this work."""
        ll_module.data_layout = self._codegen._data_layout


class _LeanCompiler(Compiler):  # type: ignore[misc]
    """Numba's compiler without the steps that plain loops do not need."""

    def compile_extra(self, func: Any) -> Any:
        while before_compiling:
            before_compiling.pop()()
        collecting = gc.isenabled()
        gc.disable()  # it would search the compiler's many objects again and again
        try:
            return super().compile_extra(func)
        finally:
            if collecting:
                gc.enable()

    def define_pipelines(self) -> list[Any]:
        self.state.library = _Library(self.state.targetctx.codegen(), "kernel")
        self.state.library.enable_object_caching()
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [step for step in pipeline.passes if step[0] is not NopythonRewrites]
        pipeline.finalize()
        return [pipeline]


OPTIONS = {
    "fastmath": {"contract", "reassoc", "arcp"},  # NaN and infinity keep their meaning
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "pipeline_class": _LeanCompiler,
}


def kernel[F: Callable[..., Any]](function: F) -> F:
    """Compile `function` on first use, and keep the machine code where a cache can be had."""
    dispatcher = numba.njit(**OPTIONS)(function)
    with suppress(RuntimeError, OSError):  # no folder may be written to, or there is no source
        dispatcher._cache = KernelCache(function)
    return cast(F, dispatcher)


def helper[F: Callable[..., Any]](function: F, inline: bool = False) -> F:
    """A function that only kernels call. It allocates nothing, so it counts no references."""
    options = {"_nrt": False, "no_cpython_wrapper": True}
    return cast(F, numba.njit(**OPTIONS, **options, forceinline=inline)(function))


def inlined[F: Callable[..., Any]](function: F) -> F:
    """A `helper` that is copied into its callers."""
    return helper(function, inline=True)
