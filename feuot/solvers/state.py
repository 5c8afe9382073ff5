"""The iterate, which doubles as warm start, checkpoint and result."""

from dataclasses import dataclass, field

import numpy as np

from feuot.discretization.discrete_problem import DiscreteProblem
from feuot.runtime.arrays import Floats, aligned_zeros
from feuot.solvers.node_pass import Penalties, Pointwise


@dataclass
class State:
    """Everything that the next iteration depends on. Rows of slices are padded to whole lanes.

    Attributes:
        potential: Φ − `offset`, shape (owned nodes, time nodes).
        offset: A constant kept apart, because it grows like 1/α and would swamp the rest.
            A barycenter's paths keep the problem's `offsets`.
        pointwise: μ, η, a, |b|^q, b and the level.
        source: f at the slices, not padded.
        source_potential: The split variable that stands for the mean of `potential`.
        residual: What the next step in Φ answers to; None before the first pass over the nodes.
        penalties: r_t and r_x; None until the solver has chosen them.
        anchor: For a barycenter, its density ν and then the split variable of each path's Φ(0).
        calm: For so many iterations the penalties stay as they are.
        weak_cycle: Whether one multigrid cycle has proved too weak for the step in Φ.
        least_eigenvalue: How weak; see `PotentialStep.least_eigenvalue`.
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
    anchor: Floats | None = None
    calm: int = 0
    weak_cycle: bool = False
    least_eigenvalue: float = 0.0


def cold_start(problem: DiscreteProblem, edges: int) -> State:
    """The linear blend of the densities at rest, with what the source may make or grow."""
    size, time, made = problem.space.size, problem.time, problem.guessed_background
    counts = (*[size] * 4, edges, size if problem.model.source.growth_rate else 0)
    pointwise = Pointwise(*(aligned_zeros(rows, time.width) for rows in counts))
    if problem.model.is_quadratic:
        pointwise = pointwise._replace(mobility=pointwise.density)
    t, first = time.leg.slices, problem.origin / problem.space.weights
    if not problem.model.is_steady:
        for k, last in enumerate(problem.targets / problem.space.weights):
            blend = np.column_stack([first, last, np.full(size, 4 * made)]) @ [
                1 - t,
                t,
                t * (1 - t),
            ]
            pointwise.density[:, k * len(t) : (k + 1) * len(t)] = blend
    source = (problem.mean_sources[:, None] + 4 * made * (1 - 2 * t)).ravel()
    state = State(
        np.zeros((size, len(time.nodes))),
        problem.offset,
        pointwise,
        source,
        np.zeros(len(time.nodes)),
    )
    if (even := problem.even_potential).any():
        masses = np.interp(t, [0, 1], problem.masses)
        pointwise.density[:, : time.steps] *= problem.even_growth.masses / masses
        state.potential[:], pointwise.level[:] = problem.even_growth.potential, even
        pointwise.rate[:] = -problem.model.source.growth_rate * even**2 / 2
    if problem.weights is not None:
        state.anchor = np.column_stack([first, np.zeros((size, len(problem.weights)))])
    return state
