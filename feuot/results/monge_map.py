"""The public class `MongeMap`: the map as Functions, and at any points."""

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
    """The map's Functions and its nodal `fields`, computed anew if not given. Collective."""
    with notes.holding():  # the warnings were given the first time
        fields = fields or analyse(path)
    function = path.solution.space.function
    functions = {name: function(values, name) for name, values in fields.named().items()}
    return {"fields": fields, **functions}


class MongeMap(Result):
    """The map M = ∇Ψ of a solution, as `Solution.monge` returns it.

    The mass that starts at x is at (1 − t) x + t M(x) at the time t. Only `plot` is collective;
    and, if 128 newer results are kept, reading one of the Functions.

    Attributes:
        residual: The L1 norm of `residual_field` in weak form, over the mean of the two masses.
        cost: The Monge functional, an independent check of the solution's cost.
        defined_fraction: The share of the domain on which `defined` is 1.
        convex: Whether Ψ is convex, for all but 1% of the mass.
        stays_inside: Whether M takes all but 1% of the mass into the domain, to within a cell.

    Example:
        >>> bumps = "exp(-50 * (x - 0.4)^2) + 0.01", "exp(-50 * (x - 0.6)^2) + 0.01"
        >>> M = feuot.solve("interval", *bumps, alpha=0).monge()
        >>> M([0.4]).round(1), M.inverse(M([0.4])).round(6)
        (array([[0.6]]), array([[0.4]]))
    """

    __module__ = "feuot"  # where a pickle finds it

    def __init__(self, kept: KeptSolution) -> None:
        """Compute the map of a kept solution, and warn of what limits its use. Collective."""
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
        """The convex potential `Ψ = Φ(0) + |x|²/2`, a scalar Function."""
        return self._part("psi")

    @property
    def map(self) -> fem.Function:
        """M, a vector Function. On a periodic domain it alone does not wrap, and so is smooth."""
        return self._part("map")

    @property
    def hessian(self) -> fem.Function:
        """∇²Ψ, a Function whose values have the shape (d, d)."""
        return self._part("hessian")

    @property
    def residual_field(self) -> fem.Function:
        """The residual of the unnormalized Monge-Ampère equation, a scalar Function.

        It is `μ1(M) J(1) − μ0 − ∫ f(t) J(t) dt`, with `J(t) = det((1 − t) I + t ∇²Ψ)`.
        """
        return self._part("monge_ampere_residual")

    @property
    def defined(self) -> fem.Function:
        """A scalar Function that is 1 where μ0 has mass, and 0 where the map means nothing."""
        return self._part("defined")

    @exclusive
    def __call__(self, points: ArrayLike) -> Floats:
        """Apply M to points, whichever rank owns them.

        Args:
            points: Points of the domain, shape (n, d); on a line a list of numbers will do.

        Returns:
            Their images, shape (n, d).

        Raises:
            InputError: If a point is outside the domain.
        """
        return self._points.wrapped(self._points.forward(points)[1])

    @exclusive
    def inverse(self, points: ArrayLike) -> Floats:
        """Find the points that M takes to the given ones.

        Args:
            points: Points of the domain, shape (n, d).

        Returns:
            Their origins, shape (n, d); NaN, with a warning, where there is none.
        """
        return self._points.inverse(points)

    @exclusive
    def trajectories(self, points: ArrayLike, times: ArrayLike) -> Floats:
        """Follow points along their straight lines (1 − t) x + t M(x).

        Args:
            points: The starting points x, shape (n, d).
            times: The times t, each in [0, 1].

        Returns:
            The positions, shape (times, n, d).
        """
        start, end = self._points.forward(points)
        t = np.array([checks.time(time) for time in np.ravel(times)])[:, None, None]
        return self._points.wrapped(start + t * (end - start))

    def source(self, t: ArrayLike) -> float | Floats:
        """The source f(t), computed from Ψ alone, as a check of `Solution.source`.

        Args:
            t: A time in [0, 1], or an array of times.

        Returns:
            A number, or an array in the shape of `t`.
        """
        return at_times(self._source, t)

    @exclusive
    def plot(
        self,
        file: str | os.PathLike[str] | None = None,
        *,
        view: str | None = None,
        dpi: float | None = None,
    ) -> Any:
        """Draw a grid under the map, and the Monge-Ampère residual. Collective.

        Args:
            file: Where to save the picture, if anywhere; the ending chooses the format.
            view: For a solid, the cut to show, such as "z=0.5".
            dpi: The dots for an inch.

        Returns:
            Matplotlib's figure on rank 0, and None on the others.
        """
        options = self._figure_options(file, None, view, dpi)
        return pictures.draw_map(self._discrete, self._part("fields"), options)
