"""What the discrete Hamilton-Jacobi constraint does not see, weighted by the mass.

The constraint holds at nodes and slices only. Its defects between them, times the density, are the
first-order change of the cost under refinement, so they measure its error without a second solve.
"""

from typing import NamedTuple

import numpy as np

from feuot.fem.discrete_solution import DiscreteSolution
from feuot.fem.patches import Patches
from feuot.fem.walls import wall_projections
from feuot.mesh import reference
from feuot.models.projections import Law, dual_term
from feuot.runtime.arrays import LANES, Floats, Integers, batches
from feuot.runtime.jit import kernel
from feuot.runtime.lanes import load, store


class Defects(NamedTuple):
    """The defects of the constraint in each owned cell, in units of the cost.

    Attributes:
        between: What the kinetic term at Gauss points exceeds its interpolant by; signed.
        squares: What nodal quadrature misses of the model's own terms, such as congestion or the
            size of the flux; signed.
        jumps: The energy of the gradient's jumps from cell to cell, and of its part across a wall.
        temporal: The energy of Φ's highest mode in time, which vanishes at the slices.
    """

    between: Floats
    squares: Floats
    jumps: Floats
    temporal: Floats


@kernel
def _interpolation_defects(
    cells: tuple[Integers, Floats, Floats],
    gradients: tuple[Integers, Floats],
    basis: Floats,
    fields: tuple[Floats, Floats, Floats],
    law: Law,
    sums: Floats,
) -> Floats:
    """Compute `Defects.between` for one lane of slices, and add ω ∇Φ to the nodes' `sums`.

    Args:
        cells: Their nodes, ω, and the weights of their Gauss points.
        gradients: The tables of `Gradients.at_corners`.
        basis: The basis functions at the Gauss points.
        fields: Φ, the kinetic term and τ μ at the local nodes.
        law: The kinetic cost.
        sums: Shape (local nodes, axes × LANES).
    """
    (nodes, omega, weights), (read, factors), (phi, term, mass) = cells, gradients, fields
    slopes, total = np.empty((len(read), sums.shape[1])), np.empty((1, LANES))
    between = np.zeros(len(nodes))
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
        for lane in range(LANES):
            between[cell] += total[0, lane]
    return between


def _quadratic_terms(
    solution: DiscreteSolution,
    phi: Floats,
    density: Floats,
    tau: Floats,
    rule: tuple[Floats, Floats],
) -> Floats:
    """For each cell, what nodal quadrature adds to the model's terms c u².

    Args:
        solution: The solution.
        phi: Φ at the owned nodes, at some slices.
        density: μ at those slices.
        tau: Their weights in time.
        rule: The points and weights of a Gauss rule on the reference cell.
    """
    space, model, (xi, weights) = solution.space, solution.problem.model, rule
    result, basis = np.zeros(len(space.cell_nodes)), reference.basis(space.element, xi)
    terms = model.source.quadratic_terms(space.points, phi, density)
    terms += model.kinetic.quadratic_terms(density)
    for field, coefficient in terms:
        values = space.with_ghosts(field)
        factors = space.with_ghosts(np.broadcast_to(coefficient * tau, field.shape))
        for cells in batches(len(result), len(basis), 2**14):
            u, c = values[space.cell_nodes[cells]], factors[space.cell_nodes[cells]]
            excess = ((basis @ u**2 - (basis @ u) ** 2) * (basis @ c)).sum(axis=2)
            result[cells] += (excess * np.abs(space.cells.jacobian_det(xi, cells))) @ weights
    return result


def _in_space(solution: DiscreteSolution, patches: Patches) -> tuple[Floats, Floats, Floats]:
    """The defects `between` and `squares` by cell, and `jumps` by node for a unit of weight."""
    space, time, kinetic = solution.space, solution.problem.time, solution.problem.model.kinetic
    groups = np.array_split(np.arange(time.steps), min(time.steps, LANES))
    # The middle of each group, or the one nearer to its end of time, where data is sharpest.
    slices = [int(g[(len(g) - (2 * n < len(groups))) // 2]) for n, g in enumerate(groups)]
    slices, tau = slices + [0] * (LANES - len(slices)), np.zeros(LANES)
    tau[: len(groups)] = [time.weights[group].sum() for group in groups]
    phi, density = solution.potentials @ time.value[slices].T, solution.densities.take(slices, 1)
    mass, term = density * tau, kinetic.dual_term(patches.mean_square_gradients(phi))
    fields = space.with_ghosts(phi), space.with_ghosts(term), space.with_ghosts(mass)
    xi, weights = reference.composite_rule(space.cells.cell, 2 * space.degree)
    basis = np.ascontiguousarray(reference.basis(space.element, xi))
    axes, metric = space.mesh.geometry.dim, solution.problem.model.metric
    tables = metric.gradients(space)
    sums, between = np.zeros((len(fields[0]), axes * LANES)), np.empty(len(space.cell_nodes))
    for batch in batches(len(between), basis.shape[1], 2**15):
        points = np.abs(space.cells.jacobian_det(xi, batch)) * weights
        cells = space.cell_nodes[batch], tables.corner_weights[batch], np.ascontiguousarray(points)
        gradients = tables.at_corners(batch)
        between[batch] = _interpolation_defects(cells, gradients, basis, fields, kinetic.law, sums)
    sums = space.add_to_owners(sums).reshape(-1, axes, LANES)
    # Seen from beyond a wall, Φ is its own mirror image, so the mean gradient runs along it.
    on_wall, across = wall_projections(space)
    sums[on_wall] -= metric.across_walls(space, on_wall, across) @ sums[on_wall]
    squares = np.einsum("iax,iax->ix", sums, sums) / space.weights[:, None] ** 2
    further = _quadratic_terms(solution, phi, density, tau, (xi, weights))
    further += kinetic.kink_defects(solution)
    return between, further, np.einsum("ix,ix->i", mass, term - kinetic.dual_term(squares))


def _in_time(solution: DiscreteSolution, patches: Patches) -> Floats:
    """The energy of Φ's highest mode in time, at each owned node and for a unit of its weight."""
    model, time = solution.problem.model, solution.problem.time
    modes, weights = time.legendre_modes()
    values, lengths = solution.potentials @ modes.reshape(len(modes), -1), weights.sum(axis=0)
    mean_square, highest_square = np.hsplit(patches.mean_square_gradients(values), 2)
    mass, highest = solution.densities @ weights, np.hsplit(values, 2)[1]
    kinetic = mass * model.kinetic.temporal_indicator(mean_square, highest_square)
    # In tiny cells the mode can be steep and yet low. Leaving it out would change ∂Φ/∂t by no more
    # than its total variation, which for a Legendre polynomial is at most its degree plus 1.
    kinetic = np.minimum(kinetic, np.abs(mass / lengths * highest) * np.add(time.degrees, 1))
    reaction = model.source.reaction(solution.space.points, mass / lengths)
    return (kinetic + reaction * lengths * highest**2).sum(axis=1)


def measure_defects(solution: DiscreteSolution, patches: Patches) -> Defects:
    """The defects of a path between fixed ends, given the `patches` of its space. Collective."""
    space, (between, squares, jumps) = solution.space, _in_space(solution, patches)
    nodal = space.at_corners(np.column_stack([jumps, _in_time(solution, patches)]))
    return Defects(between, squares, *np.einsum("ci,cik->kc", space.corner_weights, nodal))
