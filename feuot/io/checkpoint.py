"""`checkpoint.h5`: the solver's whole state, in an order that no partition changes."""

from pathlib import Path

import numpy as np

from feuot.fem.discrete_problem import DiscreteProblem
from feuot.fem.patches import Patches
from feuot.fem.state import Penalties, State
from feuot.fem.time_axis import TimeAxis
from feuot.io import archive, level_record, stored_data
from feuot.runtime.arrays import Floats, aligned_copy
from feuot.runtime.global_order import GlobalOrder
from feuot.runtime.ranks import total
from feuot.settings import MODEL, Settings
from feuot.solvers.solver import Solver
from feuot.solvers.stopping import Progress


def _fields(
    state: State, patches: Patches, problem: DiscreteProblem
) -> dict[str, tuple[GlobalOrder, Floats]]:
    assert state.penalties is not None
    assert state.residual is not None
    nodes, time, model = patches.space.node_order, problem.time, problem.model
    r_t, r_x = state.penalties
    on_slices = state.pointwise._asdict() | {"penalty_rate": r_t, "penalty_slope": r_x}
    del on_slices["level"]  # only some sources have it, and they name it themselves
    fields = {
        name: (patches.edge_order if name == "slope" else nodes, values[:, : time.steps])
        for name, values in (on_slices | model.source.state_fields(state)).items()
    }
    whole = {"potential": state.potential, "residual": state.residual}
    whole |= model.ends.state_fields(state)
    return fields | {name: (nodes, values) for name, values in whole.items()}


def write(
    path: Path,
    problem: DiscreteProblem,
    settings: Settings,
    patches: Patches,
    level: level_record.LevelRecord | None,
    state: State,
) -> None:
    """Write an iterate, with all that is needed to know its problem again. Collective.

    Args:
        path: The file.
        problem: The discrete problem.
        settings: The options of the solve.
        patches: The gradient forms of the nodes.
        level: The level of adaptive refinement that it belongs to, if any.
        state: The iterate.
    """
    space = problem.space
    attributes = {
        "format": archive.CHECKPOINT,
        "version": archive.VERSION,
        "settings": settings.as_dict(),
        "loads_version": problem.loads_version,
        "potential_level": state.offset,
        "weak_cycle": state.weak_cycle,
        "least_eigenvalue": state.least_eigenvalue,
    }
    with archive.create(path, space.comm, attributes) as file:
        file.arrays({"time/breaks": problem.time.breaks, "time/degrees": problem.time.degrees})
        file.arrays({"source": state.source, "source_potential": state.source_potential})
        file.arrays({"history": np.array(state.history)})
        file.local_ranges(stored_data.node_arrays(space))
        if level is not None:
            level_record.write(file, level)
        file.field("loads", space.node_order, problem.loads.T)
        stored_data.write_metric(file, space, problem.model.metric.values)
        for name, (order, values) in _fields(state, patches, problem).items():
            file.field(name, order, values)


def _time_axis(file: archive.Reader) -> TimeAxis:
    """Version 1 has no degrees: it shared the steps out evenly, the first elements taking more."""
    breaks = file.array("time/breaks")
    if file.attribute("version") > 1:
        return TimeAxis(breaks, file.array("time/degrees").tolist())
    parts = np.array_split(np.arange(file.record("settings")["steps"]), len(breaks) - 1)
    return TimeAxis(breaks, [len(part) for part in parts])


def read(
    path: Path, problem: DiscreteProblem, settings: Settings, solver: Solver
) -> tuple[DiscreteProblem, State]:
    """Read an iterate; refuses one of another problem. Collective.

    Args:
        path: The file.
        problem: The problem that is to go on.
        settings: The options of the solve.
        solver: The solver that will take the iterate.

    Returns:
        The problem on the stored time axis, and the iterate.
    """
    with archive.read(path, problem.space.comm, archive.CHECKPOINT) as file:
        require_same_problem(path, file, problem, settings)
        problem = problem.on(problem.model.kinetic.time_axis(lambda: _time_axis(file)))
        state, patches = solver.start(problem), solver.patches
        state.residual = np.zeros_like(state.potential)
        ones = np.ones_like(state.pointwise.density)  # for the padding
        state.penalties = Penalties(aligned_copy(ones), aligned_copy(ones))
        for name, (order, values) in _fields(state, patches, problem).items():
            values[:] = file.field(name, order, values.shape[1])
        state.offset = float(file.attribute("potential_level"))
        state.weak_cycle = bool(file.attribute("weak_cycle", False))
        state.least_eigenvalue = float(file.attribute("least_eigenvalue", 0.0))
        state.source, state.source_potential = file.array("source"), file.array("source_potential")
        state.history = [Progress(*row) for row in file.array("history").tolist()]
    return problem, state


def require_same_problem(
    path: Path, file: archive.Reader, problem: DiscreteProblem, settings: Settings
) -> None:
    """Refuse a checkpoint or a result of another problem. Collective."""
    if difference := _difference(file, problem, settings):
        raise archive.another_problem(path, difference)


def _difference(file: archive.Reader, problem: DiscreteProblem, settings: Settings) -> str | None:
    stored, space = Settings(**file.record("settings")), problem.space
    for name in (*MODEL, "degree", "method", "step_sizes"):
        if getattr(stored, name) != getattr(settings, name):
            return f"{name} was {getattr(stored, name)!r}"
    if steps := problem.model.kinetic.time_steps(problem.time.single_path.steps):
        first_version = file.attribute("version") == 1  # which took 16 steps, of the space's degree
        if stored.steps not in (steps, 16 if first_version and not settings.steps else 0):
            return f"steps was {stored.steps}"
        allowed = (None, stored.degree) if first_version else (stored.time_degree,)
        if settings.time_degree not in allowed:
            return f"time_degree was {allowed[-1] or 'not given'}"
    if not stored_data.has_nodes_of(file, space):
        return "the mesh differs"
    if not problem.model.metric.has_values(space, stored_data.read_metric(file, space)):
        return "the metric differs"
    loads = file.field("loads", space.node_order, len(problem.loads))
    differences = total(space.comm, np.abs(loads.T - problem.loads).sum(axis=1))
    names = problem.model.ends.density_names
    for name, difference, mass in zip(names, differences, problem.masses, strict=True):
        if difference > 1e-9 * mass:
            return f"{name} differs"
    return None
