"""The two given densities, wherever the characteristics end."""

import numpy as np

from feuot.data.sharp_data import PixelData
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
    """One density. Its two methods are `Evaluation`s."""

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
        self._space = space
        roughness, top = self._survey(means)
        self._nodal = space.with_ghosts(np.column_stack([roughness, np.minimum(means, top)]))
        self.rough = self._nodal[space.cell_nodes, 0].any(axis=1)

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
        values = np.empty((count, len(xi)))
        for cells in batches(count, len(xi), 2**18):
            found = self.sharp(np.repeat(cells, len(xi)), np.tile(xi, (len(cells), 1)))
            values[cells] = found.reshape(len(cells), len(xi))
        at_nodes, at_probes = np.split(values, [len(nodes)], axis=1)
        corners, shares = space.at_corners(means), space.corner_weights
        cell_means = (corners * shares).sum(axis=1) / shares.sum(axis=1)
        # The loads show what falls between the probes.
        misfit = np.abs(at_nodes @ reference.basis(space.element, probes).T - at_probes)
        miss = np.maximum(misfit.max(axis=1), cell_means - values.max(axis=1))
        height = largest(space.comm, cell_means) or 1.0
        roughness = np.clip((miss / height - SMOOTH) / (ROUGH - SMOOTH), 0.0, 1.0)
        if isinstance(self._data, PixelData):
            roughness[:] = 1.0
        top = np.maximum(values.max(axis=1), cell_means)
        return space.largest_around(roughness), space.largest_around(top)


class EndDensities:
    """μ0 and μ1 at any points."""

    def __init__(self, problem: DiscreteProblem) -> None:
        """Take a path's two densities from its problem. Collective."""
        parts = zip(problem.ends, problem.sharp, problem.factors or (1.0, 1.0), strict=True)
        self._space = problem.space
        self._ends = [EndDensity(problem.space, *each) for each in parts]
        self.are_rough = bool(self._space.comm.allreduce(any(e.rough.any() for e in self._ends)))

    def at(self, first: Floats, last: Floats, sharp: bool) -> tuple[Floats, Floats]:
        """μ0 and μ1 at the two ends of the same curves. Collective.

        An end may overshoot a wall. If its other end has mass, that is an error of the trace, and
        the wall's value stands in; if not, the curve is beside mass that leaves the wall.
        """
        space, values, astray = self._space, [], []
        for end, points in zip(self._ends, (first, last), strict=True):
            found = space.find(points, 1.0)
            values.append(np.nan_to_num(found.values(end.sharp if sharp else end.resolved)))
            slack = 0.03 * space.spacing if space.cells.is_flat else np.inf
            astray.append(found.distance > slack)
        start, finish = np.where(astray, np.minimum(values, 4 * np.flip(values, 0)), values)
        return start, finish
