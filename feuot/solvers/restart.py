"""What follows from Φ and μ alone: a warm start, and the violation of the constraint."""

import numpy as np

from feuot.discretization.discrete_problem import DiscreteProblem
from feuot.discretization.patches import Patches
from feuot.runtime.ranks import total
from feuot.solvers.state import State


def complete(problem: DiscreteProblem, patches: Patches, state: State) -> None:
    """Fill in a state of which only Φ, μ and f are set. Collective."""
    pointwise, space = state.pointwise, problem.space
    values = state.potential @ problem.time.value.T
    steepness = np.sqrt(patches.mean_square_gradients(values, pointwise.slope))
    state.source_potential = total(space.comm, space.weights @ state.potential) / space.volume
    pointwise.mobility[:], pointwise.rate[:], pointwise.speed_power[:] = (
        problem.model.kinetic.feasible(
            pointwise.density,
            state.potential @ problem.time.derivative.T,
            steepness,
            problem.length,
        )
    )


def violation(problem: DiscreteProblem, patches: Patches, state: State) -> float:
    """The mean over space and time of the excess of Φ over its constraint. Collective."""
    rate, space = state.potential @ problem.time.derivative.T, problem.space
    squares = patches.mean_square_gradients(state.potential @ problem.time.value.T)
    excess = problem.model.kinetic.excess(rate, np.sqrt(squares, out=squares))
    return space.integral(np.maximum(excess, 0.0) @ problem.time.weights) / space.volume
