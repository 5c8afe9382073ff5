"""One problem on given spaces: from wherever it can start, to its solution and its error."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from feuot.discretization.discrete_problem import DiscreteProblem, GivenDensity
from feuot.discretization.discrete_solution import DiscreteSolution
from feuot.estimates.budget import Budget, budget
from feuot.inputs.densities import DensitySpec
from feuot.outputs import checkpoint, folders
from feuot.pipeline.coarsening import from_below
from feuot.pipeline.request import NOWHERE, Storage
from feuot.pipeline.resuming import resume_from
from feuot.pipeline.spaces import Spaces
from feuot.pipeline.watching import Watch, Watcher
from feuot.runtime import job, signals
from feuot.settings import Settings
from feuot.solvers.driver import Driver


def solve_on(
    driver: Driver,
    problem: DiscreteProblem,
    settings: Settings,
    watch: Watch,
    initial: DiscreteSolution | None = None,
    storage: Storage = NOWHERE,
) -> DiscreteSolution:
    """Collective."""
    comm, save, start = problem.space.comm, None, None
    if storage.resume is not None:
        problem, start = resume_from(storage.resume, driver, problem, settings, watch)
    if isinstance(start, DiscreteSolution):
        return start
    if not problem.model.is_steady:
        settings = replace(settings, steps=problem.time.leg.steps)
    if storage.folder is not None:
        if storage.overwrite and storage.resume != storage.folder:
            folders.remove(storage.folder, comm, [folders.CHECKPOINT])
        path = storage.folder / folders.CHECKPOINT
        save = partial(checkpoint.write, path, problem, settings, driver.patches, storage.climb)
    # A new rung is saved at once, or a kill would go back to the foot of the ladder.
    watcher = Watcher(
        watch, comm, settings.tol, save, due=storage.climb is not None and start is None
    )
    with watcher.watching(), job.single_threaded():
        if start is None:
            with signals.stoppable():
                start = None if initial else from_below(driver, problem, settings)
            start = start or driver.start(problem, initial)
        return driver.solve(problem, settings, start, watcher)


def judged(
    solution: DiscreteSolution,
    spaces: Spaces,
    given: Sequence[GivenDensity],
    densities: Sequence[DensitySpec],
    warm: bool = False,
) -> tuple[DiscreteSolution, Budget]:
    """The solution with its `cost_error`, and the parts of that. Collective.

    `warm` says that it was started from another.
    """
    first = densities[0]
    identical = all(
        each is first or (isinstance(each, str) and isinstance(first, str) and each == first)
        for each in densities
    )
    with job.single_threaded():
        parts = budget(
            solution, spaces.patches, given, spaces.true_shape(densities), identical, warm
        )
    spaces.clock.lap("estimate")
    outcome = replace(solution.outcome, cost_error=parts.total)
    return replace(solution, outcome=outcome, seconds=dict(spaces.clock.seconds)), parts
