"""The numbers and nodal fields of a solved problem."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from feuot.discretization.discrete_problem import DiscreteProblem
from feuot.discretization.space import NodalSpace
from feuot.errors import InputError
from feuot.geometry import reference
from feuot.runtime import checks
from feuot.runtime.arrays import Floats
from feuot.runtime.ranks import total
from feuot.settings import Settings


@dataclass(frozen=True)
class Outcome:
    """The numbers that only the solver can give; `feuot.Solution` describes them.

    The last three are those of a barycenter and its paths.
    """

    cost: float
    source_cost: float
    dual_cost: float
    hj_violation: float
    converged: bool
    ranks: int
    discretization_error: float | None = None
    cost_error: float | None = None
    shortfall: str | None = None
    costs: Sequence[float] = ()
    source_costs: Sequence[float] = ()
    mass: float | None = None

    @property
    def is_final(self) -> bool:
        """Whether `tol` was met, and any accuracy that was asked for; `shortfall` says why not."""
        return self.converged and self.shortfall is None


def checked_time(t: object) -> float:
    """A time in [0, 1], give or take rounding."""
    time = checks.number("t", t)
    if not -1e-12 <= time <= 1 + 1e-12:
        raise InputError(f"t must lie in [0, 1], not {t}")
    return min(max(time, 0.0), 1.0)


def at_times(function: Callable[[Floats], Floats], t: ArrayLike) -> float | Floats:
    """A function of times at one checked time, or at an array of them."""
    values = function(np.array([checked_time(time) for time in np.ravel(t).tolist()]))
    return np.reshape(values, np.shape(t)) if np.ndim(t) else float(values[0])


@dataclass(frozen=True)
class DiscreteSolution:
    """Fields hold the owned nodes; methods that return fields are collective.

    Attributes:
        potentials: Φ − `offset` at the time nodes, shape (owned nodes, time nodes).
        densities: μ at the slices; for p = 1, the size of the flux.
        sources: f at the slices.
        means: The spatial mean of `potentials`.
        history: The cost and the errors after each iteration, by name.
        convex: Whether the domain is flat and convex.
        inputs: What the mesh and the densities were given as.
        versions: Those of the software that solved it.
        seconds: This rank's wall time by phase.
        centre: A barycenter's density. Its other fields hold its paths one after the other.
        notes: The warnings that belong to it, which grow as it is used.
        input_files: On rank 0, those that it was read from, which its outputs must not replace.
    """

    problem: DiscreteProblem
    settings: Settings
    outcome: Outcome
    potentials: Floats
    offset: float
    densities: Floats
    sources: Floats
    means: Floats
    history: dict[str, Floats]
    convex: bool
    versions: dict[str, str]
    inputs: dict[str, Any] = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    centre: Floats | None = None
    input_files: tuple[Path, ...] = ()

    @property
    def space(self) -> NodalSpace:
        """The spatial elements."""
        return self.problem.space

    @cached_property
    def legs(self) -> "list[DiscreteSolution]":
        """Each path as a solution of its own. Collective at first."""
        problem, outcome = self.problem, self.outcome
        if self.centre is None:
            return [self]
        fields = (self.potentials, self.densities, self.sources, self.means)
        parts = zip(*(np.split(each, len(problem.loads), axis=-1) for each in fields), strict=True)
        return [
            replace(
                self,
                problem=DiscreteProblem(
                    self.space,
                    problem.time.leg,
                    np.array([self.centre * self.space.weights, problem.loads[k]]),
                    problem.model,
                    problem.factors and (1.0, problem.factors[k]),
                    (None, problem.sharp[k]),
                ),
                outcome=replace(
                    outcome, cost=outcome.costs[k], source_cost=outcome.source_costs[k]
                ),
                potentials=potentials,
                offset=float(problem.offsets[k]),
                densities=densities,
                sources=sources,
                means=means,
                centre=None,
            )
            for k, (potentials, densities, sources, means) in enumerate(parts)
        ]

    def summary(self) -> dict[str, Any]:
        """The scalar results by their public names."""
        outcome, problem = self.outcome, self.problem
        if problem.weights is None:
            masses: dict[str, Any] = {"mass0": problem.masses[0], "mass1": problem.masses[1]}
        else:
            masses = {"costs": list(outcome.costs), "weights": list(problem.weights)}
            masses |= {"mass": outcome.mass, "masses": list(problem.masses)}
        numbers = {
            "distance": outcome.cost ** (1 / problem.model.p),
            "cost": outcome.cost,
            "cost_error": outcome.cost_error,
            "transport_cost": outcome.cost - outcome.source_cost,
            "source_cost": outcome.source_cost,
            "dual_cost": outcome.dual_cost,
            "gap": abs(outcome.cost - outcome.dual_cost) / (outcome.cost or 1.0),
            "hj_violation": outcome.hj_violation,
            **masses,
            "volume": self.space.volume,
            "converged": outcome.is_final,
            "iterations": len(self.history["cost"]),
            "unknowns": problem.unknowns,
            "ranks": outcome.ranks,
        }
        if outcome.discretization_error is not None:
            numbers["discretization_error"] = outcome.discretization_error
        return numbers

    @property
    def typical_speed(self) -> float:
        """The speed at which the mean of the two masses has the transport's cost."""
        transport, problem = self.outcome.cost - self.outcome.source_cost, self.problem
        return float((max(transport, 0.0) / (problem.mean_mass or 1.0)) ** (1 / problem.model.p))

    def failure(self) -> str:
        """Why an unconverged solution is not to be trusted."""
        if self.outcome.shortfall is not None:
            return self.outcome.shortfall
        last = {name: values[-1] for name, values in self.history.items()}
        count = len(self.history["cost"])
        limited = count >= self.settings.iteration_limit
        return (
            f"not converged: stopped {'at the limit of' if limited else 'by the callback after'} "
            f"{count} iterations, with a gap of {last['gap']:.1e} and a residual of "
            f"{max(last['continuity'], last['hamilton_jacobi']):.1e} "
            f"for tol = {self.settings.tol:g}"
        ) + ("; raise max_iterations" if limited else "")

    def varying_potential(self, t: float) -> Floats:
        """Φ(t) − `offset`."""
        return self.potentials @ self.problem.time.from_nodes(t)

    def potential(self, t: float) -> Floats:
        """Φ(t)."""
        return self.varying_potential(t) + self.offset

    def multiplier(self, t: float) -> Floats:
        """The solver's own μ, between its slices. It is too noisy to serve as the path."""
        (first, last), weights = self.problem.ends, self.problem.time.from_slices(t)
        if self.problem.model.is_steady:
            return self.densities[:, 0]
        return np.maximum(
            weights[0] * first + self.densities @ weights[1:-1] + weights[-1] * last, 0.0
        )

    def source(self, times: Floats) -> Floats:
        """f at an array of times, from the mean of Φ; for a source that varies, its mean."""
        if self.problem.model.source.growth_rate:
            from scipy.interpolate import make_interp_spline  # slow to import

            slices = self.problem.time.slices
            return np.asarray(
                make_interp_spline(slices, self.sources, min(3, len(slices) - 1))(times)
            )
        if not self.problem.model.source.is_free:
            return np.full(np.shape(times), self.problem.mean_source)
        return self._driven_source(times) + self._source_correction

    def source_moments(self, basis: Callable[[Floats], Floats], start: float, end: float) -> Floats:
        """∫ f(t) `basis`(t) dt between two times; `basis` gives a row for each time."""
        times, weights = self._time_rule(start, end)
        return (weights * self.source(times)) @ basis(times)

    def source_part(self, sign: float, start: float, end: float) -> float:
        """∫ max(`sign` f, 0) dt between two times."""
        times, weights = self._time_rule(start, end)
        return float(weights @ np.maximum(sign * self.source(times), 0.0))

    def _time_rule(self, start: float, end: float) -> tuple[Floats, Floats]:
        """Gauss points and weights, which straddle no kink of f or of a bent curve."""
        cuts = np.clip(np.union1d(self.problem.time.breaks, np.linspace(0, 1, 17)), start, end)
        points, weights = reference.composite_rule("interval", 11)
        lengths = np.diff(cuts)[:, None]
        return (cuts[:-1, None] + lengths * points[:, 0]).ravel(), (lengths * weights).ravel()

    def _driven_source(self, times: Floats) -> Floats:
        problem = self.problem
        return problem.model.source.driven(self._mean_potential(times) + self.offset)

    @cached_property
    def _mean_potential(self) -> Callable[[Floats], Floats]:
        return self.problem.time.interpolant(self.means)

    @cached_property
    def _source_correction(self) -> float:
        """Unless p = 2, the power of a polynomial misses the mass balance between the slices."""
        breaks = self.problem.time.breaks
        points, weights = reference.composite_rule("interval", 15, 2)
        times = breaks[:-1, None] + np.diff(breaks)[:, None] * points[:, 0]
        made = float(np.diff(breaks) @ self._driven_source(times) @ weights)
        return self.problem.mean_source - made if self.outcome.converged else 0.0

    def velocity(self, t: float) -> Floats:
        """|∇Φ|^(q−2) ∇Φ; for p = 1, the flux over the density where there is any."""
        problem = self.problem
        if not problem.model.is_steady:
            return problem.model.kinetic.velocity(self.space.gradient(self.varying_potential(t)))
        density, flux = (problem.ends.T @ [1 - t, t])[:, None], self.steady_flux
        return np.divide(flux, density, where=density > 1e-12 * problem.mean_density, out=0 * flux)

    @cached_property
    def steady_flux(self) -> Floats:
        """m for p = 1, where it does not depend on time; and zero if nothing moves."""
        size = self.densities[:, 0]
        if self.space.degree == 1:  # only the mean over each cell enters the equation
            size = np.maximum(self.space.smoothed(size), 0.0)
        return size[:, None] * self.space.gradient(self.potentials[:, 0])

    def cost_gradient(self) -> list[Floats]:
        """The L2 derivatives of the cost in the densities as they were given. Collective."""
        problem, p = self.problem, self.problem.model.p
        if problem.weights is None:
            parts = [-p * self.potential(0.0), p * self.potential(1.0)]
        else:
            parts = [
                w * p * leg.potential(1.0)
                for w, leg in zip(problem.weights, self.legs, strict=True)
            ]
        if problem.factors is None:
            return parts
        # The chain rule for the scaling to mass 1, or to the mean mass.
        mass, crowding = problem.mean_mass or 1.0, 0.0
        if problem.model.congestion:  # which grows like the square of the mass
            crowding = problem.time.integral(
                total(self.space.comm, self.space.weights @ self.densities**2)
            )
        whole = self.outcome.cost + problem.model.congestion * crowding
        growth = 0.0 if self.settings.normalize else whole / (len(parts) * mass)
        return [
            factor * (part - self.space.integral(part * density) / mass) + growth
            for part, density, factor in zip(parts, problem.ends, problem.factors, strict=True)
        ]
