"""Whether valid problems converge at the default options, and in how many iterations."""

import warnings
from itertools import product
from time import perf_counter

from mpi4py import MPI

import feuot
from benchmarks.problems import random_problem, unit_box
from benchmarks.timing import header, row
from tests import cases

STRETCHED_MESHES = [
    ("triangle", [80, 2], 1.0),
    ("triangle", [2, 200], 1.0),
    ("triangle", [24, 24], 2.45),
    ("tetrahedron", [100, 1, 1], 1.0),
    ("tetrahedron", [1, 6, 6], 1.0),
    ("tetrahedron", [2, 2, 5], 3.3),
]
"""The arguments of `unit_box`. The graded ones reach an aspect ratio of 100 at one wall."""


def stretched() -> None:
    """Iterations on stretched simplices, with smooth data and with bumps. Collective."""
    warnings.simplefilter("ignore", feuot.FeuotWarning)
    if speaks := MPI.COMM_WORLD.rank == 0:
        header("cells", "boxes", "grading", "degree", "smooth", "bumps")
    for (cell, counts, grading), degree in product(STRETCHED_MESHES, (2, 3)):
        mesh = unit_box(cell, counts, grading)
        found = [feuot.solve(mesh, *data, degree=degree).iterations for data in cases.ON_SLIVERS]
        if speaks:
            row(cell, " × ".join(map(str, counts)), grading, degree, *found)


def random_problems(seed: int = 7, count: int = 300) -> None:
    """The failures among so many problems, and the five that took the most iterations."""
    warnings.simplefilter("ignore", feuot.FeuotWarning)
    start, counts, failures = perf_counter(), [], 0
    for problem in (random_problem(seed, number) for number in range(count)):
        try:
            result = problem.solve()
            counts.append((result.iterations, problem.description))
            failure = None if result.converged else "not converged"
        except (feuot.InputError, feuot.SolverError) as error:
            failure = repr(error)
        if failure:
            failures += 1
            print(f"{failure}: {problem.description}")
    counts.sort(reverse=True)
    header("problems", "failures", "median iterations", "seconds")
    row(count, failures, counts[len(counts) // 2][0], round(perf_counter() - start))
    print()
    header("iterations", "problem")
    for each in counts[:5]:
        row(*each)
