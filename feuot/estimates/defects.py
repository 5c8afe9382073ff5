"""What the discrete Hamilton-Jacobi constraint does not see, weighted by the mass.

The constraint holds at nodes and slices only. Its defects between them, times the density, are the
first-order change of the cost under refinement, so they measure its error without a second solve.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from feuot.discretization.discrete_solution import DiscreteSolution
from feuot.discretization.patches import Patches
from feuot.geometry import reference
from feuot.model.projections import Law, dual_term
from feuot.runtime.arrays import LANES, Floats, Integers
from feuot.runtime.jit import kernel
from feuot.runtime.lanes import load, store


class Defects(NamedTuple):
    """For each owned cell, in units of the cost.

    Attributes:
        between: What the kinetic term at Gauss points exceeds its interpolant by; signed.
        squares: The same for the terms that a varying source and congestion add.
        jumps: The energy of the gradient's jumps from cell to cell.
        unseen: The energy of Φ's highest mode in time, which vanishes at the slices.
    """

    between: Floats
    squares: Floats
    jumps: Floats
    unseen: Floats


@kernel
def _survey_cells(
    cells: tuple[Integers, Floats, Floats],
    gradients: tuple[Integers, Floats],
    basis: Floats,
    fields: tuple[Floats, Floats, Floats],
    law: Law,
    sums: Floats,
) -> Floats:
    """`Defects.between`, for one lane of slices. Adds ω ∇Φ to the nodes' `sums`.

    Args:
        cells: Their nodes, ω, and the weights of their Gauss points.
        gradients: See `NodalSpace.corner_gradients`.
        basis: At the Gauss points.
        fields: Φ, the kinetic term and τ μ at the local nodes.
        law: The kinetic cost.
        sums: Shape (local nodes, axes × LANES).
    """
    (nodes, omega, weights), (read, factors), (phi, term, mass) = cells, gradients, fields
    slopes, total = np.empty((len(read), sums.shape[1])), np.empty((1, LANES))
    between = np.empty(len(nodes))
    for cell in range(len(nodes)):
        zero = 0.0 * load(phi, nodes[cell, 0], 0)
        for corner in range(len(read)):
            node = nodes[cell, corner]
            for axis in range(factors.shape[3]):
                slope, column = zero, axis * LANES
                for j in range(read.shape[1]):
                    rise = load(phi, nodes[cell, read[corner, j]], 0) - load(phi, node, 0)
                    slope += factors[cell, corner, j, axis] * rise
                store(slopes, corner, column, slope)
                store(sums, node, column, load(sums, node, column) + omega[cell, corner] * slope)
        excess = zero
        for point in range(len(basis)):
            square = nodal = held = zero
            for column in range(0, slopes.shape[1], LANES):
                slope = zero
                for corner in range(len(read)):
                    slope += basis[point, corner] * load(slopes, corner, column)
                square += slope * slope
            for corner in range(len(read)):
                nodal += basis[point, corner] * load(term, nodes[cell, corner], 0)
                held += basis[point, corner] * load(mass, nodes[cell, corner], 0)
            excess += weights[cell, point] * held * (dual_term(law, square) - nodal)
        store(total, 0, 0, excess)
        between[cell] = total.sum()
    return between


def _further_terms(
    solution: DiscreteSolution, phi: Floats, mass: Floats, tau: Floats, rule: tuple[Floats, Floats]
) -> Floats:
    """`Defects.squares`."""
    space, model = solution.space, solution.problem.model
    result = np.zeros(len(space.cell_nodes))
    if not model.unlike_the_paper:
        return result
    basis = reference.basis(space.element, rule[0])
    factors = model.source.local_rate * tau + model.source.growth_rate * mass
    terms = [
        (phi, np.broadcast_to(factors, phi.shape)),
        (mass / np.where(tau > 0, tau, 1.0), np.broadcast_to(model.congestion * tau, phi.shape)),
    ]
    for values, factor in ((space.with_ghosts(v), space.with_ghosts(f)) for v, f in terms):
        for cells in np.array_split(np.arange(len(result)), len(result) * len(basis) // 2**14 + 1):
            corners = values[space.cell_nodes[cells]]
            excess = (
                (basis @ corners**2 - (basis @ corners) ** 2)
                * (basis @ factor[space.cell_nodes[cells]])
            ).sum(axis=2)
            result[cells] += (excess * np.abs(space.cells.stretch(rule[0], cells))) @ rule[1]
    return result


def _in_space(solution: DiscreteSolution, patches: Patches) -> tuple[Floats, Floats, Floats]:
    """`between` and `squares` for the cells, and `jumps` for the nodes over their weights."""
    space, time, kinetic = solution.space, solution.problem.time, solution.problem.model.kinetic
    groups = np.array_split(np.arange(time.steps), min(time.steps, LANES))
    # The middle of each group, or the one nearer to its end of time, where data is sharpest.
    slices = [int(g[(len(g) - (2 * n < len(groups))) // 2]) for n, g in enumerate(groups)]
    slices, tau = slices + [0] * (LANES - len(slices)), np.zeros(LANES)
    tau[: len(groups)] = [time.weights[group].sum() for group in groups]
    phi, mass = solution.potentials @ time.value[slices].T, solution.densities.take(slices, 1) * tau
    term = kinetic.dual_term(patches.mean_square_gradients(phi))
    fields = space.with_ghosts(phi), space.with_ghosts(term), space.with_ghosts(mass)
    places, weights = reference.composite_rule(space.cells.cell, 2 * space.degree)
    basis = np.ascontiguousarray(reference.basis(space.element, places))
    axes = space.mesh.geometry.dim
    sums, between = np.zeros((len(fields[0]), axes * LANES)), np.empty(len(space.cell_nodes))
    for batch in np.array_split(
        np.arange(len(between)), len(between) * basis.shape[1] // 2**15 + 1
    ):
        points = np.abs(space.cells.stretch(places, batch)) * weights
        cells = space.cell_nodes[batch], space.corner_weights[batch], np.ascontiguousarray(points)
        between[batch] = _survey_cells(
            cells, space.corner_gradients(batch), basis, fields, kinetic.law, sums
        )
    sums = space.add_to_owners(sums).reshape(-1, axes, LANES)
    squares = np.einsum("iax,iax->ix", sums, sums) / space.weights[:, None] ** 2
    further = _further_terms(solution, phi, mass, tau, (places, weights))
    return between, further, np.einsum("ix,ix->i", mass, term - kinetic.dual_term(squares))


def _in_time(solution: DiscreteSolution, patches: Patches) -> Floats:
    """`unseen` for the nodes over their weights."""
    time, count = solution.problem.time, len(solution.problem.time.degrees)
    modes, weights = np.zeros((len(time.nodes), 2, count)), np.zeros((time.steps, count))
    for element, (first, degree) in enumerate(
        zip(np.cumsum([0, *time.degrees]), time.degrees, strict=False)
    ):
        slices, nodes = slice(first, first + degree), slice(first, first + degree + 1)
        places = 2 * (time.nodes[nodes] - time.nodes[first]) / np.ptp(time.nodes[nodes]) - 1
        modes[nodes, :, element] = np.linalg.inv(legendre.legvander(places, degree))[[0, -1]].T
        weights[slices, element] = time.weights[slices] / (2 * degree + 1)
    squares = patches.mean_square_gradients(solution.potentials @ modes.reshape(len(modes), -1))
    second = solution.problem.model.kinetic.second_order(squares[:, :count], squares[:, count:])
    law = solution.problem.model.source
    mass = solution.densities @ weights
    highest = solution.potentials @ modes[:, 1]
    unseen = np.einsum("ie,ie->i", mass, second)
    if not law.is_uniform:
        unseen += (
            (law.local_rate * weights.sum(axis=0) + law.growth_rate * mass) * highest**2
        ).sum(axis=1)
    return unseen


def defects(solution: DiscreteSolution, patches: Patches) -> Defects:
    """Collective."""
    space, (between, squares, jumps) = solution.space, _in_space(solution, patches)
    unseen = 0 * jumps if solution.problem.model.is_steady else _in_time(solution, patches)
    jumps, unseen = (
        np.einsum("ci,ci->c", space.corner_weights, space.with_ghosts(nodal)[space.cell_nodes])
        for nodal in (jumps, unseen)
    )
    return Defects(between, squares, jumps, unseen)
