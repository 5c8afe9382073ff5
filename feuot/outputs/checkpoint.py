"""`checkpoint.h5`: the solver's whole state, in an order that no partition changes."""

from pathlib import Path

import numpy as np

from feuot.discretization.discrete_problem import DiscreteProblem
from feuot.discretization.patches import Patches
from feuot.discretization.time_axis import TimeAxis
from feuot.outputs import archive, climb_record, stored_nodes
from feuot.runtime.arrays import Floats, aligned_zeros
from feuot.runtime.layout import Layout
from feuot.runtime.ranks import total
from feuot.settings import MODEL, Settings
from feuot.solvers.driver import Driver
from feuot.solvers.node_pass import Penalties
from feuot.solvers.state import State
from feuot.solvers.stopping import Progress


def _fields(
    state: State, patches: Patches, problem: DiscreteProblem
) -> dict[str, tuple[Layout, Floats]]:
    assert state.penalties is not None
    assert state.residual is not None
    nodes, time, model = patches.space.layout, problem.time, problem.model
    r_t, r_x = state.penalties
    on_slices = state.pointwise._asdict() | {"penalty_rate": r_t, "penalty_slope": r_x}
    fields = {
        name: (patches.edge_layout if name == "slope" else nodes, values[:, : time.steps])
        for name, values in on_slices.items()
        if name != "level" or model.source.growth_rate
    }
    if state.anchor is not None:
        fields["anchor"] = nodes, state.anchor
    return fields | {"potential": (nodes, state.potential), "residual": (nodes, state.residual)}


def write(
    path: Path,
    problem: DiscreteProblem,
    settings: Settings,
    patches: Patches,
    climb: climb_record.Record | None,
    state: State,
) -> None:
    """Collective."""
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
        file.arrays(
            {
                "time/breaks": problem.time.breaks,
                "time/degrees": problem.time.degrees,
                "source": state.source,
                "source_potential": state.source_potential,
                "history": np.array(state.history),
            }
        )
        file.slabs(stored_nodes.slabs(space))
        if climb is not None:
            climb_record.write(file, climb)
        file.field("loads", space.layout, problem.loads.T)
        for name, (layout, values) in _fields(state, patches, problem).items():
            file.field(name, layout, values)


def _time_axis(file: archive.Reader) -> TimeAxis:
    """Version 1 has no degrees: it shared the steps out evenly, the first elements taking more."""
    breaks = file.array("time/breaks")
    if file.attribute("version") > 1:
        return TimeAxis(breaks, file.array("time/degrees").tolist())
    parts = np.array_split(np.arange(file.record("settings")["steps"]), len(breaks) - 1)
    return TimeAxis(breaks, [len(part) for part in parts])


def read(
    path: Path, problem: DiscreteProblem, settings: Settings, driver: Driver
) -> tuple[DiscreteProblem, State]:
    """The problem on the stored time axis, and the state; refuses another's. Collective."""
    with archive.read(path, problem.space.comm, archive.CHECKPOINT) as file:
        require_same_problem(path, file, problem, settings)
        if not problem.model.is_steady:
            problem = problem.on(_time_axis(file))
        state, patches = driver.start(problem), driver.patches
        state.residual = np.zeros_like(state.potential)
        state.penalties = Penalties(
            *(aligned_zeros(*state.pointwise.density.shape) for _ in range(2))
        )
        for penalty in state.penalties:
            penalty.fill(1.0)  # for the padding
        for name, (layout, values) in _fields(state, patches, problem).items():
            file.field(name, layout, values)
        state.offset = float(file.attribute("potential_level"))
        if file.attribute("version") > 2:
            state.weak_cycle = bool(file.attribute("weak_cycle"))
            state.least_eigenvalue = float(file.attribute("least_eigenvalue"))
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
    if not problem.model.is_steady:
        first_version = file.attribute("version") == 1  # which took 16 steps, of the space's degree
        if stored.steps not in (
            problem.time.leg.steps,
            16 if first_version and not settings.steps else 0,
        ):
            return f"steps was {stored.steps}"
        allowed = (None, stored.degree) if first_version else (stored.time_degree,)
        if settings.time_degree not in allowed:
            return f"time_degree was {allowed[-1] or 'not given'}"
    if not stored_nodes.are_those_of(file, space):
        return "the mesh differs"
    loads = np.empty((space.size, len(problem.loads)))
    file.field("loads", space.layout, loads)
    differences = total(space.comm, np.abs(loads.T - problem.loads).sum(axis=1))
    for n, (difference, mass) in enumerate(zip(differences, problem.masses, strict=True)):
        if difference > 1e-9 * mass:
            return f"mu{n} differs" if problem.weights is None else f"density {n} differs"
    return None
