"""Making PETSc's matrices and solvers, with options that leave its global database as it was."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np
from petsc4py import PETSc

from feuot.runtime.arrays import Floats, Integers
from feuot.runtime.ranks import Comm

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


def coo_matrix(comm: Comm, sizes: tuple[int, int], rows: Integers, columns: Integers) -> PETSc.Mat:
    """A matrix whose `setValuesCOO` adds up entries in these rows and columns. Collective.

    Args:
        comm: The ranks.
        sizes: The numbers of rows and of columns that this rank owns.
        rows: The global row of each of this rank's entries, in an array of any shape.
        columns: Their global columns.
    """
    matrix = PETSc.Mat().create(comm)
    matrix.setSizes([(size, PETSc.DECIDE) for size in sizes])
    matrix.setType("aij")
    matrix.setPreallocationCOO(*(each.ravel().astype(PETSc.IntType) for each in (rows, columns)))
    return matrix


def solve_once(matrix: PETSc.Mat, columns: Floats, options: Options) -> Floats:
    """Solve for each column of this rank's rows of right sides, and free the matrix. Collective."""
    solver = PETSc.KSP().create(matrix.comm)
    solver.setOperators(matrix)
    (left, right), solutions = matrix.createVecs(), np.empty_like(columns)
    with configured(solver, {"ksp_type": "cg", "ksp_atol": 0, **options}):
        for solution, column in zip(solutions.T, columns.T, strict=True):
            right.array[:] = column
            solver.solve(right, left)
            solution[:] = left.array_r
    for each in (solver, left, right, matrix):
        each.destroy()
    return solutions
