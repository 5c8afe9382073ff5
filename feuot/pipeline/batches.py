"""Many solves that share one mesh's set-up."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
from mpi4py import MPI

from feuot.discretization.discrete_problem import GivenDensity
from feuot.discretization.discrete_solution import DiscreteSolution
from feuot.errors import ConvergenceWarning, InputError
from feuot.geometry.mesh_arrays import distribute
from feuot.inputs.densities import DensitySpec
from feuot.outputs.batch_reports import DistanceMatrix, Summary
from feuot.pipeline.sequence import Request, iterate
from feuot.pipeline.spaces import Spaces, describe_inputs, discretize
from feuot.pipeline.watching import Watch
from feuot.runtime.notes import recording, warn
from feuot.runtime.ranks import fail_together
from feuot.settings import Settings


def solve_pairs(
    shared: Spaces, densities: Sequence[DensitySpec], settings: Settings
) -> dict[tuple[int, int], Summary]:
    """Every pair's summary. Each rank solves its pairs on its own copy of the mesh. Collective."""
    if not densities:
        raise InputError("there are no densities to compare")
    space, comm = shared.space, shared.space.comm
    given = shared.read(*densities, names=[f"density {n}" for n in range(len(densities))])
    pairs = list(combinations(range(len(densities)), 2))
    for pair in pairs:
        shared.problem([given[k] for k in pair], settings)  # refuse unequal masses before any work
    own = shared
    if comm.size > 1:
        whole, loads = space.whole.mesh, np.array([space.replicate(row) for row, _ in given])
        with fail_together(comm):
            own = Spaces(distribute(MPI.COMM_SELF, whole), settings)
            given = [GivenDensity(row[own.space.rows]) for row in loads]
    with fail_together(comm), own.driver() as driver:
        mine = {
            pair: iterate(
                driver, own.problem([given[k] for k in pair], settings), settings, Watch()
            ).summary()
            for pair in pairs[comm.rank :: comm.size]
        }
    results = dict(sorted(item for part in comm.allgather(mine) for item in part.items()))
    if failed := [pair for pair, summary in results.items() if not summary["converged"]]:
        message = (
            f"not converged for {len(failed)} pair(s), such as {failed[:5]}; raise max_iterations"
        )
        warn(message, ConvergenceWarning)
    return results


def distance_matrix(count: int, results: dict[tuple[int, int], Summary]) -> DistanceMatrix:
    """The distances of `solve_pairs`, with those that did not converge masked."""
    distances, failed = np.zeros((count, count)), np.zeros((count, count), dtype=bool)
    for pair, summary in results.items():
        distances[pair], failed[pair] = summary["distance"], not summary["converged"]
    return np.ma.masked_array(distances + distances.T, failed | failed.T, fill_value=np.nan)


def sweep_alpha(request: Request, alphas: Iterable[float]) -> Iterator[DiscreteSolution]:
    """The request's solution for each α, each started from the one before. Collective."""
    each = [replace(request.settings, alpha=alpha) for alpha in alphas]
    if not each:
        raise InputError("alpha must list at least one value")
    with recording([]) as shared_notes:
        shared = discretize(request.mesh, request.h, request.settings, request.comm)
        given = shared.read(*request.densities)
    inputs = describe_inputs(shared, request.mesh, request.h, *request.densities)
    problems = [shared.problem(given, own) for own in each]
    previous, failed = None, []
    with shared.driver() as driver:
        for problem, own in zip(problems, each, strict=True):
            with recording(list(shared_notes)) as notes:
                previous = iterate(driver, problem, own, request.watch, previous)
            count = len(previous.history["cost"])
            request.watch.say(shared.space.comm, f"alpha {own.alpha:g}: {count} iterations")
            if not previous.outcome.converged:
                notes.append(previous.failure())
                failed.append(f"{own.alpha:g}")
            yield replace(previous, inputs=inputs, notes=notes)
    if failed:
        warn(
            f"not converged for alpha = {', '.join(failed)}; raise max_iterations",
            ConvergenceWarning,
        )
