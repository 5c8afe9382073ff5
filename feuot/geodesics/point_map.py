"""The map at arbitrary points. Every rank holds all of it, so no call here communicates."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from feuot.errors import InputError
from feuot.fem.space import NodalSpace
from feuot.geodesics.monge import MongeFields
from feuot.mesh.cell_maps import cell_basis, interpolate
from feuot.mesh.distribution import whole_arrays
from feuot.mesh.locator import Locator
from feuot.runtime import checks
from feuot.runtime.arrays import Floats, point_text
from feuot.runtime.notes import warn
from feuot.runtime.ranks import joined


class PointMap:
    """Evaluates and inverts M."""

    def __init__(self, space: NodalSpace, fields: MongeFields) -> None:
        """Gather the mesh and the map on every rank. Collective."""
        comm, mesh, self._periods = space.comm, whole_arrays(space.mesh), space.periods
        cell_nodes = joined(comm, space.cell_order.local_range(space.cell_rows))
        self._basis = cell_basis(space.element, cell_nodes)
        self._nodes, self._displacement, self._defined = (
            joined(comm, space.node_order.local_range(values))
            for values in (space.points[:, : mesh.dimension], fields.displacement, fields.defined)
        )
        self._locate, self._sizes = Locator.of(mesh), mesh.volumes ** (1 / mesh.dimension)
        self.wrapped = space.periods.wrapped

    def checked(self, points: ArrayLike) -> Floats:
        """Points of shape (n, d) in the domain, or within half a cell of it."""
        array = checks.points(points, self._nodes.shape[1])
        found = self._locate(self.wrapped(array))
        if (outside := found.distance > 0.5 * self._sizes[found.cells]).any():
            raise InputError(
                f"the point {point_text(array[outside.argmax()])} is outside the domain"
            )
        return array

    def forward(self, points: Floats) -> Floats:
        """M at checked points; on a periodic domain, not yet `wrapped`."""
        cells, xi, _ = self._locate(self.wrapped(points))
        return points + interpolate(self._basis, cells, xi, self._displacement)

    @cached_property
    def _starts(self) -> tuple[Floats, Any]:
        from scipy.spatial import KDTree  # slow to import

        chosen = self._defined if self._defined.any() else slice(None)
        nodes = self._nodes[chosen]
        return nodes, KDTree(self.wrapped(nodes + self._displacement[chosen]))

    def inverse(self, targets: Floats) -> Floats:
        """Damped Newton steps from the node whose image is nearest; NaN where none is found."""
        nodes, images = self._starts
        points = nodes[images.query(self.wrapped(targets))[1]]
        targets = self.forward(points) - self._periods.shortest(self.forward(points) - targets)
        size, dimension = float(np.median(self._sizes)), targets.shape[1]
        miss, length = self.forward(points) - targets, np.ones(len(targets))
        for _ in range(40):
            error = np.linalg.norm(miss, axis=1)
            active = np.flatnonzero((error > 1e-10 * size) & (length > 1e-4))
            if len(active) == 0:
                break
            here, image = points[active], miss[active] + targets[active]
            nudges = 1e-6 * size * np.eye(dimension)
            jacobian = np.stack([self.forward(here + nudge) - image for nudge in nudges], axis=2)
            step = (np.linalg.pinv(jacobian / (1e-6 * size)) @ miss[active, :, None])[..., 0]
            trial = here - length[active, None] * step
            trial_miss = self.forward(trial) - targets[active]
            better = np.linalg.norm(trial_miss, axis=1) < error[active]
            points[active[better]], miss[active[better]] = trial[better], trial_miss[better]
            length[active] = np.minimum(length[active] * np.where(better, 2.0, 0.25), 1.0)
        found = self._locate(points := self.wrapped(points))
        outside = found.distance > self._sizes[found.cells]
        lost = outside | (np.linalg.norm(miss, axis=1) > 1e-3 * size)
        if lost.any():
            warn(f"the map reaches {lost.sum()} of the points from nowhere; their inverse is NaN")
            points[lost] = np.nan
        return np.asarray(points)
