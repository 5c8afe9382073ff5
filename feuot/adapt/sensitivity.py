"""The derivative of the cost in the metric.

At the optimum, it is that of the Lagrangian. With the energy e = μ (v·A v)^(p/2), a number A
changes the cost by (p/2) ∫∫ e δA/A. The discrete form is exact for the discrete cost.
"""

import numpy as np

from feuot.fem.discrete_solution import DiscreteSolution
from feuot.runtime.arrays import Floats, Integers, batches


def by_log_slowness(solution: DiscreteSolution) -> Floats:
    """∂cost/∂log S at each corner of each owned cell, for a path between fixed ends. Collective."""
    problem, space = solution.problem, solution.space
    time, model = problem.time, problem.model
    gradients, tau = model.metric.gradients(space), time.weights[: time.steps]
    phi, omega = (
        space.with_ghosts(solution.potentials @ time.value[: time.steps].T),
        gradients.corner_weights,
    )

    def squares(cells: Integers) -> Floats:
        """|S⁻¹∇Φ|² at the corners of some cells, for each slice."""
        (read, factors), values = gradients.at_corners(cells), phi[space.cell_nodes[cells]]
        slopes = factors.swapaxes(2, 3) @ (values[:, read] - values[:, :, None])
        return np.einsum("cign,cign->cin", slopes, slopes)

    parts = batches(len(omega), omega.shape[1] ** 2 * time.steps, 2**21)
    sums = np.zeros(phi.shape)
    for cells in parts:
        np.add.at(sums, space.cell_nodes[cells], omega[cells, :, None] * squares(cells))
    means = space.means(space.add_to_owners(sums))
    mobility = model.kinetic.feasible(solution.densities, 0 * means, means, problem.length)[0] * tau
    mobility, energy = space.with_ghosts(mobility), space.at_corners((mobility * means).sum(axis=1))
    for cells in parts:  # the slowness is in the gradient, and in the corner's share of the mass
        energy[cells] += (mobility[space.cell_nodes[cells]] * squares(cells)).sum(axis=2)
    return model.p / 2 * omega * energy


def by_slowness(solution: DiscreteSolution) -> Floats:
    """The L2 derivative of the cost in a scalar slowness, at the owned cells' nodes. Collective."""
    space, model = solution.space, solution.problem.model
    paths = zip(model.ends.weights, solution.paths, strict=True)
    parts = sum(w * by_log_slowness(path) for w, path in paths) / model.metric.sizes()
    omega = space.corner_weights
    if space.degree == 1:  # a cell holds only the mean
        return np.broadcast_to(
            np.sum(parts, axis=1, keepdims=True) / omega.sum(axis=1, keepdims=True), omega.shape
        )
    return np.asarray(parts / omega)
