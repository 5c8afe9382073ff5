"""First iterates from earlier solutions, and what else follows from Φ and μ alone."""

import numpy as np

from feuot.errors import InputError
from feuot.fem.discrete_problem import DiscreteProblem
from feuot.fem.discrete_solution import DiscreteSolution, Interpolation
from feuot.fem.patches import Patches
from feuot.fem.state import Penalties, Pointwise, State
from feuot.runtime.arrays import Floats, aligned_copy, aligned_zeros
from feuot.runtime.ranks import total
from feuot.solvers import penalties

CALM = 40
"""A continued solve keeps its penalties for so many iterations, and mostly ends sooner."""


def interpolation_to(problem: DiscreteProblem, previous: DiscreteSolution) -> Interpolation:
    """The interpolation from a solution on any mesh of the domain to a problem. Collective."""
    old, new = previous.space, problem.space
    problem.model.require_start_from(previous.problem.model)
    if old.cells.points.shape[1] != new.cells.points.shape[1]:
        raise InputError("initial must be a solution for the same p, in the same dimension")
    if old.comm.size != new.comm.size:
        raise InputError("initial must be a solution on the same ranks")
    if old.mesh is new.mesh and old.degree == new.degree:
        return np.matmul
    found = old.find_nearest(new.points)
    return lambda values, in_time: found.values(old.evaluation(values)) @ in_time


def carry_over(
    previous: DiscreteSolution, problem: DiscreteProblem, state: State, onto: Interpolation
) -> None:
    """Set Φ, μ and f of a first iterate from an earlier solution. Collective.

    Args:
        previous: The earlier solution, on any space and time axis.
        problem: The problem to solve.
        state: Its cold start, which is overwritten.
        onto: Takes the earlier nodal values to the nodes of the problem.
    """
    time, count = problem.time.single_path, len(problem.targets)
    potentials = np.hsplit(state.potential, count)
    densities = np.hsplit(state.pointwise.density[:, : problem.time.steps], count)
    for path, potential, density in zip(previous.paths, potentials, densities, strict=True):
        old = path.problem
        potential[:] = onto(path.potentials, old.time.from_nodes(time.nodes).T)
        known = np.column_stack([old.ends[0], path.densities, old.ends[1]])
        to_slices = np.array([old.time.from_slices(t) for t in time.slices]).T
        np.maximum(onto(known, to_slices), 0.0, out=density)
    problem.model.ends.carry_over(previous, problem, state, onto)


def combine(
    weights: list[float], states: list[State], problems: list[DiscreteProblem], new: DiscreteProblem
) -> State:
    """A first iterate from an affine combination of whole iterates on the same spaces. Collective.

    Args:
        weights: The factors, which sum to 1.
        states: The last iterates of earlier solves.
        problems: The problems of those solves.
        new: The problem to solve.
    """

    def combined(*parts: Floats) -> Floats:
        result = aligned_zeros(*parts[0].shape) if parts[0].ndim == 2 else 0 * parts[0]
        for weight, part in zip(weights, parts, strict=True):
            result += weight * part
        return result

    pointwise = Pointwise(*map(combined, *(state.pointwise for state in states)))
    mobility = new.model.kinetic.mobility_array(pointwise.density)
    mobility[:] = pointwise.mobility
    for positive in (pointwise.density, mobility, pointwise.speed_power):
        np.maximum(positive, 0.0, out=positive)
    pairs = list(zip(states, problems, strict=True))
    known = [(s.potential, s.source - old.mean_source, s.source_potential) for s, old in pairs]
    potential, source, mean = map(combined, *known)
    offset = new.offset + np.dot(weights, [s.offset - old.offset for s, old in pairs])
    pointwise = pointwise._replace(mobility=mobility)
    state = State(potential, offset, pointwise, new.mean_source + source, mean)
    assert states[0].penalties is not None
    state.penalties = Penalties(*map(aligned_copy, states[0].penalties))
    state.fixed_penalties = CALM
    penalties.update(new, state)  # half way from the old ones to what the new iterate asks
    return state


def _derivatives(
    problem: DiscreteProblem, patches: Patches, state: State, slopes: Floats | None = None
) -> tuple[Floats, Floats, Floats]:
    """Φ, ∂tΦ and the constraint's |b|² at the slices. `slopes` receives b. Collective."""
    values = state.potential @ problem.time.value.T
    squares = patches.mean_square_gradients(values, slopes)
    squares += problem.model.source.constraint_term(values)
    return values, state.potential @ problem.time.derivative.T, squares


def complete(problem: DiscreteProblem, patches: Patches, state: State) -> None:
    """Fill in the split variables of a state of which only Φ, μ and f are set. Collective."""
    pointwise, space, model = state.pointwise, problem.space, problem.model
    state.source_potential = total(space.comm, space.weights @ state.potential) / space.volume
    values, rate, square = _derivatives(problem, patches, state, pointwise.slope)
    feasible = model.kinetic.feasible(pointwise.density, rate, square, problem.length)
    pointwise.mobility[:], pointwise.rate[:], pointwise.speed_power[:] = feasible
    model.source.complete(problem, state, values)


def violation(problem: DiscreteProblem, patches: Patches, state: State) -> float:
    """The mean over space and time of the excess of Φ over its constraint. Collective."""
    rate, square = _derivatives(problem, patches, state)[1:]
    excess = problem.model.kinetic.excess(state.pointwise.density, rate, square)
    by_node = np.maximum(excess, 0.0, out=excess) @ problem.time.weights
    return problem.space.integral(by_node) / problem.space.volume
