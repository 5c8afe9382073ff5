"""ADMM's penalties, which follow the solution. They decide how many iterations it takes.

Near the solution the cost's curvature in b is about μ |v|^(2−p), and that in a about μ / |v|^p.
Penalties of those sizes at every node and slice carry the right units, so the iteration is the
same for any scaling of the problem. The constants come from the cases of `benchmarks/`.
"""

import statistics
from collections.abc import Iterator, Sequence

import numpy as np

from feuot.fem.discrete_problem import DiscreteProblem
from feuot.fem.state import Penalties, State
from feuot.models.projections import Law, square_speed
from feuot.runtime.arrays import LANES, Floats, aligned_zeros
from feuot.runtime.jit import kernel
from feuot.runtime.lanes import larger, load, root_of_larger, store
from feuot.runtime.ranks import total
from feuot.solvers.stopping import Progress

IN_TIME, IN_SPACE = 2.0, 1.5
"""r_t and r_x over the cost's curvatures in a and in b."""

BALANCED_FROM = 30
"""From this iteration on, a common factor on the penalties keeps the two residuals alike."""

RANGE = 30.0
"""The common factor stays between this and its inverse."""

FORMING, SETTLING, SETTLED = 50, 200, 6.0
"""Two iterations and a limit, for the common factor where the cycle is weak.

On stretched cells the discrete μ has streaks, which form under high penalties and settle under
lower ones. So the factor is pushed up until the first iteration. Until the second it is held below
a cap, which falls to the limit half way there. That saves a third of the iterations in `benchmarks
stretched`. Afterwards the residuals alone decide, which some of `benchmarks random` need.
"""

WARM, STALLED = 2.5, 9
"""The common factor, if so many iterations after a close start the residuals still exceed the gap.

What is left to do then is to sharpen μ, which moves with r.
"""

LAST_UPDATE = 20_000
"""Updates end here, so that the convergence proof for fixed penalties applies."""


def _schedule() -> frozenset[int]:
    iterations = [5]
    while iterations[-1] < LAST_UPDATE:
        iterations.append(iterations[-1] + max(5, iterations[-1] // 12))
    return frozenset(iterations)


UPDATES = _schedule()


def _imbalances(history: Sequence[tuple[float, ...]]) -> Iterator[tuple[int, float]]:
    """The Hamilton-Jacobi over the continuity residual, before each update so far and the next."""
    for update in sorted(UPDATES):
        if 5 < update <= len(history) + 1:
            recent = [Progress(*row) for row in history[update - 6 : update - 1]]
            ratios = [(p.hamilton_jacobi + 1e-300) / (p.continuity + 1e-300) for p in recent]
            yield update, statistics.geometric_mean(ratios)


def _balance(state: State, streaks: bool) -> float:
    """The common factor on the penalties, which follows from the state and so is not stored."""
    factor, history = 1.0, state.history
    if len(history) >= STALLED:
        first, then = Progress(*history[0]), Progress(*history[STALLED - 1])
        factor = WARM if first.continuity < 0.1 and then.continuity > then.gap else 1.0
    for update, ratio in _imbalances(history):
        if update < BALANCED_FROM:
            continue
        if streaks and update <= FORMING:
            factor *= min(max(5 * ratio, 1 / 4), 4.0)
        else:
            factor *= min(max(ratio, 1 / 2), 2.0) ** 0.5
        if streaks and update <= SETTLING:
            factor = min(factor, SETTLED * max(SETTLING / 2 / update, 1.0) ** 2)
        factor = min(max(factor, 1 / RANGE), RANGE)
    return factor


@kernel
def _follow(
    density: Floats, power: Floats, floors: Floats, law: Law, blend: bool, new: Penalties
) -> None:
    """Set the penalties at every node and slice to the curvatures of the cost.

    Args:
        density: μ.
        power: |v|^p.
        floors: The least density, |v|^p and speed; the congestion; and the common factor.
        law: The kinetic cost.
        blend: Whether the result is averaged with the old penalties.
        new: The penalties; updated in place.
    """
    vacuum, rest, slowest, congestion, balance = floors
    for node in range(density.shape[0]):
        for n in range(0, density.shape[1], LANES):
            mass, energy = load(density, node, n) + vacuum, load(power, node, n) + rest
            square = square_speed(law, energy)
            r_x = balance * IN_SPACE * mass * square / energy
            r_t = r_x * (IN_TIME / IN_SPACE) / larger(square + congestion * mass, slowest * slowest)
            # Half way, on a logarithmic scale: a full step chases the iterate's own noise.
            if blend:
                r_t = root_of_larger(r_t * load(new.in_time, node, n), 0.0)
                r_x = root_of_larger(r_x * load(new.in_space, node, n), 0.0)
            store(new.in_time, node, n, r_t)
            store(new.in_space, node, n, r_x)


def update(problem: DiscreteProblem, state: State) -> None:
    """Set the state's penalties from its density and its speed. Collective."""
    space, tau, kinetic = problem.space, problem.time.weights, problem.model.kinetic
    density, power = state.pointwise.density, state.pointwise.speed_power
    action = np.einsum("i,in,in->n", space.weights, density, power)
    moments = np.array([space.weights @ density, action])
    floors = kinetic.penalty_floors(problem, *total(space.comm, moments @ tau))
    blend = state.penalties is not None
    if state.penalties is None:
        state.penalties = Penalties(*(aligned_zeros(*density.shape) for _ in range(2)))
    streaks = state.weak_cycle and problem.model.metric.is_isotropic  # a metric makes none
    scalars = np.array([*floors, kinetic.congestion, _balance(state, streaks)])
    _follow(density, power, scalars, kinetic.law, blend, state.penalties)
