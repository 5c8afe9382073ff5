"""What follows from Φ and μ alone: a warm start, and the violation of the constraint."""

import numpy as np

from feuot.discretization.discrete_problem import DiscreteProblem
from feuot.discretization.halo import HaloField
from feuot.discretization.patches import PatchArrays, Patches
from feuot.runtime.arrays import LANES, Floats, aligned_zeros
from feuot.runtime.jit import kernel
from feuot.runtime.lanes import larger, load, store
from feuot.runtime.ranks import total
from feuot.solvers.state import State


@kernel
def _differences(
    patches: PatchArrays,
    values: Floats,
    slope: Floats,
    square: Floats,
) -> None:
    edge_start, neighbours, entry_start, columns, entries = patches
    for node in range(len(square)):
        first, end = edge_start[node], edge_start[node + 1]
        for n in range(0, values.shape[1], LANES):
            centre = load(values, node, n)
            for edge in range(first, end):
                store(slope, edge, n, load(values, neighbours[edge], n) - centre)
            form = 0.0 * centre
            for edge in range(first, end):
                for entry in range(entry_start[edge], entry_start[edge + 1]):
                    pair = load(slope, edge, n) * load(slope, first + columns[entry], n)
                    form += entries[entry] * pair
            store(square, node, n, larger(form, 0.0))


def _steepness(problem: DiscreteProblem, patches: Patches, state: State) -> Floats:
    """Set the state's b to the differences of Φ, and return |∇Φ|. Collective."""
    time = problem.time
    values, square = (
        HaloField(patches.halo, time.width),
        aligned_zeros(problem.space.size, time.width),
    )
    np.matmul(state.potential, time.value.T, out=values.owned)
    values.update_ghosts()
    _differences(patches.arrays, values.array, state.pointwise.slope, square)
    return np.sqrt(square, out=square)


def complete(problem: DiscreteProblem, patches: Patches, state: State) -> None:
    """Fill in a state of which only Φ, μ and f are set. Collective."""
    pointwise, space = state.pointwise, problem.space
    steepness = _steepness(problem, patches, state)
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
    """The mean over space and time of the excess of Φ over its constraint. Spoils the state."""
    rate, space = state.potential @ problem.time.derivative.T, problem.space
    excess = problem.model.kinetic.excess(rate, _steepness(problem, patches, state))
    return space.integral(np.maximum(excess, 0.0) @ problem.time.weights) / space.volume
