"""The map at arbitrary points. Every rank holds all of it, so no call here communicates."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from feuot.discretization.space import NodalSpace
from feuot.errors import InputError
from feuot.monge.equations import MongeFields
from feuot.runtime import checks
from feuot.runtime.arrays import Floats, point_text
from feuot.runtime.notes import warn


class PointMap:
    """Evaluates and inverts M."""

    def __init__(self, space: NodalSpace, fields: MongeFields) -> None:
        """Collective."""
        self._whole, self.wrapped = space.whole, space.periods.wrapped
        self._shortest = space.periods.shortest
        self._displacement = space.replicate(fields.displacement)
        self._defined = space.replicate(fields.defined)
        self._sizes = self._whole.mesh.volumes ** (1 / self._whole.mesh.dimension)

    def checked(self, points: ArrayLike) -> Floats:
        """Points of shape (n, d) in the domain, or within half a cell of it."""
        array = checks.points(points, self._whole.mesh.dimension)
        found = self._whole.locate(self.wrapped(array))
        if (outside := found.distance > 0.5 * self._sizes[found.cells]).any():
            raise InputError(
                f"the point {point_text(array[outside.argmax()])} is outside the domain"
            )
        return array

    def forward(self, points: Floats) -> Floats:
        """M at checked points; on a periodic domain, not yet `wrapped`."""
        return points + self._whole.evaluate(self._displacement, self.wrapped(points))

    @cached_property
    def _starts(self) -> tuple[Floats, Any]:
        from scipy.spatial import KDTree  # slow to import

        chosen = self._defined if self._defined.any() else slice(None)
        nodes = self._whole.points[chosen]
        return nodes, KDTree(self.wrapped(nodes + self._displacement[chosen]))

    def inverse(self, targets: Floats) -> Floats:
        """Damped Newton steps from the node whose image is nearest; NaN where none is found."""
        nodes, images = self._starts
        points = nodes[images.query(self.wrapped(targets))[1]]
        targets = self.forward(points) - self._shortest(self.forward(points) - targets)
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
            length[active] = np.where(
                better, np.minimum(2 * length[active], 1.0), length[active] / 4
            )
        found = self._whole.locate(points := self.wrapped(points))
        lost = (np.linalg.norm(miss, axis=1) > 1e-3 * size) | (
            found.distance > self._sizes[found.cells]
        )
        if lost.any():
            message = (
                f"the map reaches {lost.sum()} of the points from nowhere; their inverse is NaN"
            )
            warn(message)
            points[lost] = np.nan
        return np.asarray(points)
