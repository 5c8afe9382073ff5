"""What the discrete Hamilton-Jacobi constraint does not see, weighted by the mass.

The constraint holds at nodes and slices only. Its defects between them, times the density, are the
first-order change of the cost under refinement, so they measure its error without a second solve.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from feuot.discretization.discrete_solution import DiscreteSolution
from feuot.geometry import reference
from feuot.runtime.arrays import Floats

MOST_SLICES = 8
"""The defects in space are sampled on so many."""


class Defects(NamedTuple):
    """For each owned cell, in units of the cost.

    Attributes:
        between: What the kinetic term at Gauss points exceeds its interpolant by; signed.
        jumps: The energy of the gradient's jumps from cell to cell.
        unseen: The energy of Φ's highest mode in time, which vanishes at the slices.
    """

    between: Floats
    jumps: Floats
    unseen: Floats


class _Survey:
    """Arrays have the shape (cells, corners, ..., times). All methods are collective."""

    def __init__(self, solution: DiscreteSolution) -> None:
        self._solution, self._space = solution, solution.space
        self._kinetic, self._omega = solution.problem.model.kinetic, solution.space.corner_weights
        self._read, factors = solution.space.corner_gradients()
        self._factors = factors.swapaxes(2, 3)

    def _at_corners(self, values: Floats) -> Floats:
        return self._space.with_ghosts(values)[self._space.cell_nodes]

    def _gradients(self, values: Floats) -> Floats:
        corners = self._at_corners(values)
        return self._factors @ (corners[:, self._read] - corners[:, :, None])

    def _node_means(self, values: Floats) -> Floats:
        sums = self._space.sum_corners((values.T * self._omega.T).T)
        return self._at_corners((sums.T / self._space.weights).T)

    def in_space(self, slices: list[int], tau: Floats) -> tuple[Floats, Floats]:
        solution, space, term = self._solution, self._space, self._kinetic.dual_term
        b = self._gradients(solution.potentials @ solution.problem.time.value[slices].T)
        mass = self._at_corners(solution.densities[:, slices] * tau)
        at_nodes = term(self._node_means((b**2).sum(axis=2)))
        jumps = (mass * (at_nodes - term((self._node_means(b) ** 2).sum(axis=2)))).sum(axis=2)
        places, weights = reference.composite_rule(space.cells.cell, 2 * space.degree)
        basis = reference.basis(space.element, places)
        squares = sum((basis @ b[:, :, axis]) ** 2 for axis in range(b.shape[2]))
        excess = ((term(np.asarray(squares)) - basis @ at_nodes) * (basis @ mass)).sum(axis=2)
        return (excess * np.abs(space.cells.stretch(places))) @ weights, (jumps * self._omega).sum(
            axis=1
        )

    def in_time(self) -> Floats:
        solution, time = self._solution, self._solution.problem.time
        energy = np.zeros(len(self._omega))
        for first, degree in zip(np.cumsum([0, *time.degrees]), time.degrees, strict=False):
            slices, nodes = slice(first, first + degree), slice(first, first + degree + 1)
            places = 2 * (time.nodes[nodes] - time.nodes[first]) / np.ptp(time.nodes[nodes]) - 1
            modes = np.linalg.inv(legendre.legvander(places, degree))[[0, -1]]
            squares = (self._gradients(solution.potentials[:, nodes] @ modes.T) ** 2).sum(axis=2)
            mass = self._at_corners(solution.densities[:, slices] @ time.weights[slices])
            second = self._kinetic.second_order(squares[..., 0], squares[..., 1])
            energy += (self._omega * mass * second).sum(axis=1) / (2 * degree + 1)
        return energy


def defects(solution: DiscreteSolution) -> Defects:
    """Collective."""
    time, survey = solution.problem.time, _Survey(solution)
    groups = np.array_split(np.arange(time.steps), min(time.steps, MOST_SLICES))
    # The middle of each group, or the one nearer to its end of time, where data is sharpest.
    slices = [int(g[(len(g) - (2 * n < len(groups))) // 2]) for n, g in enumerate(groups)]
    tau = np.array([time.weights[group].sum() for group in groups])
    width = 2 if solution.space.global_size > 50_000 * solution.space.comm.size else MOST_SLICES
    parts = [
        survey.in_space(slices[n : n + width], tau[n : n + width])
        for n in range(0, len(tau), width)
    ]
    between, jumps = np.sum(parts, axis=0)
    return Defects(
        between, jumps, 0 * jumps if solution.problem.model.is_steady else survey.in_time()
    )
