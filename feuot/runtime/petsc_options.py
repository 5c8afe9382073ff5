"""Options for one PETSc object that leave the global database as it was."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from petsc4py import PETSc

type Options = Mapping[str, object]

PREFIX = "feuot_"
_PRIVATE_PREFIX = "private_feuot_"


def user_options(chosen: Options) -> dict[str, object]:
    """PETSc's global `-feuot_` options, under `chosen`; keys come back without the prefix."""
    preset: dict[str, object] = PETSc.Options(PREFIX).getAll()
    return preset | {key.lstrip("-").removeprefix(PREFIX): value for key, value in chosen.items()}


def unused(options: Options) -> list[str]:
    """Within `configured`, those of its options that PETSc has not asked for."""
    return [key for key in options if not PETSc.Options().used(_PRIVATE_PREFIX + key)]


@contextmanager
def configured(target: PETSc.KSP | PETSc.PC, options: Options) -> Iterator[None]:
    """Apply `options`; they stay set in the block, where nested solvers read theirs."""
    database = PETSc.Options(_PRIVATE_PREFIX)
    target.setOptionsPrefix(_PRIVATE_PREFIX)
    try:
        for key, value in options.items():
            database[key] = value
        target.setFromOptions()
        yield
    finally:
        for key in options:
            database.delValue(key)
