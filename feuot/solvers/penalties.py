"""ADMM's penalties, which follow the solution. They decide how many iterations it takes.

Near the solution the cost's curvature in b is about μ |v|^(2−p), and that in a about μ / |v|^p.
Penalties of those sizes at every node and slice carry the right units, so the iteration is the
same for any scaling of the problem. The constants come from the cases of `benchmarks/`.
"""

import numpy as np

from feuot.arrays import Floats, aligned_zeros
from feuot.discretization.discrete_problem import DiscreteProblem
from feuot.parallel import total
from feuot.runtime.kernels import kernel
from feuot.solvers.state import State
from feuot.solvers.sweep import Penalties

VACUUM = 3e-3
"""Empty space counts as having this share of the mean density."""

REST = 0.4
"""Mass at rest counts as having this share of the mass-weighted mean of |v|^p."""

NO_FLUX = 0.05
"""For p = 1, a place without flux counts as having this share of the mean flux."""

RATE, SLOPE = 2.0, 1.5

LAST_UPDATE = 20_000
"""Updates end here, so that the convergence proof for fixed penalties applies."""


def _schedule() -> frozenset[int]:
    iterations = [5]
    while iterations[-1] < LAST_UPDATE:
        iterations.append(iterations[-1] + max(5, iterations[-1] // 12))
    return frozenset(iterations)


UPDATES = _schedule()


@kernel
def _follow(
    density: Floats, power: Floats, floors: Floats, p: float, blend: bool, new: Penalties
) -> None:
    vacuum, rest, slowest = floors
    for node in range(density.shape[0]):
        for n in range(density.shape[1]):
            mass, energy = density[node, n] + vacuum, power[node, n] + rest
            square = energy
            if p != 2.0:
                square = np.exp(np.log(energy) * 2.0 / p)
            slope = SLOPE * mass * (1.0 if p == 1.0 else square / energy)
            rate = slope * (RATE / SLOPE) / max(square, slowest * slowest)
            # Half way, on a logarithmic scale: a full step chases the iterate's own noise.
            new.rate[node, n] = np.sqrt(rate * new.rate[node, n]) if blend else rate
            new.slope[node, n] = np.sqrt(slope * new.slope[node, n]) if blend else slope


def update(problem: DiscreteProblem, state: State) -> Penalties:
    """Set the state's penalties from its density and speed. Collective."""
    space, tau, p = problem.space, problem.time.weights, problem.p
    density, power = state.pointwise.density, state.pointwise.speed_power
    moments = [
        space.weights @ density @ tau,
        np.einsum("i,in,in->n", space.weights, density, power) @ tau,
    ]
    mass, action = total(space.comm, np.array(moments))
    # Before the first step, a guess of how far the mass moves.
    travel = 0.3 * problem.imbalance * problem.length
    if p == 1:
        flux = mass / space.volume if mass > 0 else travel * problem.mean_density
        floors = (NO_FLUX * flux, 1.0, 1.0)
    else:
        typical = max(action / mass if action > 0 else travel**p, problem.resolution**p)
        # For slower mass, the time term would drown the space term in rounding errors.
        floors = (VACUUM * problem.mean_density, REST * typical, 0.02 * problem.spacing)
    blend = state.penalties is not None
    if state.penalties is None:
        state.penalties = Penalties(*(aligned_zeros(*density.shape) for _ in range(2)))
    _follow(density, power, np.array(floors), p, blend, state.penalties)
    return state.penalties
