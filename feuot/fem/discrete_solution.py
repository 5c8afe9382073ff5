"""The numbers and nodal fields of a solved problem."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from feuot.fem.discrete_problem import DiscreteProblem
from feuot.fem.space import NodalSpace
from feuot.mesh import reference
from feuot.runtime import notes
from feuot.runtime.arrays import Floats

if TYPE_CHECKING:
    from feuot.geodesics.geodesic import Geodesic
    from feuot.settings import Settings

type Interpolation = Callable[[Floats, Floats], Floats]
"""Takes nodal values by time to the nodes of another space, and multiplies them by a matrix."""


@dataclass(frozen=True)
class Outcome:
    """The numbers that only the solver can give; `feuot.Solution` describes most of them.

    Attributes:
        costs: The cost of each path.
        source_costs: The cost of each path's source.
        shortfall: Why an accuracy that was asked for was not reached, or None.
        mass: The mass of a barycenter.
        lower_bound: The best proved bound on the true cost from below, if any was sought.
        upper_bound: The one from above.
    """

    cost: float
    source_cost: float
    dual_cost: float
    hj_violation: float
    converged: bool
    ranks: int
    costs: Sequence[float] = ()
    source_costs: Sequence[float] = ()
    discretization_error: float | None = None
    cost_error: float | None = None
    shortfall: str | None = None
    mass: float | None = None
    lower_bound: float | None = None
    upper_bound: float | None = None

    @property
    def is_final(self) -> bool:
        """Whether `tol` was met, and any accuracy that was asked for; `shortfall` says why not."""
        return self.converged and self.shortfall is None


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
        end_fields: The end condition's own arrays, of shape (owned nodes, 1), by name.
        notes: The warnings that belong to it, which grow as it is used.
        input_files: On rank 0, those that it was read from, which its outputs must not replace.
    """

    problem: DiscreteProblem
    settings: "Settings"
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
    end_fields: dict[str, Floats] = field(default_factory=dict)
    input_files: tuple[Path, ...] = ()

    @property
    def space(self) -> NodalSpace:
        """The spatial elements."""
        return self.problem.space

    @cached_property
    def paths(self) -> "list[DiscreteSolution]":
        """Each path as a solution between two fixed ends. Collective at first."""
        return self.problem.model.ends.paths(self)

    def with_outcome(self, **numbers: Any) -> Self:
        """The same solution with these entries of its `outcome` changed."""
        return replace(self, outcome=replace(self.outcome, **numbers))

    def geodesic(self) -> "Geodesic":
        """The path or the barycenter's density, as the model builds it. Collective."""
        return self.problem.model.ends.geodesic(self)

    def summary(self) -> dict[str, Any]:
        """The scalar results by their public names."""
        outcome, problem = self.outcome, self.problem
        numbers = {
            "distance": outcome.cost ** (1 / problem.model.p),
            "cost": outcome.cost,
            "cost_error": outcome.cost_error,
            "transport_cost": outcome.cost - outcome.source_cost,
            "source_cost": outcome.source_cost,
            "dual_cost": outcome.dual_cost,
            "gap": abs(outcome.cost - outcome.dual_cost) / (outcome.cost or 1.0),
            "hj_violation": outcome.hj_violation,
            **problem.model.ends.summary(self),
            "volume": self.space.volume,
            "converged": outcome.is_final,
            "iterations": len(self.history["cost"]),
            "unknowns": problem.unknowns,
            "ranks": outcome.ranks,
        }
        optional = {
            name: getattr(outcome, name)
            for name in ("discretization_error", "lower_bound", "upper_bound")
        }
        return numbers | {name: value for name, value in optional.items() if value is not None}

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

    def warn(self, message: str) -> None:
        """Give a warning that also goes into this solution's `notes`."""
        with notes.recording(self.notes):
            notes.warn(message)

    def varying_potential(self, t: float) -> Floats:
        """Φ(t) − `offset`."""
        return self.potentials @ self.problem.time.from_nodes(t)

    def potential(self, t: float) -> Floats:
        """Φ(t)."""
        return self.varying_potential(t) + self.offset

    def multiplier(self, t: float) -> Floats:
        """The solver's own μ, between its slices. It is noisy, and may be negative there."""
        (first, last), weights = self.problem.ends, self.problem.time.from_slices(t)
        inner = self.densities @ weights[1:-1]
        return np.asarray(weights[0] * first + inner + weights[-1] * last)

    @cached_property
    def source(self) -> Callable[[Floats], Floats]:
        """f as a function of an array of times; for a source that varies in space, its mean."""
        return self.problem.model.source.mean_rate(self)

    def source_part(self, sign: float, start: float, end: float) -> float:
        """∫ max(`sign` f, 0) dt between two times."""
        times, weights = self.time_rule(start, end)
        return float(weights @ np.maximum(sign * self.source(times), 0.0))

    def time_rule(self, start: float, end: float) -> tuple[Floats, Floats]:
        """Gauss points and weights between two times, which straddle no kink of f or of a curve."""
        cuts = np.clip(np.union1d(self.problem.time.breaks, np.linspace(0, 1, 17)), start, end)
        points, weights = reference.composite_rule("interval", 11)
        lengths = np.diff(cuts)[:, None]
        return (cuts[:-1, None] + lengths * points[:, 0]).ravel(), (lengths * weights).ravel()

    def velocity(self, t: float) -> Floats:
        """v at the time `t`, for p > 1."""
        return self.problem.model.velocity(self.space, self.varying_potential(t))

    def cost_gradient(self) -> list[Floats]:
        """The L2 derivatives of the cost in the densities as they were given. Collective."""
        problem = self.problem
        parts = problem.model.ends.cost_gradient(self)
        if problem.factors is None:
            return parts
        # The chain rule for the scaling to mass 1, or to the mean mass.
        mass = problem.mean_mass or 1.0
        whole = self.outcome.cost + problem.model.kinetic.superlinear_cost(self)
        growth = 0.0 if self.settings.normalize else whole / (len(parts) * mass)
        return [
            factor * (part - self.space.integral(part * density) / mass) + growth
            for part, density, factor in zip(parts, problem.ends, problem.factors, strict=True)
        ]
