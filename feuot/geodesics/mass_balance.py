"""The Monge-Ampère equation in weak form: whether curves carry the one density to the other.

Along a curve that carries the volume V(s), the paper's equation (5b) gives the mass twice:

    forward(t) = μ0 V(0) + ∫₀ᵗ f V ds        backward(t) = μ1 V(1) − ∫ₜ¹ f V ds

Their difference does not depend on t, and takes only first derivatives of the curves.
"""

import numpy as np

from feuot.fem.discrete_solution import DiscreteSolution
from feuot.geodesics.curves import Curves
from feuot.geodesics.end_densities import EndDensities
from feuot.mesh import reference
from feuot.mesh.mesh_arrays import MeshArrays
from feuot.runtime.arrays import Floats

FINE = 12_000
"""With more nodes, the masses are compared at the nodes, which takes a sixth of the points."""


def is_nodal(solution: DiscreteSolution) -> bool:
    """Whether the masses are compared at the nodes."""
    return solution.space.global_size > FINE and solution.space.cells.is_flat


def compare_masses(
    solution: DiscreteSolution, ends: EndDensities, curves: Curves, detail: int = 0, t: float = 0.5
) -> tuple[Floats, float]:
    """Compare the mass carried forward from μ0 with that carried back from μ1. Collective.

    Args:
        solution: The solution whose source acts along the curves.
        ends: Its two densities.
        curves: The characteristics through the owned nodes.
        detail: 0 for the data as the mesh resolves it, sampled at the nodes of a fine mesh; 1 to
            integrate rough data on a fine mesh too; 2 for the data at its own resolution.
        t: The time at which the two masses meet.

    Returns:
        Both masses at each owned node over its weight, shape (2, nodes); and their L1 distance on
        the curves that last, over the mean mass: the Monge-Ampère residual.
    """
    space, gdim = solution.space, solution.space.mesh.geometry.dim

    def carried(first: Floats, last: Floats, volumes: Floats) -> Floats:
        start, end = np.reshape(ends.at(first, last, detail == 2), (2, *volumes.shape[:-1]))
        before = volumes @ solution.source_moments(curves.volume_basis, 0.0, t)
        after = volumes @ solution.source_moments(curves.volume_basis, t, 1.0)
        return np.array([start * volumes[..., 0] + before, end * volumes[..., -1] - after])

    if is_nodal(solution) and not (detail and ends.are_rough):
        first, last = curves.joints[[0, -1], : space.size]
        masses = carried(first, last, curves.raw_volumes[: space.size])
    else:
        parts = 2 if detail == 2 and ends.are_rough and space.cells.dimension < 3 else 1
        xi, weights = reference.composite_rule(space.cells.cell, 2 * space.degree, parts)
        tested = weights[:, None] * reference.basis(space.element, xi)
        shape = space.cell_nodes, space.cells.cell, space.degree, reference.GLL
        moved = [MeshArrays(curves.positions(s)[:, :gdim], *shape) for s in curves.sample_times]
        orientation = np.sign(space.cells.jacobian_det(xi[:1]))
        volumes = curves.coefficients([orientation * each.jacobian_det(xi) for each in moved])
        first, last = (moved[k].positions(xi).reshape(-1, gdim) for k in (0, -1))
        by_cell = np.moveaxis(carried(first, last, volumes) @ tested, 0, -1)
        masses = space.means(space.sum_corners(by_cell)).T
    apart = space.integral(curves.lasting * np.abs(masses[0] - masses[1]))
    return masses, apart / (solution.problem.mean_mass or 1.0)
