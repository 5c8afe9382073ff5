"""What follows from Φ and μ alone: a warm start, and the violation of the constraint."""

from collections.abc import Callable

import numpy as np

from feuot.discretization.discrete_problem import DiscreteProblem
from feuot.discretization.discrete_solution import DiscreteSolution
from feuot.discretization.patches import Patches
from feuot.discretization.space import NodalSpace
from feuot.errors import InputError
from feuot.runtime.arrays import Floats, aligned_zeros
from feuot.runtime.ranks import total
from feuot.solvers import penalties
from feuot.solvers.node_pass import Penalties, Pointwise
from feuot.solvers.state import State

CALM = 40
"""A continued solve mostly ends sooner, and a new set of penalties would only stir it up."""

type Carrier = Callable[[Floats, Floats], Floats]
"""Takes nodal values by time to the nodes of another space, and multiplies them by a matrix."""


def carrier_to(new: NodalSpace, problem: DiscreteProblem, previous: DiscreteSolution) -> Carrier:
    """From a solution on any mesh of the domain. Collective."""
    old, alike = previous.space, previous.problem.model.moves_like(problem.model)
    if not alike or old.cells.points.shape[1] != new.cells.points.shape[1]:
        raise InputError("initial must be a solution for the same p, in the same dimension")
    if old.comm.size != new.comm.size:
        raise InputError("initial must be a solution on the same ranks")
    found = (
        None if old.mesh is new.mesh and old.degree == new.degree else old.find_nearest(new.points)
    )
    return lambda values, in_time: (
        (values if found is None else found.values(old.evaluation(values))) @ in_time
    )


def carry_over(
    previous: DiscreteSolution, problem: DiscreteProblem, state: State, carried: Carrier
) -> None:
    """Set Φ, μ and f. Collective."""
    time, law, count = problem.time.leg, problem.model.source, len(problem.targets)
    potentials = np.hsplit(state.potential, count)
    densities = state.pointwise.density[:, : problem.time.steps]
    for k, leg in enumerate(previous.legs):
        old = leg.problem
        # Unless something fixes the constant in Φ, it is kept apart.
        floating = state.anchor is None and not law.growth_rate
        level = float(leg.means.mean()) if floating else problem.offsets[k] - leg.offset
        potentials[k][:] = carried(
            leg.potentials - level, np.array([old.time.from_nodes(t) for t in time.nodes]).T
        )
        known, to_slices = leg.densities, np.ones((1, 1))
        if not old.model.is_steady:
            known = np.column_stack([old.ends[0], known, old.ends[1]])
            to_slices = np.array([old.time.from_slices(t) for t in time.slices]).T
        own = slice(k * time.steps, (k + 1) * time.steps)
        np.maximum(carried(known, to_slices), 0.0, out=densities[:, own])
        if law.is_free:
            state.source[own] = leg.source(time.slices)
        if law.is_free and floating:
            state.source += problem.mean_source - time.integral(state.source)
            state.offset += leg.offset + level - old.offset
    if state.anchor is not None and previous.centre is not None:
        state.anchor[:, :1] = np.maximum(carried(previous.centre[:, None], np.ones((1, 1))), 0.0)
        state.anchor[:, 1:] = state.potential[:, problem.time.starts]


def continued(known: list[tuple[float, State, DiscreteProblem]], new: DiscreteProblem) -> State:
    """A combination of whole iterates on the same spaces, each with its weight and its problem."""
    weights, states, problems = zip(*known, strict=True)

    def combined(*parts: Floats) -> Floats:
        result = aligned_zeros(*parts[0].shape) if parts[0].ndim == 2 else 0 * parts[0]
        for weight, part in zip(weights, parts, strict=True):
            result += weight * part
        return result

    pointwise = Pointwise(*map(combined, *(state.pointwise for state in states)))
    for positive in (pointwise.density, pointwise.mobility, pointwise.speed_power):
        np.maximum(positive, 0.0, out=positive)
    if new.model.is_quadratic:
        pointwise = pointwise._replace(mobility=pointwise.density)
    state = State(
        combined(*(state.potential for state in states)),
        new.offset + sum(weight * (state.offset - old.offset) for weight, state, old in known),
        pointwise,
        new.mean_source
        + combined(*(s.source - old.mean_source for s, old in zip(states, problems, strict=True))),
        combined(*(state.source_potential for state in states)),
        calm=CALM,
    )
    if states[0].penalties is not None:  # as they were, and half way to what the new iterate asks
        state.penalties = Penalties(*(aligned_zeros(*each.shape) for each in states[0].penalties))
        for own, old in zip(state.penalties, states[0].penalties, strict=True):
            own[:] = old
        penalties.update(new, state)
    return state


def _derivatives(
    problem: DiscreteProblem, patches: Patches, state: State, keep: bool
) -> tuple[Floats, Floats]:
    """∂tΦ less the congestion's γ μ, and |b|. With `keep`, b goes into the state."""
    pointwise = state.pointwise
    values = state.potential @ problem.time.value.T
    model = problem.model
    squares = patches.mean_square_gradients(values, pointwise.slope if keep else None)
    if model.source.growth_rate:
        squares += model.source.growth_rate * values**2
        if keep:
            pointwise.level[:] = values
    rate = state.potential @ problem.time.derivative.T
    if model.congestion:
        rate -= model.congestion * pointwise.density
    return rate, np.sqrt(squares, out=squares)


def complete(problem: DiscreteProblem, patches: Patches, state: State) -> None:
    """Fill in a state of which only Φ, μ and f are set. Collective."""
    pointwise, space, model = state.pointwise, problem.space, problem.model
    state.source_potential = total(space.comm, space.weights @ state.potential) / space.volume
    derivatives = _derivatives(problem, patches, state, keep=True)
    pointwise.mobility[:], pointwise.rate[:], pointwise.speed_power[:] = model.kinetic.feasible(
        pointwise.density, *derivatives, problem.length
    )
    if model.congestion:
        pointwise.rate[:] += model.congestion * pointwise.density
    if (even := problem.even_potential).any():  # see `node_pass`
        pointwise.speed_power[:] += model.source.growth_rate * even * (even - 2 * pointwise.level)
        np.maximum(pointwise.speed_power, 0.0, out=pointwise.speed_power)


def violation(problem: DiscreteProblem, patches: Patches, state: State) -> float:
    """The mean over space and time of the excess of Φ over its constraint. Collective."""
    excess = problem.model.kinetic.excess(*_derivatives(problem, patches, state, keep=False))
    return (
        problem.space.integral(np.maximum(excess, 0.0, out=excess) @ problem.time.weights)
        / problem.space.volume
    )
