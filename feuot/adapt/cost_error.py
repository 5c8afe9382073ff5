"""`cost_error`: an estimate from above of the cost's relative error, by its causes.

Each part is a computed indicator times a safety factor. `python -m benchmarks factors` fits them to
seed 1 of `tests/draws.py`, and `python -m benchmarks cost-error` tries them on another.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from feuot.adapt.data_errors import boundary_error, data_errors, metric_errors
from feuot.adapt.defects import measure_defects
from feuot.fem.discrete_problem import GivenDensity
from feuot.fem.discrete_solution import DiscreteSolution
from feuot.fem.patches import Patches
from feuot.mesh.shapes import Shape
from feuot.runtime.arrays import Floats
from feuot.runtime.ranks import total

NOTABLE = 1e-2
"""A larger error gets a warning."""

BETWEEN, JUMPS, TEMPORAL = (1.5, 3.0), (0.5, 2.0), (4.0, 9.0)
"""The safety factors for the three kinds of `Defects`: at degree 1, and above it."""

CLIPPED, WITHIN, QUADRATURE, BOUNDARY = 1.1, 0.1, 0.5, 1.4
"""The safety factors for the `DataErrors`, and for the error of the domain."""

METRIC = 1.0
"""The safety factor for what the cells miss of the metric; `python -m benchmarks metrics`."""

POINT_MASSES = 1.5
"""A further factor on the errors in space for a cloud, whose edges are the sharpest."""

UNCANCELLED = 0.03
"""Signed parts cancel from cell to cell, but are not trusted to do so beyond this share."""

LAG, WARM = 0.2, 0.8
"""The iteration's error over count × residual²; and its least over `tol` after a warm start."""

_CAUSES = {
    "mesh": "the mesh is too coarse for the motion: use a smaller --h or a higher --degree",
    "data": "the mesh does not resolve the data: use a smaller --h",
    "time": "there are too few time slices: raise --steps",
    "boundary": "the cells miss the curved boundary: use a smaller --h or a higher --degree",
    "iteration": "the iteration stopped early: lower --tol",
}


@dataclass(frozen=True)
class ErrorIndicators:
    """The parts of the cost's relative error.

    Attributes:
        parts: The parts, by the names of their causes.
        cells: The share of "mesh" and "data" that each owned cell makes, up to a factor.
    """

    parts: dict[str, float]
    cells: Floats

    @property
    def total(self) -> float:
        """The error relative to the true cost, which may lie far below the computed one."""
        error = sum(self.parts.values())
        return float(min(error * (1 + min(error, 1.5)), 100.0))

    def with_total(self, error: float) -> "ErrorIndicators":
        """The same causes in the same proportions, for an error that is known better."""
        plain = 2 * error / (1 + (1 + 4 * error) ** 0.5) if error < 3.75 else error / 2.5
        whole = sum(self.parts.values())
        shares = (
            {name: part / whole for name, part in self.parts.items()} if whole else {"mesh": 1.0}
        )
        return replace(self, parts={name: plain * shares.get(name, 0.0) for name in self.parts})

    def warning(self) -> str:
        """The message for a large error, which names its largest cause and the cure."""
        size = f"{self.total:.1%}" if self.total < 1 else "more than its size"
        return (
            f"the cost may be off by {size} (cost_error), mostly because "
            f"{_CAUSES[max(self.parts, key=self.parts.__getitem__)]}, "
            "or ask for --accuracy 1e-3 (accuracy=1e-3)"
        )


def _iteration_error(solution: DiscreteSolution, warm: bool) -> float:
    """The distance of the cost from the discrete optimum, estimated from the last iterations."""
    problem, history, outcome = solution.problem, solution.history, solution.outcome
    if (count := len(history["cost"])) == 0:
        return 0.0
    scale = abs(outcome.cost - problem.least_cost)
    square = history["continuity"][-1] ** 2 + history["hamilton_jacobi"][-1] ** 2
    drift = float(np.ptp(history["cost"][-max(4, count // 6) :]))
    # Short of convergence, and for p = 1, the Lagrangian is little better than its bounds.
    doubt = 1.0 if not outcome.converged else problem.model.kinetic.gap_share
    unfinished = LAG * max(count, 20) * square + doubt * history["gap"][-1]
    error = min(drift, solution.settings.tol * scale) + scale * unfinished
    # It can stop before the slowest errors have shown: those of its start, or along a cheap axis.
    hidden = WARM * max(warm, problem.model.metric.has_slow_errors)
    error = max(error, hidden * solution.settings.tol * scale)
    unresolved = problem.cost_resolution * (scale < problem.cost_resolution)
    rounding = 1e-14 * outcome.cost + 1e-3 * unresolved
    return float(error + rounding)


def _path_indicators(
    solution: DiscreteSolution, patches: Patches, given: Sequence[GivenDensity]
) -> tuple[dict[str, float], Floats]:
    """The errors from the mesh, the data and the time axis, in units of the cost; and by cell."""
    space, high = solution.space, solution.space.degree > 1
    found, data = measure_defects(solution, patches), data_errors(solution, given)
    uncancelled = UNCANCELLED * (solution.problem.model.kinetic.kink_factor if high else 1)

    def summed(cells: Floats) -> float:
        return float(total(space.comm, cells.sum()))

    def left(cells: Floats, uncancelled: float = 0.0) -> Floats:
        """What is left of a signed sum, shared among the cells by the sizes of their terms."""
        sizes = np.abs(cells)
        return sizes * (abs(summed(cells)) / (summed(sizes) or 1.0) + uncancelled)

    between = left(found.between, uncancelled) + left(found.squares, uncancelled)
    of_mesh = BETWEEN[high] * between + JUMPS[high] * left(found.jumps)
    squares = data.quadrature**2
    quadrature = left(data.quadrature) + squares / (summed(squares) or 1.0) ** 0.5
    of_data = CLIPPED * left(data.clipped, UNCANCELLED) + WITHIN * left(data.within)
    of_data += QUADRATURE * quadrature + data.grain + METRIC * metric_errors(solution)
    if any(density.integrals.atoms is not None for density in given):
        of_mesh, of_data = POINT_MASSES * of_mesh, POINT_MASSES * of_data
    layers = solution.problem.model.source.end_layers(solution)
    in_time = TEMPORAL[high] * abs(summed(found.temporal)) + layers
    return {"mesh": summed(of_mesh), "data": summed(of_data), "time": in_time}, of_mesh + of_data


def estimate_error(
    solution: DiscreteSolution,
    patches: Patches,
    given: Sequence[GivenDensity],
    shape: Shape | None,
    identical: bool = False,
    warm: bool = False,
) -> ErrorIndicators:
    """Estimate the relative error of a solution's cost, by its causes. Collective.

    Args:
        solution: The solution.
        patches: The gradient forms of its space.
        given: Its densities, as they were read.
        shape: The true domain, if that is not the mesh.
        identical: Whether all densities were given as the same thing.
        warm: Whether the solve was started from another solution.
    """
    ends, whole = solution.problem.model.ends, dict.fromkeys(_CAUSES, 0.0)
    by_cell = np.zeros(len(solution.space.cell_nodes))
    each = zip(solution.paths, ends.weights, ends.error_parts(solution, given), strict=True)
    for path, weight, (share, pair) in each:
        parts, cells = _path_indicators(path, patches, pair)
        parts["iteration"] = _iteration_error(path, warm)
        if shape and shape.kind == "round":
            parts["boundary"] = BOUNDARY * boundary_error(path, shape)
        if (cost := path.outcome.cost) <= 1e-6 * path.problem.cost_resolution:
            # Nothing seems to move, but an edge may have moved by less than the quadrature sees.
            cells = cells + np.abs(pair[0].integrals.change).sum(axis=1)
            doubtful = total(path.space.comm, cells.sum()) > 1e-7 * sum(path.problem.masses)
            parts, cost = {"data": float(doubtful and not identical)}, 1.0
        for name, part in parts.items():
            whole[name] += float(share * part / cost)
        by_cell += weight * cells
    return ErrorIndicators(whole, by_cell)
