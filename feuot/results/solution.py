"""The public face of a solution."""

import os
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from feuot.geodesics.path import MassPath
from feuot.io.field_evaluator import Counts, Field, FieldEvaluator, Points, Space, checked_points
from feuot.plotting import pictures
from feuot.results.keeping import KeptSolution
from feuot.results.monge_map import MongeMap
from feuot.results.result import SolvedResult
from feuot.runtime import checks, digits
from feuot.runtime.arrays import Floats
from feuot.runtime.threads import exclusive


class Solution(SolvedResult):
    """What `feuot.solve` and `feuot.load` return. Numbers are the same on every rank.

    Methods are collective. A field is a Function on `mesh`, unless one of these is given:

    - `at`: each rank's own points, of shape (n, d), for an array of values; NaN outside the domain.
    - `shape`: the numbers of pixels over the mesh's bounding box, for an array of their means.
    - `V`: a function space on any mesh of the domain, for a Function in it.

    Attributes:
        distance: UW_p.
        cost: distance^p, the sum of the next two.
        cost_error: An estimate from above of its relative error against the true problem.
        transport_cost: `∫∫ μ |v|^p`.
        source_cost: `(|Ω|/α) ∫ |f|^p`.
        dual_cost: Kantorovich's dual value.
        gap: `|cost − dual_cost| / cost`.
        hj_violation: The mean excess of Φ over the Hamilton-Jacobi inequality, times p and the
            mean mass, over the cost. For p = 1, the mean excess of `|∇Φ|` over 1.
        discretization_error: The estimated relative error of the cost; None unless asked for.
        mass0: The mass of the first density, after any normalization.
        mass1: That of the second.
        volume: That of the domain.
        converged: Whether `tol` was met, and `accuracy` if that was given.
        iterations: How many it took.
        unknowns: The number of values of Φ in space and time.
        history: Arrays "cost", "gap", "continuity" and "hamilton_jacobi", by iteration.
    """

    __module__ = "feuot"  # where a pickle finds it

    def __init__(self, kept: KeptSolution) -> None:
        self._kept, discrete = kept, kept.solution
        numbers = discrete.summary()
        self.distance: float = numbers["distance"]
        self.cost: float = numbers["cost"]
        self.cost_error: float = numbers["cost_error"]
        self.transport_cost: float = numbers["transport_cost"]
        self.source_cost: float = numbers["source_cost"]
        self.dual_cost: float = numbers["dual_cost"]
        self.gap: float = numbers["gap"]
        self.hj_violation: float = numbers["hj_violation"]
        self.discretization_error: float | None = numbers.get("discretization_error")
        self.mass0: float = numbers["mass0"]
        self.mass1: float = numbers["mass1"]
        self.volume: float = numbers["volume"]
        self.converged: bool = numbers["converged"]
        self.iterations: int = numbers["iterations"]
        self.unknowns: int = numbers["unknowns"]
        self.history: dict[str, Floats] = discrete.history

    @property
    def _path(self) -> MassPath:
        return self._kept.traced()

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        distance = digits.with_error(
            self.distance, (self.cost_error or 0) / self._kept.solution.problem.model.p
        )
        return f"<Solution: distance {distance}, {state} in {self.iterations} iterations>"

    def _repr_html_(self) -> str:
        names = "distance cost cost_error transport_cost source_cost mass0 mass1 converged unknowns"
        discrete = self._kept.solution
        return digits.as_html(discrete.summary(), discrete.problem.model.p, names)

    @exclusive
    def source(
        self, t: ArrayLike, *, at: Points = None, shape: Counts = None, V: Space = None
    ) -> float | Field:
        """The mass created for a unit of volume and time.

        The uniform source is a number, or an array for an array of times, and needs no other rank.
        The local and the proportional source are fields, at one time.
        """
        where = FieldEvaluator(self._kept.solution, at, shape, V)
        return where.solution.problem.model.source.evaluate(t, where, self._kept.traced)

    @property
    @exclusive
    def path_error(self) -> float:
        """An estimate of the L1 error of μ(t) over its mass. Collective, unless already traced."""
        known = self._kept.numbers()
        return known["path_error"] if known else self._path.error

    @exclusive
    def density(
        self, t: float, *, at: Points = None, shape: Counts = None, V: Space = None
    ) -> Field:
        """μ(t), for t in [0, 1]. Off `mesh` it is as sharp as the data, whatever the resolution."""
        time, path = checks.time(t), self._path
        evaluator = FieldEvaluator(self._discrete, at, shape, V)
        path.check()
        nodal, mass = lambda: path.at_nodes(time).density, path.mass(time)
        return evaluator.density(nodal, lambda x, sharp: path.at(x, time, sharp).density, mass)

    @exclusive
    def velocity(
        self, t: float, *, at: Points = None, shape: Counts = None, V: Space = None
    ) -> Field:
        """v(t), which means something only where there is mass."""
        return self._vector("velocity", t, at, shape, V)

    @exclusive
    def flux(self, t: float, *, at: Points = None, shape: Counts = None, V: Space = None) -> Field:
        """m(t) = μ v."""
        return self._vector("flux", t, at, shape, V)

    def _vector(self, name: str, t: float, *where: Any) -> Field:
        """The entry `name` of the path's snapshot at the time `t`, given `at`, `shape` and `V`."""
        time, path, evaluator = checks.time(t), self._path, FieldEvaluator(self._discrete, *where)
        path.check()
        part = attrgetter(name)
        nodal, anywhere = lambda: part(path.at_nodes(time)), lambda x: part(path.at(x, time))
        return evaluator.field(name, nodal, anywhere, vector=True)

    @exclusive
    def potential(
        self, t: float, *, at: Points = None, shape: Counts = None, V: Space = None
    ) -> Field:
        """Φ(t)."""
        values = self._discrete.potential(checks.time(t))
        return FieldEvaluator(self._discrete, at, shape, V).nodal("potential", values)

    @exclusive
    def trajectories(self, points: ArrayLike, times: ArrayLike) -> Floats:
        """Where the mass that starts at `points` is at each of `times`, shape (times, n, d)."""
        points = checked_points(self._discrete.space, points)
        times = np.array([checks.time(t) for t in np.ravel(times).tolist()])
        self._path.check()
        return self._path.trajectories(points, times)

    @exclusive
    def monge(self) -> MongeMap:
        """The Monge map. Raises InputError unless p = 2 and the domain is flat and convex."""
        return MongeMap(self._kept)

    @exclusive
    def plot(
        self,
        file: str | os.PathLike[str] | None = None,
        *,
        times: ArrayLike | None = None,
        view: str | tuple[float, float] | None = None,
        dpi: float | None = None,
    ) -> Any:
        """Draw the path and f(t), or for p = 1 the flux. Rank 0 gets Matplotlib's figure.

        Args:
            file: Where to save it, too; the ending chooses the format. A file that feuot did not
                write is never replaced.
            times: Those of the snapshots; by default five.
            view: For a solid a cut, such as "z=0.5"; for a surface (elevation, azimuth) in degrees.
            dpi: The resolution.
        """
        return pictures.draw(self._path, self._figure_options(file, times, view, dpi))
