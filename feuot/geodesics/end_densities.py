"""A given density, wherever the characteristics end."""

import numpy as np

from feuot.data.sharp_data import FormulaData, PixelData
from feuot.fem.discrete_problem import DiscreteProblem
from feuot.fem.space import NodalSpace
from feuot.mesh import reference
from feuot.mesh.cell_maps import interpolate_linearly
from feuot.mesh.point_ownership import Evaluation
from feuot.runtime.arrays import Floats, Integers, batches, pad_to_3d
from feuot.runtime.ranks import largest

SMOOTH, ROUGH = 0.06, 0.12
"""The shares of the data's height by which a cell's polynomial may, and must, miss the data."""


class EndDensity:
    """One density. `sharp` and `resolved` are `Evaluation`s."""

    def __init__(
        self, space: NodalSpace, means: Floats, data: Evaluation | None, factor: float
    ) -> None:
        """Find where the data is too rough for the mesh. Collective.

        Args:
            space: The nodal space.
            means: The loads over the weights, which serve as the data if there is no other.
            data: The density at its own resolution, if that is known.
            factor: What `data` is still to be multiplied by.
        """
        self._data, self._factor = (data, factor) if data else (space.evaluation(means), 1.0)
        self._space, self.mass = space, space.integral(means)
        roughness, top = self._survey(means)
        self._nodal = space.with_ghosts(np.column_stack([roughness, np.minimum(means, top)]))
        self.rough = (self._nodal[:, 0] > 0).take(space.cell_nodes.T).any(axis=0)
        self.is_rough = bool(space.comm.allreduce(self.rough.any()))

    def at(self, points: Floats, sharp: bool = True) -> Floats:
        """The density at each rank's own points of shape (n, 3), or the nearest. Collective."""
        space, data = self._space, self._data
        sharp |= not self.is_rough
        if sharp and space.cells.is_flat and isinstance(data, FormulaData | PixelData):
            return self._factor * data.anywhere(space.periods.wrapped(points))
        return space.find_nearest(points).values(self.sharp if sharp else self.resolved)

    def sharp(self, cells: Integers, xi: Floats) -> Floats:
        """The density as it was given."""
        return self._factor * np.maximum(self._data(cells, xi), 0.0)

    def resolved(self, cells: Integers, xi: Floats) -> Floats:
        """The density where the mesh follows it; elsewhere its local mean, which does not alias."""
        values, rough = self.sharp(cells, xi), self.rough[cells]
        basis = self._space.basis
        share, mean = interpolate_linearly(basis, cells[rough], xi[rough], self._nodal).T
        values[rough] += share * (mean - values[rough])
        return values

    def _survey(self, means: Floats) -> tuple[Floats, Floats]:
        """How rough the data is at each node, from 0 to 1, and its largest value nearby."""
        space, count = self._space, len(self._space.cell_nodes)
        nodes = np.asarray(space.element.points)
        probes = reference.composite_rule(space.cells.cell, 2 * space.degree)[0]
        xi = pad_to_3d(np.vstack([nodes + 1e-9 * (nodes.mean(axis=0) - nodes), probes]))
        corners, shares = space.at_corners(means), space.corner_weights
        cell_means = np.einsum("ci,ci->c", corners, shares) / np.einsum("ci->c", shares)
        misfits = np.hstack([reference.basis(space.element, probes), -np.eye(len(probes))])
        miss, top = np.empty(count), np.empty(count)
        for cells in batches(count, len(xi), 2**15):
            values = self._in_cells(cells, xi).T.copy()
            miss[cells], top[cells] = np.abs(misfits @ values).max(axis=0), values.max(axis=0)
        # The loads show what falls between the probes.
        miss, top = np.maximum(miss, cell_means - top), np.maximum(top, cell_means)
        height = largest(space.comm, cell_means) or 1.0
        roughness = np.clip((miss / height - SMOOTH) / (ROUGH - SMOOTH), 0.0, 1.0)
        if isinstance(self._data, PixelData):
            roughness[:] = 1.0
        if not largest(space.comm, roughness):
            return np.zeros(space.size), means
        return space.largest_around(roughness), space.largest_around(top)

    def _in_cells(self, cells: Integers, xi: Floats) -> Floats:
        """The density at the same reference points in each of some cells, a row for each."""
        mesh = self._space.cells
        if isinstance(self._data, FormulaData | PixelData):
            points = mesh.positions(xi[:, : mesh.dimension], cells)
            values = self._factor * self._data.anywhere(points.reshape(-1, points.shape[2]))
        else:
            values = self.sharp(np.repeat(cells, len(xi)), np.tile(xi, (len(cells), 1)))
        return values.reshape(len(cells), len(xi))


def end_density(problem: DiscreteProblem, which: int) -> EndDensity:
    """One of a problem's given densities, by its number. Collective."""
    factor = problem.factors[which] if problem.factors else 1.0
    return EndDensity(problem.space, problem.ends[which], problem.sharp[which], factor)
