"""Going on from what an earlier run left in a folder."""

from dataclasses import replace
from pathlib import Path

from feuot.discretization.discrete_problem import DiscreteProblem
from feuot.discretization.discrete_solution import DiscreteSolution
from feuot.outputs import archive, checkpoint, folders, result_file
from feuot.pipeline.watching import Watch
from feuot.runtime.ranks import Comm
from feuot.settings import Settings
from feuot.solvers.driver import Driver
from feuot.solvers.state import State


def began_in_version_1(folder: Path | None, comm: Comm) -> bool:
    """Whether the run to resume has the loads of that format, which it then keeps. Collective."""
    for name, kind in ((folders.CHECKPOINT, archive.CHECKPOINT), (folders.RESULT, archive.RESULT)):
        if folder is not None and folders.holds(folder, name, comm):
            with archive.read(folder / name, comm, kind) as file:
                return file.loads_version() == 1
    return False


def resume_from(
    folder: Path, driver: Driver, problem: DiscreteProblem, settings: Settings, watch: Watch
) -> tuple[DiscreteProblem, State | DiscreteSolution | None]:
    """The state to go on from, or the solution if the run had finished. Collective.

    The problem comes back on the time axis of that state.
    """
    comm = problem.space.comm
    if folders.holds(folder, folders.CHECKPOINT, comm):
        problem, state = checkpoint.read(
            folder / folders.CHECKPOINT, problem, settings, driver.patches
        )
        watch.say(comm, f"resuming after iteration {len(state.history)}")
        return problem, state
    if not folders.holds(folder, folders.RESULT, comm):
        watch.say(comm, f"{folder} holds no checkpoint; starting from the beginning")
        return problem, None
    path = folder / folders.RESULT
    with archive.read(path, comm, archive.RESULT) as file:
        checkpoint.require_same_problem(path, file, problem, settings)
    finished = result_file.read(path, comm, problem.space)
    if finished.outcome.converged and finished.settings.tol <= settings.tol:
        watch.say(comm, f"{folder} holds the finished result")
        return problem, replace(finished, problem=replace(finished.problem, sharp=problem.sharp))
    return problem, driver.start(problem, finished)
