"""Many solves that share one mesh's set-up."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
from mpi4py import MPI

from feuot.driver import Driver
from feuot.errors import ConvergenceWarning, InputError
from feuot.geometry.arrays import distribute
from feuot.inputs.densities import DensitySpec
from feuot.parallel import fail_together
from feuot.problem import Discretization
from feuot.settings import Settings
from feuot.solution import DiscreteSolution

type Summary = dict[str, Any]
type DistanceMatrix = np.ma.MaskedArray[Any, np.dtype[np.float64]]


def solve_pairs(
    shared: Discretization, densities: Sequence[DensitySpec], settings: Settings
) -> dict[tuple[int, int], Summary]:
    """Every pair's summary. Each rank solves its pairs on its own copy of the mesh. Collective."""
    if not densities:
        raise InputError("there are no densities to compare")
    space, comm = shared.space, shared.space.comm
    loads = shared.loads(*densities, names=[f"density {n}" for n in range(len(densities))])
    pairs = list(combinations(range(len(densities)), 2))
    for pair in pairs:
        shared.problem(loads[list(pair)], settings)  # refuse unequal masses before any work
    own = shared
    if comm.size > 1:
        whole, loads = space.whole.mesh, np.array([space.replicate(row) for row in loads])
        with fail_together(comm):
            own = Discretization(distribute(MPI.COMM_SELF, whole), settings)
            loads = loads[:, own.space.rows]
    with fail_together(comm), Driver(own) as driver:
        mine = {
            pair: driver.solve(own.problem(loads[list(pair)], settings), settings).summary()
            for pair in pairs[comm.rank :: comm.size]
        }
    results = dict(sorted(item for part in comm.allgather(mine) for item in part.items()))
    if failed := [pair for pair, summary in results.items() if not summary["converged"]]:
        message = (
            f"not converged for {len(failed)} pair(s), such as {failed[:5]}; raise max_iterations"
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    return results


def distance_matrix(count: int, results: dict[tuple[int, int], Summary]) -> DistanceMatrix:
    """The distances of `solve_pairs`, with those that did not converge masked."""
    distances, failed = np.zeros((count, count)), np.zeros((count, count), dtype=bool)
    for pair, summary in results.items():
        distances[pair], failed[pair] = summary["distance"], not summary["converged"]
    return np.ma.masked_array(distances + distances.T, failed | failed.T, fill_value=np.nan)


def sweep_alpha(
    shared: Discretization,
    densities: tuple[DensitySpec, DensitySpec],
    alphas: Sequence[float],
    settings: Settings,
) -> Iterator[DiscreteSolution]:
    """The solution for each α, each started from the one before. Collective."""
    loads = shared.loads(*densities)
    each = [replace(settings, alpha=alpha) for alpha in alphas]
    problems = [shared.problem(loads, own) for own in each]
    previous = None
    with Driver(shared) as driver:
        for problem, own in zip(problems, each, strict=True):
            previous = driver.solve(problem, own, driver.start(problem, previous))
            yield previous
