"""The Monge-Ampère equation in weak form: whether curves carry the one density to the other.

Along a curve that carries the volume V(s), the paper's equation (5b) gives the mass twice:

    forward(t) = μ0 V(0) + ∫₀ᵗ f V ds        backward(t) = μ1 V(1) − ∫ₜ¹ f V ds

Their difference does not depend on t, and takes only first derivatives of the curves.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from feuot.discretization.discrete_solution import DiscreteSolution
from feuot.geometry import reference
from feuot.geometry.mesh_arrays import MeshArrays
from feuot.monge.curves import Curves
from feuot.monge.ends import Ends
from feuot.runtime.arrays import Floats

FINE = 12_000
"""With more nodes, the masses are compared at the nodes, which takes a sixth of the points."""


class Balance(NamedTuple):
    """The two masses about each owned node, at one time and over its weight.

    Attributes:
        forward: That carried on from μ0.
        backward: That carried back from μ1.
        residual: Their L1 distance on the curves that last, over the mean mass.
    """

    forward: Floats
    backward: Floats
    residual: float


def is_nodal(solution: DiscreteSolution) -> bool:
    """Whether the masses are compared at the nodes."""
    return solution.space.global_size > FINE and solution.space.cells.is_flat


def balance(
    solution: DiscreteSolution,
    ends: Ends,
    curves: Curves,
    sharp: bool = False,
    t: float = 0.5,
    careful: bool = False,
) -> Balance:
    """With `sharp` or `careful`, rough data is integrated on a fine mesh too. Collective."""
    space, gdim = solution.space, solution.space.mesh.geometry.dim
    if is_nodal(solution) and not ((sharp or careful) and ends.are_rough):
        return _compared(solution, curves, _at_nodes(solution, ends, curves, t))
    parts = 2 if sharp and ends.are_rough and space.cells.dimension < 3 else 1
    places, weights = reference.composite_rule(space.cells.cell, 2 * space.degree, parts)
    tested = weights[:, None] * reference.basis(space.element, places)
    cells = MeshArrays(
        space.points, space.cell_nodes, space.cells.cell, space.degree, reference.GLL
    )
    moved = [replace(cells, points=curves.positions(s)[:, :gdim]) for s in curves.sample_times]
    orientation = np.sign(space.cells.stretch(places[:1]))
    volumes = curves.coefficients([orientation * each.stretch(places) for each in moved])
    first, last = (moved[k].positions(places).reshape(-1, gdim) for k in (0, -1))
    densities = ends.at(first, last, sharp)
    masses = [
        space.sum_corners(m @ tested) for m in _masses(solution, curves, densities, volumes, t)
    ]
    return _compared(solution, curves, space.means(np.transpose(masses)).T)


def _at_nodes(solution: DiscreteSolution, ends: Ends, curves: Curves, t: float) -> Floats:
    size = solution.space.size
    densities = ends.at(curves.joints[0, :size], curves.joints[-1, :size], sharp=False)
    return np.array(_masses(solution, curves, densities, curves.raw_volumes[:size], t))


def _masses(
    solution: DiscreteSolution,
    curves: Curves,
    densities: tuple[Floats, Floats],
    volumes: Floats,
    t: float,
) -> list[Floats]:
    return [
        densities[which].reshape(volumes.shape[:-1]) * volumes[..., which]
        + sign * volumes @ solution.source_moments(curves.volume_basis, *span)
        for which, span, sign in ((0, (0.0, t), 1), (-1, (t, 1.0), -1))
    ]


def _compared(solution: DiscreteSolution, curves: Curves, masses: Floats) -> Balance:
    space, (forward, backward) = solution.space, masses
    residual = space.integral(curves.lasting * np.abs(forward - backward)) / (
        sum(solution.problem.masses) / 2 or 1.0
    )
    return Balance(forward, backward, residual)
