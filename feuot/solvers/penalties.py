"""ADMM's penalties, which follow the solution. They decide how many iterations it takes.

Near the solution the cost's curvature in b is about μ |v|^(2−p), and that in a about μ / |v|^p.
Penalties of those sizes at every node and slice carry the right units, so the iteration is the
same for any scaling of the problem. The constants come from the cases of `benchmarks/`.
"""

import statistics
from collections.abc import Iterator, Sequence

import numpy as np

from feuot.discretization.discrete_problem import DiscreteProblem
from feuot.model.projections import Law, square_speed
from feuot.runtime.arrays import LANES, Floats, aligned_zeros
from feuot.runtime.jit import kernel
from feuot.runtime.lanes import larger, load, root_of_larger, store
from feuot.runtime.ranks import total
from feuot.solvers.node_pass import Penalties
from feuot.solvers.state import State
from feuot.solvers.stopping import Progress

VACUUM = 3e-3
"""Empty space counts as having this share of the mean density, or of the lightest that matters."""

LIGHTEST = 5.0
"""A density matters if to carry it across the domain would cost this many times the transport."""

REST = 0.4
"""Mass at rest counts as having this share of the mass-weighted mean of |v|^p."""

EVEN_GROWTH = 1e-3
"""This share of what the proportional source spends on even growth counts as motion.

Where nothing else moves, it keeps the steps in Φ well above the rounding of Φ itself.
"""

NO_FLUX = 0.05
"""For p = 1, a place without flux counts as having this share of the mean flux."""

IN_TIME, IN_SPACE = 2.0, 1.5
"""r_t and r_x over those curvatures."""

BALANCED_FROM = 30
"""From this iteration on, a common factor on the penalties keeps the two residuals alike."""

RANGE = 30.0
"""That factor stays within this of 1, either way."""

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


def _balance(state: State) -> float:
    """The common factor on the penalties. It follows from the state, and so is not stored."""
    factor, history = 1.0, state.history
    if len(history) >= STALLED:
        first, then = Progress(*history[0]), Progress(*history[STALLED - 1])
        factor = WARM if first.continuity < 0.1 and then.continuity > then.gap else 1.0
    for update, ratio in _imbalances(history):
        if update < BALANCED_FROM:
            continue
        if state.weak_cycle and update <= FORMING:
            factor *= min(max(5 * ratio, 1 / 4), 4.0)
        else:
            factor *= min(max(ratio, 1 / 2), 2.0) ** 0.5
        if state.weak_cycle and update <= SETTLING:
            factor = min(factor, SETTLED * max(SETTLING / 2 / update, 1.0) ** 2)
        factor = min(max(factor, 1 / RANGE), RANGE)
    return factor


@kernel
def _follow(
    density: Floats, power: Floats, floors: Floats, law: Law, blend: bool, new: Penalties
) -> None:
    vacuum, rest, slowest, congestion, balance = floors
    for node in range(density.shape[0]):
        for n in range(0, density.shape[1], LANES):
            mass, energy = load(density, node, n) + vacuum, load(power, node, n) + rest
            square = square_speed(law, energy)
            r_x = balance * IN_SPACE * mass * square / energy
            r_t = r_x * (IN_TIME / IN_SPACE) / larger(square + congestion * mass, slowest * slowest)
            if (
                blend
            ):  # half way, on a logarithmic scale: a full step chases the iterate's own noise
                r_t = root_of_larger(r_t * load(new.in_time, node, n), 0.0)
                r_x = root_of_larger(r_x * load(new.in_space, node, n), 0.0)
            store(new.in_time, node, n, r_t)
            store(new.in_space, node, n, r_x)


def update(problem: DiscreteProblem, state: State) -> Penalties:
    """Set the state's penalties from its density and speed. Collective."""
    space, tau, p = problem.space, problem.time.weights, problem.model.p
    density, power = state.pointwise.density, state.pointwise.speed_power
    moments = [
        space.weights @ density @ tau,
        np.einsum("i,in,in->n", space.weights, density, power) @ tau,
    ]
    mass, action = total(space.comm, np.array(moments))
    # Before the first step, a guess of how far the mass moves.
    travel = problem.guessed_flux / (problem.mean_density + problem.guessed_background)
    if problem.model.is_steady:
        flux = mass / space.volume if mass > 0 else problem.guessed_flux
        floors = (NO_FLUX * flux, 1.0, 1.0)
    else:
        if action > 0:
            action += EVEN_GROWTH * problem.even_growth.cost
        typical = max(action / mass if action > 0 else travel**p, problem.resolution**p)
        least = problem.mean_density + problem.guessed_background
        if action > 0:  # a heavy background at rest must not hide what moves, nor a made one lag
            least = min(mass, LIGHTEST * action / problem.length**p) / space.volume
        # For slow mass the time term would drown the space term, at last in rounding errors.
        slowest = min(max(2 * typical ** (1 / p), 1e-4 * space.spacing), 0.02 * space.spacing)
        floors = (VACUUM * least, REST * typical, slowest)
    blend = state.penalties is not None
    if state.penalties is None:
        state.penalties = Penalties(*(aligned_zeros(*density.shape) for _ in range(2)))
    _follow(
        density,
        power,
        np.array([*floors, problem.model.congestion, _balance(state)]),
        problem.model.kinetic.law,
        blend,
        state.penalties,
    )
    return state.penalties
