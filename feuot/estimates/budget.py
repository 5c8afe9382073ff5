"""`cost_error`: an estimate from above of the cost's relative error, by its causes.

Each part is a computed quantity times a safety factor. The factors are fitted to seed 1 of
`tests/draws.py`, and `python -m benchmarks cost-error` reports another.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from feuot.discretization.discrete_problem import DiscreteProblem, GivenDensity
from feuot.discretization.discrete_solution import DiscreteSolution
from feuot.discretization.loads import Integrals
from feuot.discretization.patches import Patches, build_patches
from feuot.estimates.data_errors import boundary_error, data_errors
from feuot.estimates.defects import defects
from feuot.inputs.shapes import Shape, is_shape, parse_shape
from feuot.runtime.arrays import Floats
from feuot.runtime.ranks import total

NOTABLE = 1e-2
"""A larger error gets a warning."""

# At degree 1, and above it, where the defects are of the order that cancels in smooth problems.
BETWEEN, JUMPS, UNSEEN = (1.5, 3.0), (0.5, 2.0), (4.0, 9.0)
CLIPPED, WITHIN, QUADRATURE, BOUNDARY = 1.1, 0.1, 0.5, 1.4

UNCANCELLED = 0.03
"""Signed parts cancel from cell to cell, but are not trusted to do so beyond this share."""

_CAUSES = {
    "mesh": "the mesh is too coarse for the motion: use a smaller --h or a higher --degree",
    "data": "the mesh does not resolve the data: use a smaller --h",
    "time": "there are too few time slices: raise --steps",
    "boundary": "the cells miss the curved boundary: use a smaller --h or a higher --degree",
    "iteration": "the iteration stopped early: lower --tol",
}


@dataclass(frozen=True)
class Budget:
    """The parts of the error, over the cost.

    Attributes:
        parts: By the names of their causes.
        cells: The share of `mesh` and `data` that each owned cell makes, up to a factor.
    """

    parts: dict[str, float]
    cells: Floats

    @property
    def total(self) -> float:
        """Over the true cost, which a large error may leave far below the computed one."""
        error = sum(self.parts.values())
        return float(min(error * (1 + min(error, 1.5)), 100.0))

    def warning(self, error: float) -> str:
        """Names the largest cause."""
        size = f"{error:.1%}" if error < 1 else "more than its size"
        return (
            f"the cost may be off by {size} (cost_error), mostly because "
            f"{_CAUSES[max(self.parts, key=self.parts.__getitem__)]}, "
            "or ask for --accuracy 1e-3 (accuracy=1e-3)"
        )


def _iteration_error(solution: DiscreteSolution, warm: bool) -> float:
    problem, history, outcome = solution.problem, solution.history, solution.outcome
    if (count := len(history["cost"])) == 0:
        return 0.0
    scale = abs(outcome.cost - problem.least_cost)
    square = history["continuity"][-1] ** 2 + history["hamilton_jacobi"][-1] ** 2
    drift = float(np.ptp(history["cost"][-max(4, count // 6) :]))
    # Short of convergence, and for p = 1, the Lagrangian is little better than its bounds.
    doubt = 1.0 if not outcome.converged else 0.3 if problem.model.is_steady else 0.01
    error = min(drift, solution.settings.tol * scale) + scale * (
        0.2 * max(count, 20) * square + doubt * history["gap"][-1]
    )
    if warm:  # it can stop before the slowest errors of its start have shown in the residuals
        error = max(error, 0.8 * solution.settings.tol * scale)
    return float(
        error
        + 1e-14 * outcome.cost
        + 1e-3 * problem.cost_resolution * (scale < problem.cost_resolution)
    )


def budget(
    solution: DiscreteSolution,
    patches: Patches,
    given: Sequence[GivenDensity],
    shape: Shape | None,
    identical: bool,
    warm: bool,
) -> Budget:
    """Collective.

    Args:
        solution: What to judge.
        patches: Those of its space.
        given: Its densities.
        shape: The true domain, if that is not the mesh.
        identical: Whether both densities were given as the same thing.
        warm: Whether it was started from another solution.
    """
    if solution.problem.weights is None:
        return _of_one_path(solution, patches, given, shape, identical, warm)
    space = solution.space
    centre = _as_given(solution.legs[0].problem, 0)
    parts = Counter[str]()
    cells = np.zeros(1)
    for weight, leg, own in zip(solution.problem.weights, solution.legs, given, strict=True):
        found = _of_one_path(leg, patches, [centre, own], shape, True, warm)
        share = (
            weight
            * leg.outcome.cost
            / max(solution.outcome.cost, solution.problem.cost_resolution, 1e-300)
        )
        parts.update({name: share * part for name, part in found.parts.items()})
        cells = cells + weight * found.cells
    return Budget(dict(parts), cells + np.zeros(len(space.cell_nodes)))


def _of_one_path(
    solution: DiscreteSolution,
    patches: Patches,
    given: Sequence[GivenDensity],
    shape: Shape | None,
    identical: bool,
    warm: bool,
) -> Budget:
    space, cost, high = solution.space, solution.outcome.cost, solution.space.degree > 1
    found, data = defects(solution, patches), data_errors(solution, given)
    signed = np.array([found.between, data.clipped, data.quadrature])
    sums = [*signed, *np.abs(signed), data.quadrature**2, found.jumps, found.unseen, data.within]
    between, clipped, quadrature, *rest = np.abs(total(space.comm, np.sum(sums, axis=1)))
    all_between, all_clipped, _, scatter, jumps, unseen, within = rest
    squares, all_squares = np.abs(
        total(space.comm, np.array([found.squares.sum(), np.abs(found.squares).sum()]))
    )
    # For p = 1, Φ has kinks, which high degrees follow at the nodes alone.
    uncancelled = UNCANCELLED * (10 if high and solution.problem.model.is_steady else 1)
    parts = {
        "mesh": BETWEEN[high] * (between + squares + uncancelled * (all_between + all_squares))
        + JUMPS[high] * jumps,
        "data": CLIPPED * (clipped + UNCANCELLED * all_clipped)
        + WITHIN * within
        + QUADRATURE * (quadrature + scatter**0.5),
        "time": UNSEEN[high] * unseen,
        "boundary": BOUNDARY * boundary_error(solution, shape)
        if shape and shape.kind == "round"
        else 0.0,
        "iteration": _iteration_error(solution, warm),
    }
    cells = (
        JUMPS[high] * np.abs(found.jumps)
        + 0.5 * np.abs(found.squares)
        + WITHIN * data.within
        + [0.5, 0.5, 0.2] @ np.abs(signed)
    )
    if cost > solution.problem.cost_resolution * 1e-6:
        return Budget({name: float(part / cost) for name, part in parts.items()}, cells)
    # An edge may have moved by less than the quadrature resolves.
    edges = np.abs(given[0].integrals.change).sum(axis=1) + cells
    doubt = float(total(space.comm, edges.sum()))
    hidden = not identical and doubt > 1e-7 * sum(solution.problem.masses)
    return Budget(dict.fromkeys(parts, 0.0) | {"data": float(hidden)}, edges)


def _as_given(problem: DiscreteProblem, which: int) -> GivenDensity:
    """A density that is known only by its loads."""
    space, factor = problem.space, (problem.factors or (1, 1))[which]
    corners = (
        space.corner_weights * space.with_ghosts(problem.ends[which] / factor)[space.cell_nodes]
    )
    integrals = Integrals(corners, 0 * corners, 0 * corners, np.zeros(0, int), False)
    return GivenDensity(problem.loads[which], integrals, None)


def with_cost_error(solution: DiscreteSolution) -> DiscreteSolution:
    """For a result of format 1, which knows its data only as loads. Collective."""
    space, given = solution.space, [_as_given(solution.problem, which) for which in (0, 1)]
    name = str(solution.inputs.get("mesh"))
    shape = parse_shape(name) if is_shape(name) else None
    error = budget(solution, build_patches(space), given, shape, identical=False, warm=False).total
    return replace(solution, outcome=replace(solution.outcome, cost_error=error))
