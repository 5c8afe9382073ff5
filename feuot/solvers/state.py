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
        pointwise: μ, η, a, |b|^q and b.
        source: f at the slices, not padded.
        source_potential: The split variable that stands for the mean of `potential`.
        residual: What the next step in Φ answers to; None before the first pass over the nodes.
        penalties: r_t and r_x; None until the solver has chosen them.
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


def cold_start(problem: DiscreteProblem, edges: int) -> State:
    """The linear blend of the densities at rest, on the background that the source may make."""
    size, time, made = problem.space.size, problem.time, problem.guessed_background
    pointwise = Pointwise(*(aligned_zeros(rows, time.width) for rows in (*[size] * 4, edges)))
    if problem.model.is_quadratic:
        pointwise = pointwise._replace(mobility=pointwise.density)
    if not problem.model.is_steady:
        blend = np.stack([1 - time.slices, time.slices])
        pointwise.density[:, : time.steps] = problem.ends.T @ blend + 4 * made * blend.prod(axis=0)
    potential, source = (
        np.zeros((size, len(time.nodes))),
        problem.mean_source + 4 * made * (1 - 2 * time.slices),
    )
    return State(potential, problem.offset, pointwise, source, np.zeros(len(time.nodes)))
