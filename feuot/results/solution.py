"""The public class `Solution`: the numbers of a solve, and its fields wherever they are wanted."""

import os
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from feuot.data.carried_fields import FieldSpec, read_field
from feuot.driver import bounding
from feuot.duality.enclosure import Enclosure
from feuot.duality.upper_bound import Plan
from feuot.fem.discrete_solution import DiscreteSolution
from feuot.geodesics.path import MassPath
from feuot.io.field_evaluator import Counts, Field, FieldEvaluator, Points, Space, checked_points
from feuot.plotting import pictures
from feuot.results.keeping import KeptSolution
from feuot.results.monge_map import MongeMap
from feuot.results.result import SolvedResult
from feuot.runtime import checks, digits
from feuot.runtime.arrays import Floats
from feuot.runtime.threads import exclusive
from feuot.settings import checked_accuracy


class Solution(SolvedResult):
    """What `feuot.solve` and `feuot.load` return. Numbers are the same on every rank.

    Methods are collective. A field is a DOLFINx Function on `mesh`, unless one of `at`, `shape` and
    `V` asks for it elsewhere. Values at points outside the domain are NaN.

    Attributes:
        distance: UW_p, which is `cost^(1/p)`.
        cost: The minimum of `∫∫ μ |v|^p` plus the cost of the source; the sum of `transport_cost`
            and `source_cost`.
        cost_error: An estimate from above of the relative error of `cost`, against the true
            problem.
        transport_cost: `∫∫ μ |v|^p`, and `γ ∫∫ μ²` if there is congestion. It is less exact than
            `cost`.
        source_cost: `(|Ω|/α) ∫ |f|^p dt`, or the cost of the local or the proportional source.
        dual_cost: Kantorovich's dual value at the computed Φ.
        gap: `|cost − dual_cost| / cost`.
        hj_violation: The mean excess of Φ over the Hamilton-Jacobi inequality, times p and the mean
            mass, over the cost. For p = 1, the mean excess of `|∇Φ|` over 1.
        discretization_error: The relative error of `cost` that a finer solve shows; None unless
            `estimate_error` asked for it.
        mass0: `∫ μ0`, after any normalization.
        mass1: `∫ μ1`, after any normalization.
        volume: `|Ω|`, the length, area or volume of the mesh.
        converged: Whether `tol` was met, and `accuracy` if that was given.
        iterations: The number of iterations on the final mesh.
        unknowns: The number of values of Φ in space and time.
        history: Arrays of length `iterations`, named "cost", "gap", "continuity" and
            "hamilton_jacobi".

    Example:
        Between two constant densities nothing moves, and the source is their difference.

        >>> s = feuot.solve("interval", 1, 3, alpha=2)
        >>> round(s.cost, 6), round(s.source(0.5), 6)
        (2.0, 2.0)
        >>> s.density(0.25, at=[0.5, 7.0])
        array([1.5, nan])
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
        p = self._kept.solution.problem.model.p
        distance = digits.with_error(self.distance, (self.cost_error or 0) / p)
        return f"<Solution: distance {distance}, {state} in {self.iterations} iterations>"

    def _repr_html_(self) -> str:
        names = "distance cost cost_error transport_cost source_cost mass0 mass1 converged unknowns"
        discrete = self._kept.solution
        return digits.as_html(discrete.summary(), discrete.problem.model.p, names)

    @exclusive
    def source(
        self, t: ArrayLike, *, at: Points = None, shape: Counts = None, V: Space = None
    ) -> float | Field:
        """The mass that is made for a unit of volume and time.

        Args:
            t: The time, in [0, 1]. For the uniform source it may be an array of times.
            at: Each rank's own points, shape (n, d), for an array of the values there.
            shape: The numbers of pixels along the axes, for an array of their means.
            V: A function space on any mesh of the domain, for a Function in it.

        Returns:
            The uniform source f(t) as a number, or an array in the shape of `t`; that needs no
            other rank. For the local and the proportional source, and if `at`, `shape` or `V` is
            given, a scalar field as for `density`.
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
        """The density μ(t) along the path. Off `mesh` it is as sharp as the data.

        Args:
            t: The time, in [0, 1].
            at: Each rank's own points, shape (n, d), for an array of the values there.
            shape: The numbers of pixels along the axes, for an array of their means.
            V: A function space on any mesh of the domain, for a Function in it.

        Returns:
            A Function on `mesh` or in `V`, an array of shape (n,), or one of the given `shape`,
            indexed [x, y, z].

        Warns:
            FeuotWarning: If `path_error` is above 10%.

        Example:
            A bump that moves from 0.3 to 0.7 passes 0.5 at its full height.

            >>> bumps = "exp(-200 * (x - 0.3)^2)", "exp(-200 * (x - 0.7)^2)"
            >>> s = feuot.solve("interval", *bumps, alpha=0)
            >>> s.density(0.5, at=[0.3, 0.5]).round(2)
            array([0., 1.])
        """
        time, path = checks.time(t), self._path
        evaluator = FieldEvaluator(self._discrete, at, shape, V)
        path.check()
        nodal, mass = lambda: path.at_nodes(time).density, path.mass(time)
        return evaluator.density(nodal, lambda x, sharp: path.at(x, time, sharp).density, mass)

    @exclusive
    def velocity(
        self, t: float, *, at: Points = None, shape: Counts = None, V: Space = None
    ) -> Field:
        """The velocity `v = |∇Φ|^(q−2) ∇Φ`, with q = p/(p − 1), which matters only in the mass.

        Args:
            t: The time, in [0, 1].
            at: Each rank's own points, shape (n, d), for an array of the values there.
            shape: The numbers of pixels along the axes, for an array of their means.
            V: A function space on any mesh of the domain, for a Function in it.

        Returns:
            A vector Function, or an array of shape (n, d) or `shape` + (d,). For p = 1 it is the
            flux over the density.
        """
        return self._vector("velocity", t, at, shape, V)

    @exclusive
    def flux(self, t: float, *, at: Points = None, shape: Counts = None, V: Space = None) -> Field:
        """The flux m = μ v.

        Args:
            t: The time, in [0, 1].
            at: Each rank's own points, shape (n, d), for an array of the values there.
            shape: The numbers of pixels along the axes, for an array of their means.
            V: A function space on any mesh of the domain, for a Function in it.

        Returns:
            A vector Function, or an array of shape (n, d) or `shape` + (d,).
        """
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
        """The potential Φ(t), the multiplier of the continuity equation.

        It solves `∂t Φ + |∇Φ|^q / q ≤ 0`, with equality where there is mass.

        Args:
            t: The time, in [0, 1].
            at: Each rank's own points, shape (n, d), for an array of the values there.
            shape: The numbers of pixels along the axes, for an array of their means.
            V: A function space on any mesh of the domain, for a Function in it.

        Returns:
            A scalar Function, or an array of shape (n,) or `shape`.
        """
        values = self._discrete.potential(checks.time(t))
        return FieldEvaluator(self._discrete, at, shape, V).nodal("potential", values)

    @exclusive
    def trajectories(self, points: ArrayLike, times: ArrayLike) -> Floats:
        """Follow the mass that starts at some points.

        Args:
            points: Each rank's own starting points, shape (n, d).
            times: The times at which to give their positions, each in [0, 1].

        Returns:
            The positions, shape (times, n, d); NaN for a point that starts outside the domain.
        """
        points = checked_points(self._discrete.space, points)
        times = np.array([checks.time(t) for t in np.ravel(times).tolist()])
        self._path.check()
        return self._path.trajectories(points, times)

    @exclusive
    def pushforward(
        self,
        field: FieldSpec,
        t: float = 1,
        *,
        at: Points = None,
        shape: Counts = None,
        V: Space = None,
    ) -> Field:
        """Carry a field along with the mass, such as a temperature, a colour or labels.

        The value at a point is the field's value where the mass at that point started. Nothing is
        averaged, and mass that the source adds on the way does not dilute it.

        Args:
            field: Its values at t = 0: a number, a formula, a callable of x with the shape (3, n)
                that returns (n,) or (k, n), a Function, or an array, image or file of pixels. An
                array may have one more axis for k components, and a picture keeps its colours.
            t: The time, in [0, 1].
            at: Each rank's own points, shape (n, d), for an array of the values there.
            shape: The numbers of pixels along the axes, for an array of their centres' values.
            V: A function space on any mesh of the domain, for a Function in it. For labels, use
                piecewise constants.

        Returns:
            A Function, or an array of shape (n,) or `shape`, with one more axis for components. It
            is NaN where the mass that started at t = 0 is below 1e-3 of the mean of μ0.

        Example:
            The two halves of a slab keep their labels as it moves from 0.1 to 0.7.

            >>> s = feuot.solve("interval", "x < 0.2", "0.6 < x < 0.8", alpha=0)
            >>> s.pushforward("1 + (x > 0.1)", at=[0.3, 0.65, 0.75])
            array([nan,  1.,  2.])
        """
        time, path = checks.time(t), self._path
        evaluator = FieldEvaluator(self._discrete, at, shape, V)
        values = read_field(self._discrete.space, field)
        path.check()
        return evaluator.unaveraged("pushforward", lambda x: path.pushforward(values, x, time))

    def _enclosure(self) -> Enclosure:
        return self._kept.derived("bounds", lambda path: Enclosure(path.solution))

    def _take(self, solution: DiscreteSolution) -> None:
        self._kept.update(solution.outcome)
        self.cost_error = solution.summary()["cost_error"]

    @exclusive
    def bounds(self, accuracy: float | None = None) -> tuple[float, float]:
        """Prove a lower and an upper bound on the true cost, whatever the error of this solve.

        The lower one is Kantorovich's value of a potential, and the upper one the cost of `plan`.
        The result keeps them, also when it is saved.

        Args:
            accuracy: Refine until `(upper − lower) / (2 lower)` is below this. By default the width
                is about 1e-3 of the cost, or what a few seconds allow.

        Returns:
            The lower and the upper bound on `cost`, not on `distance`.

        Raises:
            InputError: Unless p = 2, the source is uniform, there is neither congestion nor a
                metric nor `Samples`, and the domain is flat, convex and not periodic.

        Warns:
            ConvergenceWarning: If `accuracy` is out of reach. The bounds hold all the same.
            FeuotWarning: If they refute `cost_error`, which is then raised.

        Example:
            To move a unit of mass by 0.4 costs 0.16.

            >>> s = feuot.solve("interval", "5 * (x < 0.2)", "5 * (0.4 < x < 0.6)", alpha=0)
            >>> lower, upper = s.bounds()
            >>> lower < 0.16 < upper < 1.001 * lower
            True
        """
        wanted = None if accuracy is None else checked_accuracy(accuracy)
        self._take(solution := bounding.with_bounds(self._discrete, wanted, self._enclosure))
        lower, upper = bounding.known_bounds(solution)
        return lower, upper

    @exclusive
    def plan(self) -> Plan:
        """The transport plan behind the upper bound of `bounds`, as parcels of mass.

        Each moves in a straight line. Those that are born at t = 0 add up to μ0, and those that die
        at t = 1 to μ1; the source makes and removes the others. A parcel stands for the mass of a
        small cell, and is given at its centre. For a finer plan, call `bounds(accuracy)` first.

        Returns:
            A named tuple of arrays, the same on every rank: `origin` and `destination` of shape
            (parcels, d), and `birth`, `death` and `mass` of shape (parcels,).

        Raises:
            InputError: Where `bounds` does.

        Example:
            >>> s = feuot.solve("interval", "5 * (x < 0.2)", "5 * (0.4 < x < 0.6)", alpha=0)
            >>> plan = s.plan()
            >>> (plan.mass @ (plan.destination - plan.origin)).round(3)
            array([0.4])
        """
        solution, plan = bounding.with_plan(self._discrete, self._enclosure())
        self._take(solution)
        return plan

    @exclusive
    def monge(self) -> MongeMap:
        """The Monge map M = ∇Ψ, which takes each point of μ0 to where its mass ends.

        Returns:
            A `MongeMap`.

        Raises:
            InputError: Unless p = 2, the source is uniform, there is neither congestion nor a
                metric, and the domain is flat and convex.
        """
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
        """Draw snapshots of the path and f(t), or for p = 1 the flux and the potential.

        Args:
            file: Where to save the picture, if anywhere; the ending chooses the format. A file that
                feuot did not write is never replaced.
            times: The times of the snapshots; by default five.
            view: For a solid a cut, such as "z=0.5"; for a surface (elevation, azimuth) in degrees.
            dpi: The dots for an inch.

        Returns:
            Matplotlib's figure on rank 0, and None on the others.
        """
        return pictures.draw(self._path, self._figure_options(file, times, view, dpi))
