"""The public face of the Monge map."""

import os
from functools import partial
from typing import Any

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike

from feuot.geodesics.monge import MongeFields, analyse
from feuot.geodesics.path import MassPath
from feuot.geodesics.point_map import PointMap
from feuot.plotting import pictures
from feuot.results.keeping import KeptSolution
from feuot.results.result import Result
from feuot.runtime import checks, notes
from feuot.runtime.arrays import Floats
from feuot.runtime.checks import at_times
from feuot.runtime.threads import exclusive


def _analysis(path: MassPath, fields: MongeFields | None = None) -> dict[str, Any]:
    """The map's nodal `fields`, which are computed anew if not given, and its Functions. Collective."""
    with notes.holding():  # the warnings were given the first time
        fields = fields or analyse(path)
    function = path.solution.space.function
    return {"fields": fields} | {
        name: function(values, name) for name, values in fields.named().items()
    }


class MongeMap(Result):
    """The map M = ∇Ψ of a solution, as `Solution.monge` returns it.

    Only `plot` is collective; and, if 128 newer results are kept, reading one of the Functions.

    Attributes:
        residual: The L1 norm of `residual_field` in weak form, over the mean of the two masses.
        cost: The Monge functional, an independent check of the solution's cost.
        defined_fraction: The share of the domain on which `defined` is 1.
        convex: Whether Ψ is convex, for all but 1% of the mass.
        stays_inside: Whether M takes as much to the domain, to within a cell.
    """

    __module__ = "feuot"  # where a pickle finds it

    def __init__(self, kept: KeptSolution) -> None:
        """Collective."""
        self._kept, fields = kept, analyse(kept.traced())
        kept.derived("map", partial(_analysis, fields=fields))
        self._source, self._points = fields.source, PointMap(self._discrete.space, fields)
        self.residual, self.cost = fields.residual, fields.cost
        self.convex, self.stays_inside = fields.convex, fields.stays_inside
        self.defined_fraction = fields.defined_fraction

    @exclusive
    def __setstate__(self, state: tuple[dict[str, Any], bytes]) -> None:
        super().__setstate__(state)
        fields = self._part("fields")
        self._source, self._points = fields.source, PointMap(self._discrete.space, fields)

    def _part(self, name: str) -> Any:
        return self._kept.derived("map", _analysis)[name]

    @property
    def psi(self) -> fem.Function:
        """`Ψ = Φ(0) + |x|²/2`."""
        return self._part("psi")

    @property
    def map(self) -> fem.Function:
        """M, a vector Function. On a periodic domain it alone does not wrap, and so is smooth."""
        return self._part("map")

    @property
    def hessian(self) -> fem.Function:
        """∇²Ψ, a matrix Function."""
        return self._part("hessian")

    @property
    def residual_field(self) -> fem.Function:
        """The residual of the unnormalized Monge-Ampère equation."""
        return self._part("monge_ampere_residual")

    @property
    def defined(self) -> fem.Function:
        """1 where μ0 has mass, and 0 where the map means nothing."""
        return self._part("defined")

    @exclusive
    def __call__(self, points: ArrayLike) -> Floats:
        """M at points of shape (n, d), whichever rank owns them."""
        return self._points.wrapped(self._points.forward(self._points.checked(points)))

    @exclusive
    def inverse(self, points: ArrayLike) -> Floats:
        """The points that M takes to these; NaN, with a warning, where there is none."""
        return self._points.inverse(self._points.checked(points))

    @exclusive
    def trajectories(self, points: ArrayLike, times: ArrayLike) -> Floats:
        """Where the points are at each of `times`, shape (times, n, d)."""
        start = self._points.checked(points)
        t = np.array([checks.time(time) for time in np.ravel(times)])[:, None, None]
        return self._points.wrapped(start + t * (self._points.forward(start) - start))

    def source(self, t: ArrayLike) -> float | Floats:
        """f(t) from Ψ alone, for a time or an array of times."""
        return at_times(self._source, t)

    @exclusive
    def plot(
        self,
        file: str | os.PathLike[str] | None = None,
        *,
        view: str | None = None,
        dpi: float | None = None,
    ) -> Any:
        """Draw a grid under the map, and the residual. See `Solution.plot`."""
        options = self._figure_options(file, None, view, dpi)
        return pictures.draw_map(self._discrete, self._part("fields"), options)
