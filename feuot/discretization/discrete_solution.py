"""The numbers and nodal fields of a solved problem."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from feuot.discretization.discrete_problem import DiscreteProblem
from feuot.discretization.space import NodalSpace
from feuot.errors import InputError
from feuot.geometry import reference
from feuot.runtime import checks
from feuot.runtime.arrays import Floats
from feuot.settings import Settings


@dataclass(frozen=True)
class Outcome:
    """The numbers that only the solver can give; `feuot.Solution` describes them."""

    cost: float
    source_cost: float
    dual_cost: float
    hj_violation: float
    converged: bool
    ranks: int
    discretization_error: float | None = None


def checked_time(t: object) -> float:
    """A time in [0, 1], give or take rounding."""
    time = checks.number("t", t)
    if not -1e-12 <= time <= 1 + 1e-12:
        raise InputError(f"t must lie in [0, 1], not {t}")
    return min(max(time, 0.0), 1.0)


def at_times(function: Callable[[float], float], t: ArrayLike) -> float | Floats:
    """A function of time at one checked time, or at an array of them."""
    values = [function(checked_time(time)) for time in np.ravel(t).tolist()]
    return np.reshape(values, np.shape(t)) if np.ndim(t) else values[0]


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
        notes: The warnings that belong to it, which grow as it is used.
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

    @property
    def space(self) -> NodalSpace:
        """The spatial elements."""
        return self.problem.space

    def summary(self) -> dict[str, Any]:
        """The scalar results by their public names."""
        outcome, problem = self.outcome, self.problem
        numbers = {
            "distance": outcome.cost ** (1 / problem.model.p),
            "cost": outcome.cost,
            "transport_cost": outcome.cost - outcome.source_cost,
            "source_cost": outcome.source_cost,
            "dual_cost": outcome.dual_cost,
            "gap": abs(outcome.cost - outcome.dual_cost) / (outcome.cost or 1.0),
            "hj_violation": outcome.hj_violation,
            "mass0": problem.masses[0],
            "mass1": problem.masses[1],
            "volume": self.space.volume,
            "converged": outcome.converged,
            "iterations": len(self.history["cost"]),
            "unknowns": problem.unknowns,
            "ranks": outcome.ranks,
        }
        if outcome.discretization_error is not None:
            numbers["discretization_error"] = outcome.discretization_error
        return numbers

    def failure(self) -> str:
        """Why an unconverged solution is not to be trusted."""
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

    def density(self, t: float, smooth: bool = True) -> Floats:
        """μ(t): not negative, and of the right mass.

        At degree 1 irregular cells leave node-to-node noise in the slices, which the cost does
        not feel and refinement does not remove; `smooth` filters it out.
        """
        space, (first, last) = self.space, self.problem.ends
        if self.problem.model.is_steady or self.problem.is_trivial:
            return np.asarray((1 - t) * first + t * last)
        weights = self.problem.time.from_slices(t)
        inner = self.densities @ weights[1:-1]
        inner = space.smoothed(inner) if smooth and space.degree == 1 else inner
        values = weights[0] * first + inner + weights[-1] * last
        clipped = np.maximum(values, 0.0)
        return np.asarray(
            clipped * max(space.integral(values), 0.0) / (space.integral(clipped) or 1.0)
        )

    def source(self, t: float) -> float:
        """f(t), from the mean of Φ(t)."""
        problem = self.problem
        if not problem.model.source.is_free:
            return problem.mean_source
        return self._driven_source(t) + self._source_correction

    def _driven_source(self, t: float) -> float:
        problem = self.problem
        return float(
            problem.model.source.driven(self.means @ problem.time.from_nodes(t) + self.offset)
        )

    @cached_property
    def _source_correction(self) -> float:
        """Unless p = 2, the power of a polynomial misses the mass balance between the slices."""
        breaks = self.problem.time.breaks
        points, weights = reference.composite_rule("interval", 15, 2)
        made = sum(
            length * weight * self._driven_source(start + length * point)
            for start, length in zip(breaks, np.diff(breaks), strict=False)
            for point, weight in zip(points[:, 0], weights, strict=True)
        )
        return self.problem.mean_source - float(made) if self.outcome.converged else 0.0

    def velocity(self, t: float) -> Floats:
        """|∇Φ|^(q−2) ∇Φ; for p = 1, the flux over the density where there is any."""
        if self.problem.model.is_steady:
            density = self.density(t)[:, None]
            occupied = density > 1e-12 * self.problem.mean_density
            flux = self.flux(t)
            return np.asarray(np.divide(flux, density, where=occupied, out=np.zeros_like(flux)))
        return self.problem.model.kinetic.velocity(self.space.gradient(self.varying_potential(t)))

    def flux(self, t: float) -> Floats:
        """m(t)."""
        if self.problem.model.is_steady:
            size = self.densities[:, 0]
            if self.space.degree == 1:  # only the mean over each cell enters the equation
                size = np.maximum(self.space.smoothed(size), 0.0)
            return size[:, None] * self.space.gradient(self.potentials[:, 0])
        return self.density(t)[:, None] * self.velocity(t)

    def cost_gradient(self) -> list[Floats]:
        """The L2 derivatives of the cost in the two densities as they were given. Collective."""
        problem = self.problem
        parts = [-problem.model.p * self.potential(0.0), problem.model.p * self.potential(1.0)]
        if problem.factors is None:
            return parts
        # The chain rule for the scaling to mass 1, or to the mean mass.
        mass = problem.masses[0]
        growth = 0.0 if self.settings.normalize else self.outcome.cost / (2 * mass)
        return [
            factor * (part - self.space.integral(part * density) / mass) + growth
            for part, density, factor in zip(parts, problem.ends, problem.factors, strict=True)
        ]
