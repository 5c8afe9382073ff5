"""Many solves that share one mesh's set-up."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
from mpi4py import MPI

from feuot.discretization.discrete_problem import GivenDensity
from feuot.discretization.discrete_solution import DiscreteSolution
from feuot.discretization.loads import Integrals
from feuot.errors import ConvergenceWarning, InputError
from feuot.estimates.budget import NOTABLE
from feuot.geometry.distribution import cell_keys, distribute, whole_arrays
from feuot.inputs import meshes
from feuot.inputs.densities import DensitySpec
from feuot.outputs.batch_reports import Summary
from feuot.outputs.distance_matrix import DistanceMatrix
from feuot.pipeline import sequence
from feuot.pipeline.preparation import prepared
from feuot.pipeline.request import Request
from feuot.pipeline.solving import judged, solve_on
from feuot.pipeline.spaces import Spaces, describe_inputs, discretize
from feuot.runtime import notes
from feuot.runtime.ranks import fail_together, joined

type Pair = tuple[int, int]


def _warn_of(results: dict[str, Summary], request: Request, what: str) -> None:
    """One warning for all that did not converge, and one for all whose error is large."""

    def listed(names: list[str]) -> str:
        return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")

    if failed := [name for name, result in results.items() if not result["converged"]]:
        cure = "raise max_iterations" + (" or max_unknowns" if request.goal else "")
        notes.warn(f"not converged for {what} {listed(failed)}; {cure}", ConvergenceWarning)
    errors = {
        name: r["cost_error"]
        for name, r in results.items()
        if r["converged"] and r["cost_error"] > NOTABLE
    }
    if errors and request.goal is None:
        notes.warn(
            f"the cost may be off by up to {max(errors.values()):.1%} (cost_error) for {what} "
            f"{listed(list(errors))}: use a smaller --h, or ask for --accuracy 1e-3 (accuracy=1e-3)"
        )


def _own_copy(
    shared: Spaces, given: list[GivenDensity], request: Request
) -> tuple[Spaces, list[GivenDensity]]:
    """The spaces and the densities, whole on this rank alone. Collective."""
    space, comm = shared.space, shared.space.comm
    if comm.size == 1:
        return shared, given
    whole, order = space.whole.mesh, np.argsort(joined(comm, cell_keys(space.mesh)))
    tables = [[joined(comm, table)[order] for table in each.integrals[:3]] for each in given]
    with fail_together(comm):
        mesh = distribute(MPI.COMM_SELF, whole)
        meshes.declare(mesh, shared.convex, shared.true_shape(()))
        own, rows = Spaces(mesh, request.settings), cell_keys(mesh)
        integrals = [Integrals(a[rows], b[rows], c[rows], rows[:0], False) for a, b, c in tables]
    return own, [
        GivenDensity(own.space.sum_corners(each.corners), each, None) for each in integrals
    ]


def _climbed(
    shared: Spaces,
    given: list[GivenDensity],
    request: Request,
    densities: Sequence[DensitySpec],
    mine: list[Pair],
) -> dict[Pair, Summary]:
    """Each pair on a ladder of its own."""
    comm, mesh, h = shared.space.comm, request.mesh, request.h
    if comm.size > 1 and meshes.as_shape(mesh) is None:
        shape, whole = shared.true_shape(densities), whole_arrays(shared.domain.given)
        densities = shared.portable(densities, given)
        mesh = distribute(MPI.COMM_SELF, whole)
        h = None
        meshes.declare(mesh, shared.convex, shape)
    alone = replace(request, mesh=mesh, h=h, comm=MPI.COMM_SELF)
    with fail_together(comm), notes.holding():
        return {
            (i, j): sequence.run(
                replace(alone, densities=(densities[i], densities[j]))
            ).solution.summary()
            for i, j in mine
        }


def solve_pairs(request: Request) -> dict[Pair, Summary]:
    """Every pair's summary. Each rank solves its pairs on its own copy of the mesh. Collective."""
    if not request.densities:
        raise InputError("there are no densities to compare")
    request = prepared(request)
    settings, densities = request.settings, request.densities
    shared = discretize(request.mesh, request.h, settings, request.comm)
    given = shared.read(*densities, names=[f"density {n}" for n in range(len(densities))])
    comm, pairs = shared.space.comm, list(combinations(range(len(densities)), 2))
    for pair in pairs:
        shared.problem([given[k] for k in pair], settings)  # refuse unequal masses before any work
    if request.goal is not None:
        mine = _climbed(shared, given, request, densities, pairs[comm.rank :: comm.size])
    else:
        (own, given), mine = _own_copy(shared, given, request), {}
        with fail_together(comm), own.driver() as driver:
            for i, j in pairs[comm.rank :: comm.size]:
                both = [given[i], given[j]]
                solution = solve_on(driver, own.problem(both, settings), settings, request.watch)
                mine[i, j] = judged(solution, own, both, (densities[i], densities[j]))[0].summary()
    results = dict(sorted(item for part in comm.allgather(mine) for item in part.items()))
    _warn_of({str(pair): result for pair, result in results.items()}, request, "the pairs")
    return results


def distance_matrix(count: int, results: dict[Pair, Summary]) -> DistanceMatrix:
    """The distances, masked where they did not converge, with their `cost_error`."""
    distances, errors, failed = np.zeros((3, count, count))
    for pair, summary in results.items():
        for entry in (pair, pair[::-1]):
            distances[entry], errors[entry] = summary["distance"], summary["cost_error"]
            failed[entry] = not summary["converged"]
    matrix = DistanceMatrix(distances, failed > 0, fill_value=np.nan)
    matrix.cost_error = errors
    return matrix


def _swept(asked: Request, each: list[Request]) -> Iterator[DiscreteSolution]:
    """On one mesh, each started from the one before."""
    with notes.recording([]) as shared_notes:
        request = prepared(asked)
        shared = discretize(request.mesh, request.h, request.settings, request.comm)
        given = shared.read(*request.densities)
    inputs = describe_inputs(shared, asked.mesh, asked.h, *asked.densities)
    files = asked.input_files()
    problems, previous = [shared.problem(given, own.settings) for own in each], None
    with shared.driver() as driver:
        for problem, own in zip(problems, each, strict=True):
            with notes.recording(list(shared_notes)) as said:
                previous = solve_on(
                    driver,
                    problem,
                    own.settings,
                    replace(request.watch, iterations=False),
                    previous,
                )
            previous, budget = judged(
                previous, shared, given, request.densities, own is not each[0]
            )
            if not previous.outcome.converged:
                said.append(previous.failure())
            elif budget.total > NOTABLE:
                said.append(budget.warning(budget.total))
            yield replace(previous, inputs=inputs, notes=said, input_files=files)


def _climbed_apart(each: list[Request]) -> Iterator[DiscreteSolution]:
    said: list[notes.Held] = []
    for own in each:
        with notes.holding() as held:
            solution = sequence.run(own).solution
        notes.release(
            new := [note for note in held if note not in said and note[1] is not ConvergenceWarning]
        )
        said += new
        yield solution


def sweep_alpha(request: Request, alphas: Iterable[float]) -> Iterator[DiscreteSolution]:
    """The request's solution for each α. Collective."""
    each = [replace(request, settings=replace(request.settings, alpha=alpha)) for alpha in alphas]
    if not each:
        raise InputError("alpha must list at least one value")
    results = {}
    for solution in _swept(request, each) if request.goal is None else _climbed_apart(each):
        name, summary = f"{solution.settings.alpha:g}", solution.summary()
        request.watch.say(solution.space.comm, f"alpha {name}: {summary['iterations']} iterations")
        results[name] = summary
        yield solution
    _warn_of(results, request, "alpha =")
