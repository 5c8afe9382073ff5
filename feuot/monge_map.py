"""The public face of the Monge map."""

import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from feuot.discretization.discrete_solution import at_times, checked_time
from feuot.monge.equations import analyse
from feuot.monge.path import MassPath
from feuot.monge.point_map import PointMap
from feuot.outputs import pictures
from feuot.outputs.sheets import Sheet
from feuot.runtime.arrays import Floats


class MongeMap:
    """The map M = ∇Ψ of a solution, as `Solution.monge` returns it. Only `plot` is collective.

    Attributes:
        psi: `Ψ = Φ(0) + |x|²/2`, a Function.
        map: M, a vector Function. On a periodic domain it alone does not wrap, and so is smooth.
        hessian: ∇²Ψ, a matrix Function.
        residual_field: The residual of the unnormalized Monge-Ampère equation, a Function.
        residual: Its L1 norm in weak form, over the mean of the two masses.
        cost: The Monge functional, an independent check of the solution's cost.
        defined: A Function: 1 where μ0 has mass, and 0 where the map means nothing.
        defined_fraction: The share of the domain on which `defined` is 1.
        convex: Whether Ψ is convex, for all but 1% of the mass.
        stays_inside: Whether M takes as much to the domain, to within a cell.
    """

    def __init__(self, path: MassPath) -> None:
        """Collective."""
        space, fields = path.solution.space, analyse(path)
        self._solution, self._fields = path.solution, fields
        self._source, self._points = fields.source, PointMap(space, fields)
        self.psi = space.function(fields.psi, "psi")
        self.map = space.function(fields.images, "map")
        self.hessian = space.function(fields.hessian, "hessian")
        self.residual_field = space.function(fields.residual_field, "monge_ampere_residual")
        self.defined = space.function(fields.defined.astype(np.float64), "defined")
        self.residual, self.cost = fields.residual, fields.cost
        self.convex, self.stays_inside = fields.convex, fields.stays_inside
        self.defined_fraction = fields.defined_fraction

    def __call__(self, points: ArrayLike) -> Floats:
        """M at points of shape (n, d), whichever rank owns them."""
        return self._points.wrapped(self._points.forward(self._points.checked(points)))

    def inverse(self, points: ArrayLike) -> Floats:
        """The points that M takes to these; NaN, with a warning, where there is none."""
        return self._points.inverse(self._points.checked(points))

    def trajectories(self, points: ArrayLike, times: ArrayLike) -> Floats:
        """Where the points are at each of `times`, shape (times, n, d)."""
        start = self._points.checked(points)
        t = np.array([checked_time(time) for time in np.ravel(times)])[:, None, None]
        return self._points.wrapped(start + t * (self._points.forward(start) - start))

    def source(self, t: ArrayLike) -> float | Floats:
        """f(t) from Ψ alone, for a time or an array of times."""
        return at_times(self._source, t)

    def plot(
        self,
        file: str | os.PathLike[str] | None = None,
        *,
        view: str | None = None,
        dpi: float | None = None,
    ) -> Any:
        """Draw a grid under the map, and the residual. See `Solution.plot`."""
        return pictures.draw_map(self._solution, self._fields, Sheet.checked(file, None, view, dpi))
