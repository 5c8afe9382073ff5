"""The iterate, which doubles as warm start, checkpoint and result."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from feuot.fem.discrete_problem import DiscreteProblem
from feuot.runtime.arrays import Floats, aligned_zeros


class Pointwise(NamedTuple):
    """What the pass over the nodes updates. Columns are slices, and rows are owned nodes.

    Attributes:
        density: μ, the multiplier of ∂tΦ.
        mobility: |m|/|∇Φ|; for p = 2 it is the same array as `density`.
        rate: a, the split variable that stands for ∂tΦ.
        speed_power: |v|^p.
        slope: b, which stands for ∇Φ, as differences along the edges; its rows are edges.
        level: c, which stands for Φ itself; it has rows only for a proportional source.
    """

    density: Floats
    mobility: Floats
    rate: Floats
    speed_power: Floats
    slope: Floats
    level: Floats


class Penalties(NamedTuple):
    """r_t and r_x, shape (owned nodes, slices)."""

    in_time: Floats
    in_space: Floats


@dataclass
class State:
    """Everything that the next iteration depends on. Rows of slices are padded to whole lanes.

    Attributes:
        potential: Φ − `offset`, shape (owned nodes, time nodes).
        offset: A constant kept apart, because it grows like 1/α and would swamp the rest.
            A barycenter's paths keep the offsets of the problem's `balance`.
        pointwise: The multipliers and the split variables.
        source: f at the slices, not padded.
        source_potential: The split variable that stands for the mean of `potential`.
        residual: What the next step in Φ answers to; None before the first pass over the nodes.
        penalties: r_t and r_x; None until the solver has chosen them.
        consensus: For a barycenter, its density ν and then the split variable of each path's Φ(0).
        fixed_penalties: The number of iterations before the penalties are first updated.
        weak_cycle: Whether one multigrid cycle has proved too weak for the step in Φ.
        least_eigenvalue: The least Ritz value of the operator that a weak cycle preconditions.
        history: The `Progress` of each iteration.
    """

    potential: Floats
    offset: float
    pointwise: Pointwise
    source: Floats
    source_potential: Floats
    residual: Floats | None = None
    penalties: Penalties | None = None
    history: list[tuple[float, ...]] = field(default_factory=list)
    consensus: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    fixed_penalties: int = 0
    weak_cycle: bool = False
    least_eigenvalue: float = 0.0


def cold_start(problem: DiscreteProblem, edges: int) -> State:
    """The linear blend of the densities, at rest, with what the source may make on the way.

    Args:
        problem: The problem to solve.
        edges: The number of edges in the `Patches` of its space.
    """
    size, time, model = problem.space.size, problem.time, problem.model
    made = problem.guessed_background
    density, *others = (aligned_zeros(rows, time.width) for rows in (size, size, size, edges, 0))
    t, first = time.single_path.slices, problem.origin / problem.space.weights
    for k, last in enumerate(problem.targets / problem.space.weights):
        blend = np.column_stack([first, last, np.full(size, 4 * made)]) @ [1 - t, t, t * (1 - t)]
        density[:, k * len(t) : (k + 1) * len(t)] = model.kinetic.first_density(blend)
    pointwise = Pointwise(density, model.kinetic.mobility_array(density), *others)
    source = (problem.balance.rates[:, None] + 4 * made * (1 - 2 * t)).ravel()
    potential = np.zeros((size, len(time.nodes)))
    state = State(potential, problem.offset, pointwise, source, np.zeros(len(time.nodes)))
    model.source.cold_start(problem, state)
    model.ends.cold_start(problem, state)
    return state
