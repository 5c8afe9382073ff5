"""The interface of a source: what makes and removes mass, and what that costs.

The base class is complete for a source κ(x) Φ whose coefficient is positive somewhere. Such a
source needs only to state κ, as `reaction`; `tests/models/test_new_source.py` adds one. A κ that
follows the density, and the paper's source f(t), which answers to the mean of Φ, override more.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from feuot.fem.discrete_problem import DiscreteProblem
from feuot.fem.discrete_solution import DiscreteSolution
from feuot.fem.loads import Unresolved
from feuot.fem.state import State
from feuot.fem.time_axis import ReactionSupport, TimeAxis
from feuot.geodesics.path import MassPath
from feuot.models.node_terms import NodeSums, NodeTerms
from feuot.runtime import checks
from feuot.runtime.arrays import Floats

if TYPE_CHECKING:
    from feuot.io.field_evaluator import Field, FieldEvaluator

MASS_MISMATCH = 1e-3
"""With α = 0, masses this close are taken to differ by quadrature error, and are equalized."""


class SourceTerms(NamedTuple):
    """What a source contributes to the three values of the cost, with one entry for each path.

    Attributes:
        cost: Its cost.
        work: ∫∫ Φ times the source, which the Lagrangian subtracts.
        dual: What Kantorovich's value loses to it.
        in_action: The part of `cost` that the kernel has counted as kinetic.
    """

    cost: Floats
    work: Floats
    dual: Floats
    in_action: Floats | float = 0.0


class MassBalance(NamedTuple):
    """What the masses at the two ends demand of a uniform source, with one entry for each path.

    Attributes:
        rates: ∫ f dt.
        offsets: The constants that are kept apart from Φ.
        least_costs: Lower bounds on the costs.
    """

    rates: Floats
    offsets: Floats
    least_costs: Floats


class SourceStep:
    """A source's part of an iteration, for fixed penalties. This one has no uniform part to update.

    Attributes:
        reaction: The coefficient of Φ itself in the operator of the step in Φ, if there is one.
        mean_penalty: σ at the padded slices: the penalty on the time derivative of the mean of Φ.
    """

    def __init__(self, problem: DiscreteProblem, reaction: Floats | None = None) -> None:
        self.problem, self.reaction, time = problem, reaction, problem.time
        self.mean_penalty = np.zeros(time.width)
        self._value, self._weights = time.value[: time.steps], time.weights[: time.steps]

    def __call__(self, state: State, mean: Floats) -> tuple[Floats, float]:
        """Update the uniform part f(t) of the source in `state`.

        Args:
            state: The iterate.
            mean: The spatial mean of Φ at the time nodes.

        Returns:
            What the next residual subtracts at each time node, for a unit of volume; and the
            squared distance of `mean` from the split variable that stands for it.
        """
        return 0 * mean, 0.0

    def _tested(self, source: Floats) -> Floats:
        """∫ f ψ dt for each basis function ψ in time, given f at the slices."""
        return (self._weights * source) @ self._value


@dataclass(frozen=True)
class Source:
    """A source κ(μ) Φ, at the cost κ Φ² for a unit of volume and time.

    Attributes:
        name: Its key in `SOURCES`.
        p: The exponent of the kinetic cost.
        alpha: How cheap it is to make mass.
        reaction_support: "slices" if the operator of the step in Φ has the term κ Φ, or else None.
    """

    name: str
    p: float
    alpha: float
    reaction_support: ClassVar[ReactionSupport] = "slices"

    def level_weight(self, mass: Floats) -> Floats:
        """Where the level of Φ means something: all over if it makes mass, or else at the mass."""
        return np.ones_like(mass) if self.alpha else mass

    def reaction(self, points: Floats, density: Floats) -> Floats:
        """κ at points of shape (n, 3), such that it broadcasts against μ of shape (n, columns)."""
        return np.zeros((1, 1))

    def node_terms(self, problem: DiscreteProblem) -> NodeTerms:
        """The coefficients by which the fused kernel applies this source."""
        points, unused = problem.space.points, np.zeros((1, problem.time.width))
        reaction = self.reaction(points, problem.ends[0, :, None]) + 0 * points[:, :1]
        return NodeTerms(reaction[:, 0].copy(), unused)

    # The masses

    def cost(self, rate: Floats) -> Floats:
        """|f|^p / α: the cost of a uniform source f, for a unit of volume and time."""
        return np.abs(rate) ** self.p / self.alpha if self.alpha > 0 else 0 * rate

    def common_mass(self, masses: Floats) -> float | None:
        """The mass that all densities must be scaled to, if the source cannot change it.

        Raises:
            Unresolved: If it cannot, and the masses differ by more than quadrature explains.
        """
        if self.alpha > 0 or masses.max() == 0:
            return None
        if np.ptp(masses) > MASS_MISMATCH * masses.max():
            raise Unresolved(
                "alpha = 0 needs equal masses, and they are "
                f"{' and '.join(f'{m:.6g}' for m in masses)}; use alpha > 0, or --normalize "
                "(normalize=True) to scale each to mass 1"
            )
        return float(masses.mean())

    def mass_balance(self, first: float, lasts: Floats, volume: float) -> MassBalance:
        """What it takes to go from the mass `first` to each of the masses `lasts`."""
        return MassBalance(0 * lasts, 0 * lasts, 0 * lasts)

    def suffices_alone(self, problem: DiscreteProblem) -> bool:
        """Whether the source takes one density to the other with no transport. Collective."""
        return problem.is_trivial

    # The start

    def background_density(self, flux: float) -> float:
        """Roughly the density that the source makes, and removes again, to carry this flux."""
        return 0.0

    def cold_start(self, problem: DiscreteProblem, state: State) -> None:
        """Adjust a first iterate that holds the linear blend of the densities, at rest."""

    def carry_over(
        self, previous: DiscreteSolution, problem: DiscreteProblem, state: State
    ) -> None:
        """Set f and the constant in Φ of a warm start, once Φ and μ have been interpolated."""
        state.potential += previous.offset - problem.offset

    def complete(self, problem: DiscreteProblem, state: State, potential: Floats) -> None:
        """Set the source's split variables of a warm start, given Φ at the slices."""

    def state_fields(self, state: State) -> dict[str, Floats]:
        """The source's own arrays by node and slice, under their names in a checkpoint."""
        return {}

    # The iteration

    def operator_time(self, problem: DiscreteProblem) -> TimeAxis:
        """The time axis whose derivative the step in Φ and the kernel use."""
        return problem.time

    def admm_step(self, problem: DiscreteProblem, state: State, relaxation: float) -> SourceStep:
        """The step for the state's current penalties, with its term in the operator. Collective."""
        assert state.penalties is not None
        return SourceStep(problem, self.reaction(problem.space.points, state.penalties.in_space))

    def explicit_step(self, problem: DiscreteProblem, size: float) -> SourceStep:
        """The step of Chambolle-Pock's method, for the primal step `size`."""
        raise NotImplementedError

    def least_action(self, problem: DiscreteProblem) -> float:
        """The part of the source's cost that counts as motion when the penalties are chosen."""
        return 0.0

    def constraint_term(self, potential: Floats) -> Floats | float:
        """What the source adds to |∇Φ|² in the Hamilton-Jacobi constraint."""
        return 0.0

    def objective(
        self, problem: DiscreteProblem, state: State, sums: NodeSums, mean: Floats, due: MassBalance
    ) -> SourceTerms:
        """The source's terms in the cost, the Lagrangian and the dual value; it also records f.

        Args:
            problem: The problem being solved.
            state: The iterate.
            sums: The kernel's integrals over space.
            mean: The spatial mean of Φ − offset at the slices.
            due: What the masses demand of the uniform part.
        """
        state.source = sums.source_rate[: problem.time.steps] / problem.space.volume
        cost = problem.time.by_path(sums.source_cost)
        return SourceTerms(cost, cost, cost)

    # The error indicators

    def quadratic_terms(
        self, points: Floats, potential: Floats, density: Floats
    ) -> list[tuple[Floats, Floats | float]]:
        """The terms c u² of the cost that nodal quadrature misintegrates, as pairs (u, c)."""
        return [(potential, self.reaction(points, density))]

    def end_layers(self, solution: DiscreteSolution) -> float:
        """What the source gains by acting before the first slice and after the last. Collective."""
        return 0.0

    def volume_derivative(self, solution: DiscreteSolution) -> Floats | float:
        """The source's part of the cost of a further unit of volume, at each owned node."""
        return 0.0

    # The result

    @property
    def why_no_map(self) -> str | None:
        """The reason why there is no Monge map, or None."""
        reason = f"a {self.name} source makes and removes mass in place, where no map takes it"
        return reason if self.reaction_support else None

    @property
    def why_no_bounds(self) -> str | None:
        """The reason why the cost has no proved bounds, or None."""
        reason = f"they are built for the uniform source, not a {self.name} one"
        return reason if self.reaction_support else None

    def free_steps(self, steps: int) -> int:
        """How many of the source's values at so many times are free, not fixed by the masses."""
        return steps

    @property
    def _is_field(self) -> bool:
        return self.name != "uniform"

    @property
    def captions(self) -> list[str]:
        """What the title of a figure says about this source."""
        return [rf"$\alpha$ = {self.alpha:g}", *[f"{self.name} source"] * self._is_field]

    @property
    def chart_title(self) -> str:
        """The title of the graph of `mean_rate`."""
        return "mean of the source" if self._is_field else "source"

    def mean_rate(self, solution: DiscreteSolution) -> Callable[[Floats], Floats]:
        """The spatial mean of the source, as a function of time. Not collective."""
        from scipy.interpolate import make_interp_spline  # slow to import

        slices = solution.problem.time.slices
        return make_interp_spline(slices, solution.sources, min(3, len(slices) - 1))

    def uniform_part(self, solution: DiscreteSolution, times: Floats) -> Floats:
        """What the source is at these times besides κ Φ. Not collective."""
        return 0 * times if self.reaction_support else solution.source(times)

    def _product(self, path: MassPath, t: float, points: Floats | None = None) -> Floats:
        """κ Φ at the time `t`: at the owned nodes, or at points of shape (n, 3). Collective."""
        solution, space = path.solution, path.solution.space
        coefficient = self.reaction(space.points, solution.multiplier(t).clip(0)[:, None])
        values = coefficient[:, 0] * solution.potential(t)
        return values if points is None else space.interpolant(values)(points)

    def field(self, path: MassPath, t: float, points: Floats | None = None) -> Floats:
        """The source at the time `t`: at the owned nodes, or at points of shape (n, 3). Collective.

        It is κ Φ, corrected in proportion to its size such that it has the solver's total.
        """
        solution, space, nodal = path.solution, path.solution.space, self._product(path, t)
        missing = space.volume * solution.source(np.array(t)) - space.integral(nodal)
        values = nodal if points is None else self._product(path, t, points)
        return values + np.abs(values) * missing / (space.integral(np.abs(nodal)) or 1.0)

    def frame_fields(self, path: MassPath, t: float) -> dict[str, Floats]:
        """The nodal fields that the source adds to a ParaView frame. Collective."""
        return {"source": self.field(path, t)} if self._is_field else {}

    def evaluate(
        self, t: ArrayLike, where: FieldEvaluator, traced: Callable[[], MassPath]
    ) -> float | Field:
        """The value of `Solution.source`. Collective, unless it is a number.

        Args:
            t: The caller's time, or for a uniform source any array of times.
            where: Where the caller wants the field.
            traced: Returns the path, on a space that fields can be evaluated on.
        """
        if not (self._is_field or where.is_given):
            return checks.at_times(where.solution.source, t)
        time, path = checks.time(t), traced()
        where = replace(where, solution=path.solution)
        if not self._is_field:
            value = path.solution.source(np.array([time]))
            return where.nodal("source", np.repeat(value, path.solution.space.size))
        path.check()
        made = partial(self.field, path, time)
        return where.field("source", made, made)
