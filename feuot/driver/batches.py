"""Many solves that share one mesh's set-up."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np
from dolfinx.mesh import Mesh
from mpi4py import MPI

from feuot.adapt.cost_error import NOTABLE
from feuot.data.readings import Reading
from feuot.driver import sequence
from feuot.driver.discretization import Discretization
from feuot.driver.level_solve import LevelSolve
from feuot.driver.request import Request
from feuot.driver.watching import Monitor
from feuot.errors import ConvergenceWarning, InputError
from feuot.fem.discrete_problem import GivenDensity
from feuot.fem.discrete_solution import DiscreteSolution
from feuot.fem.loads import Integrals
from feuot.mesh import meshes
from feuot.mesh.distribution import cell_keys, distribute, whole_arrays
from feuot.mesh.shapes import Shape
from feuot.plotting.batch_reports import Summary
from feuot.runtime import notes
from feuot.runtime.ranks import fail_together, joined
from feuot.settings import Settings

type PairSolver = Callable[[int, int], DiscreteSolution]


def _warn_of(results: dict[str, Summary], request: Request, what: str) -> None:
    """One warning for all that did not converge, and one for all whose error is large."""

    def listed(names: list[str]) -> str:
        return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")

    if failed := [name for name, result in results.items() if not result["converged"]]:
        cure = "raise max_iterations" + (" or max_unknowns" if request.goal else "")
        notes.warn(f"not converged for {what} {listed(failed)}; {cure}", ConvergenceWarning)
    errors = {name: r["cost_error"] for name, r in results.items() if name not in failed}
    errors = {name: error for name, error in errors.items() if error > NOTABLE}
    if errors and request.goal is None:
        notes.warn(
            f"the cost may be off by up to {max(errors.values()):.1%} (cost_error) for {what} "
            f"{listed(list(errors))}: use a smaller --h, or ask for --accuracy 1e-3 (accuracy=1e-3)"
        )


def _own_mesh(mesh: Mesh, shared: Discretization, shape: Shape | None) -> Mesh:
    """A whole copy of a mesh of `shared`, on this rank alone. Collective."""
    copy = distribute(MPI.COMM_SELF, whole_arrays(mesh))
    meshes.declare(copy, shared.facts.convex, shape)
    return copy


def _at_one_resolution(
    shared: Discretization, given: list[GivenDensity], request: Request
) -> PairSolver:
    """Solves pairs on this rank alone, with the integrals that all ranks computed. Collective."""
    own, comm = shared, shared.space.comm
    if comm.size > 1:
        mesh = _own_mesh(shared.space.mesh, shared, shared.true_shape(()))
        rows = np.argsort(joined(comm, cell_keys(shared.space.mesh)))[cell_keys(mesh)]
        tables = [[joined(comm, table)[rows] for table in each.integrals[:3]] for each in given]
        with fail_together(comm):
            own = Discretization(mesh, request.settings)
        own.use_metric(shared.model.metric.with_values(lambda each: each.gathered(comm, rows)))
        atoms = [each.integrals.atoms for each in given]
        atoms = [None if each is None else joined(comm, each)[rows] for each in atoms]
        pairs = zip(tables, atoms, strict=True)
        integrals = [Integrals(a, b, c, rows[:0], False, counts) for (a, b, c), counts in pairs]
        given = [GivenDensity(own.space.sum_corners(i.corners), i, None) for i in integrals]
    own.solver.keeps_hierarchy = True

    def solve(i: int, j: int) -> DiscreteSolution:
        pair = replace(request, densities=(request.densities[i], request.densities[j]))
        return LevelSolve(own, pair, [given[i], given[j]]).run()[0]

    return solve


def _adaptively(shared: Discretization, given: list[GivenDensity], request: Request) -> PairSolver:
    """Solves pairs on this rank alone, each with a refinement of its own. Collective."""
    densities, alone = list(request.densities), replace(request.for_cost_only(), comm=MPI.COMM_SELF)
    if request.comm.size > 1 and meshes.as_shape(request.mesh) is None:
        mesh = _own_mesh(shared.domain.given, shared, shared.true_shape(densities))
        densities, metric = shared.portable(densities, given), shared.given_metric
        alone = replace(alone, mesh=mesh, h=None, metric=metric and metric.portable)

    def solve(i: int, j: int) -> DiscreteSolution:
        with notes.holding():
            return sequence.run(replace(alone, densities=(densities[i], densities[j]))).solution

    return solve


def solve_pairs(request: Request) -> tuple[dict[tuple[int, int], Summary], dict[str, Reading]]:
    """The summary of each pair of densities, and how each density was read. Collective.

    The ranks share the pairs, and all get every summary.
    """
    if not request.densities:
        raise InputError("there are no densities to compare")
    count, comm = len(request.densities), request.comm
    request = replace(request, names=tuple(f"density {n}" for n in range(count))).resolve()
    shared, pairs = request.discretize(), list(combinations(range(count), 2))
    given = shared.read(*request.densities, names=request.density_names)
    readings, request = request.report(shared, given), replace(request, monitor=Monitor(), names=())
    for pair in pairs:  # refuse unequal masses before any work
        shared.problem([given[k] for k in pair], request.settings)
    solve = (_at_one_resolution if request.goal is None else _adaptively)(shared, given, request)
    with fail_together(comm):
        mine = {pair: solve(*pair).summary() for pair in pairs[comm.rank :: comm.size]}
    results = dict(sorted(item for part in comm.allgather(mine) for item in part.items()))
    _warn_of({str(pair): result for pair, result in results.items()}, request, "the pairs")
    return results, readings


def _sweep_one_mesh(asked: Request, each: list[Settings]) -> Iterator[DiscreteSolution]:
    """The solutions on one mesh, each started from the one before."""
    with notes.recording([]) as shared_notes:
        request = asked.resolve()
        shared = request.discretize()
        given = shared.read(*request.densities)
    readings = request.report(shared, given)
    solves = [LevelSolve(shared, request.quiet(settings=settings), given) for settings in each]
    shared.solver.keeps_hierarchy, solution = True, None
    for solve in solves:
        solve.request = replace(solve.request, initial=solution)
        with notes.recording(list(shared_notes)) as said:
            solution, errors = solve.run()
        if not solution.outcome.converged or errors.total > NOTABLE:
            said.append(errors.warning() if solution.outcome.converged else solution.failure())
        solution = replace(solution, inputs=solution.inputs | {"readings": readings})
        yield sequence.with_record(solution, asked, shared, said)
    shared.solver.close()


def _sweep_adaptively(request: Request, each: list[Settings]) -> Iterator[DiscreteSolution]:
    """The solutions, each with a refinement of its own. A warning that they share is given once."""
    said: list[notes.Held] = []
    for settings in each:
        with notes.holding() as held:
            solution = sequence.run(replace(request, settings=settings)).solution
        new = (note for note in held if note not in said)
        notes.release([note for note in new if note[1] is not ConvergenceWarning])
        said += held
        yield solution


def sweep_alpha(request: Request, alphas: Iterable[float]) -> Iterator[DiscreteSolution]:
    """The request's solution for each α. Collective."""
    each, results = [replace(request.settings, alpha=alpha) for alpha in alphas], {}
    if not each:
        raise InputError("alpha must list at least one value")
    for solution in (_sweep_one_mesh if request.goal is None else _sweep_adaptively)(request, each):
        name, summary = f"{solution.settings.alpha:g}", solution.summary()
        request.monitor.say(request.comm, f"alpha {name}: {summary['iterations']} iterations")
        results[name] = summary
        yield solution
    _warn_of(results, request, "alpha =")
