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
    density: Floats, power: Floats, floors: tuple[float, float], p: float, blend: bool, new: Penalties
) -> None:
    for node in range(density.shape[0]):
        for n in range(density.shape[1]):
            mass, speed = density[node, n] + floors[0], power[node, n] + floors[1]
            rate, slope = RATE * mass / speed, SLOPE * mass
            if p == 1.0:
                rate = slope
            elif p != 2.0:
                slope *= speed ** (2.0 / p - 1.0)
            # Half way, on a logarithmic scale: a full step chases the iterate's own noise.
            new.rate[node, n] = np.sqrt(rate * new.rate[node, n]) if blend else rate
            new.slope[node, n] = np.sqrt(slope * new.slope[node, n]) if blend else slope


def update(problem: DiscreteProblem, state: State) -> Penalties:
    """Set the state's penalties from its density and speed. Collective."""
    space, tau, p = problem.space, problem.time.weights, problem.p
    density, power = state.pointwise.density, state.pointwise.speed_power
    moments = [space.weights @ density @ tau, space.weights @ (density * power) @ tau]
    mass, action = total(space.comm, np.array(moments))
    dimension = space.cells.dimension
    # Before the first step, a guess of how far the mass moves.
    travel = 0.3 * problem.imbalance * space.volume ** (1 / dimension)
    if p == 1:
        flux = mass / space.volume if mass > 0 else travel * problem.mean_density
        floors = (P1 * flux, 1.0)
    else:
        # Slower than this, the time term would drown the space term in rounding errors.
        slowest = 0.03 * (space.volume / space.global_size) ** (1 / dimension)
        typical = action / mass if action > 0 else travel**p
        floors = (VACUUM * problem.mean_density, REST * max(typical, SL(slowest, p)))
    blend = state.penalties is not None
    if state.penalties is None:
        state.penalties = Penalties(*(aligned_zeros(*density.shape) for _ in range(2)))
    _follow(density, power, (float(floors[0]), float(floors[1])), p, blend, state.penalties)
    return state.penalties
P1=0.3
SL=lambda s,p:s**p
