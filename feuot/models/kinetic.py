"""The cost of moving mass, μ |v|^p, and its dual, the Hamilton-Jacobi constraint on Φ.

`KineticCost` serves every p > 1 and documents the interface. Its subclasses state only how p = 2,
congestion and p = 1 differ. The proximal steps are compiled, and live in `projections.py`.
"""

from collections.abc import Callable

import numpy as np

from feuot.fem.discrete_problem import DiscreteProblem
from feuot.fem.discrete_solution import DiscreteSolution
from feuot.fem.time_axis import SteadyAxis, TimeAxis
from feuot.geodesics.path import FluxPath, MassPath
from feuot.geodesics.traced_path import TracedPath
from feuot.mesh import reference
from feuot.models.projections import FluxLaw, Law, PowerLaw, QuadraticLaw
from feuot.runtime.arrays import Floats, aligned_zeros, batches
from feuot.runtime.ranks import total

# ADMM's penalties follow the density and the speed, down to these floors. Each trades iterations
# where little mass moves against those elsewhere; `python -m benchmarks constants` notices them.
VACUUM = 3e-3
"""Empty space counts as having this share of the mean density, or of the lightest that matters."""

MOST_SPREAD = 10.0
"""A metric raises that share by the spread of its slowness, up to this factor.

That saves up to three quarters of the iterations in `python -m benchmarks media`.
"""

LIGHTEST = 5.0
"""A density matters if to carry it across the domain would cost this many times the transport."""

REST = 0.4
"""Mass at rest counts as having this share of the mass-weighted mean of |v|^p."""

SLOWEST = (1e-4, 0.02)
"""The range of the least speed, in node spacings. Below it the time term drowns the space term."""

NO_FLUX = 0.05
"""For p = 1, a place without flux counts as having this share of the mean flux."""


class KineticCost:
    """μ |v|^p for p > 1. The constraint is ∂tΦ + |∇Φ|^q / q ≤ 0, with q = p/(p − 1).

    Attributes:
        p: The exponent.
        congestion: The factor γ of a further cost γ μ².
        path_type: The class that builds the path.
        captions: What the title of a figure says about this cost.
        step_balance: Chambolle-Pock's default √(τ1/τ2), in units of the mean density.
        gap_share: The share of the duality gap that the error of the Lagrangian can reach.
        kink_factor: How much less the indicators of neighbouring cells cancel above degree 1.
        follows_geodesics: Whether the mass does, because no force acts on it.
        has_gradient_velocity: Whether the optimal velocity is ∇Φ itself.
    """

    path_type: type[MassPath] = TracedPath
    step_balance, gap_share, kink_factor = 30.0, 0.01, 1.0
    follows_geodesics, has_gradient_velocity = True, False

    def __init__(self, p: float, congestion: float = 0.0) -> None:
        self.p, self.congestion = p, congestion
        self._q = p / (p - 1) if p > 1 else 2.0  # |∇Φ| ≤ 1 is |∇Φ|²/2 ≤ 1/2
        self.captions = [rf"$\gamma$ = {congestion:g}"] if congestion else []

    @property
    def law(self) -> Law:
        """Selects the projection onto a + |b|^q / q ≤ 0."""
        return PowerLaw(self.p)

    @property
    def why_no_map(self) -> str | None:
        """The map is ∇Ψ only if the velocity is ∇Φ."""
        return f"it is the gradient of a convex function only for p = 2, and p is {self.p:g}"

    @property
    def why_no_bounds(self) -> str | None:
        """The Hopf-Lax formula splits by axes only for a square."""
        return f"they are built for p = 2, and p is {self.p:g}"

    def time_steps(self, steps: int) -> int:
        """The number of steps that Φ takes in time, if `steps` slices are asked for."""
        return steps

    def time_axis(self, choose: Callable[[], TimeAxis]) -> TimeAxis:
        """The time axis of one path. `choose` is called only if Φ depends on time."""
        return choose()

    def first_density(self, blend: Floats) -> Floats:
        """The multiplier of a cold start, given the linear blend of the two densities."""
        return blend

    def mobility_array(self, density: Floats) -> Floats:
        """Storage for the mobility |m|/|∇Φ|, beside the array that holds μ."""
        return aligned_zeros(*density.shape)

    def velocity(self, gradient: Floats) -> Floats:
        """v = |∇Φ|^(q−2) ∇Φ, for gradients along the last axis."""
        size = np.linalg.norm(gradient, axis=-1, keepdims=True)
        speed = np.minimum(size, 1e30 ** min(self.p - 1, 1)) ** (self._q - 1)
        return gradient * np.divide(speed, size, where=size > 0, out=0 * size)

    def sound_speed(self, density: Floats) -> Floats:
        """√(γ μ): detail of the wave number k fades at k times this rate, away from both ends."""
        return np.sqrt(self.congestion * density)

    def dual_term(self, square: Floats) -> Floats:
        """p |∇Φ|^q / q, given |∇Φ|²: what a unit of mass loses in Kantorovich's value."""
        return self.p / self._q * np.minimum(square, 1e200 ** (1 / self._q)) ** (self._q / 2)

    def excess(self, density: Floats, rate: Floats, square: Floats) -> Floats:
        """The left side of the constraint, given μ, ∂tΦ and |∇Φ|²."""
        return rate + self.dual_term(square) / self.p

    def violation_scale(self, mass: float, cost: float) -> float:
        """The factor that frees the mean of `excess` of its units."""
        return self.p * mass / (cost or 1.0)

    def feasible(
        self, density: Floats, rate: Floats, square: Floats, length: float
    ) -> tuple[Floats, Floats, Floats]:
        """The split variables of a warm start, which must meet the constraint.

        Args:
            density: μ at the nodes and slices.
            rate: ∂tΦ there.
            square: |∇Φ|² there.
            length: The size of the domain, which bounds the speed.

        Returns:
            The mobility |m|/|∇Φ|, a feasible ∂tΦ, and |v|^p.
        """
        with np.errstate(over="ignore"):
            # Where no mass holds Φ to the constraint, it may be steeper than any mass moves.
            power = np.minimum(square ** (self._q / 2), 1e3 * length**self.p)
        mobility = np.divide(density * power, square, where=square > 1e-200, out=0 * power)
        return mobility, np.minimum(rate, -power / self._q), power

    def penalty_floors(
        self, problem: DiscreteProblem, mass: float, action: float
    ) -> tuple[float, float, float]:
        """The least density, |v|^p and speed that ADMM's penalties follow.

        Args:
            problem: The problem being solved.
            mass: ∫∫ μ of the iterate.
            action: ∫∫ μ |v|^p of the iterate; 0 before the first step.
        """
        space, p = problem.space, self.p
        least = problem.mean_density + problem.guessed_background
        typical = (problem.guessed_flux / least) ** p
        if action > 0:  # a heavy background at rest must not hide what moves, nor a made one lag
            action += problem.model.source.least_action(problem)
            typical = action / mass
            least = min(mass, LIGHTEST * action / problem.length**p) / space.volume
        typical = max(typical, problem.resolution**p)
        low, high = (share * problem.spacing for share in SLOWEST)
        least *= min(problem.model.metric.spread, MOST_SPREAD)
        return VACUUM * least, REST * typical, min(max(2 * typical ** (1 / p), low), high)

    def crowding_cost(self, crowding: Floats) -> Floats:
        """γ ∫∫ μ², given ∫∫ μ². It adds to the primal cost, and the dual value loses it."""
        return self.congestion * crowding

    def superlinear_cost(self, solution: DiscreteSolution) -> float:
        """The part of the cost that grows like the square of the mass. Collective."""
        return 0.0

    def quadratic_terms(self, density: Floats) -> list[tuple[Floats, Floats | float]]:
        """The terms c u² of the cost that nodal quadrature misintegrates, as pairs (u, c)."""
        return []

    def kink_defects(self, solution: DiscreteSolution) -> Floats | float:
        """What nodal quadrature misses in each owned cell at kinks of the cost. Collective."""
        return 0.0

    def temporal_indicator(self, square: Floats, change: Floats) -> Floats:
        """What `dual_term` gains on average if ∇Φ changes by ±δ, given |∇Φ|² and |δ|²."""
        return self._q / 2 * self.dual_term(square + change) * change / (square + change + 1e-300)

    def subcell_cost(self, density: Floats, share: Floats, way: Floats, speed: float) -> Floats:
        """The cost for a unit of mass, beyond way^p, of detail that the nodes do not resolve.

        Args:
            density: The mean density of each cell.
            share: The unresolved change of the density, over that mean.
            way: How far the mass would have to move to make that change.
            speed: The typical speed of the solution.
        """
        return self.congestion * density * share**2 * np.minimum(1.0, way / (speed + 1e-300))


class QuadraticCost(KineticCost):
    """μ |v|², for which v = ∇Φ and the mobility is μ itself."""

    why_no_map: str | None = None
    why_no_bounds: str | None = None
    has_gradient_velocity = True

    @property
    def law(self) -> Law:
        """Selects the projection onto a + |b|²/2 ≤ γ μ."""
        return QuadraticLaw(self.p, self.congestion)

    def mobility_array(self, density: Floats) -> Floats:
        """The array of μ serves as that of the mobility."""
        return density

    def velocity(self, gradient: Floats) -> Floats:
        """v = ∇Φ."""
        return gradient

    def feasible(
        self, density: Floats, rate: Floats, square: Floats, length: float
    ) -> tuple[Floats, Floats, Floats]:
        """The mobility μ, ∂tΦ lowered to at most γ μ − |∇Φ|²/2, and |v|² = |∇Φ|²."""
        return density, np.minimum(rate, self.congestion * density - square / 2), square


class CongestedCost(QuadraticCost):
    """μ |v|² + γ μ². The constraint is ∂tΦ + |∇Φ|²/2 ≤ γ μ, and the paths bend."""

    follows_geodesics = False
    why_no_map = why_no_bounds = "congestion bends the paths"

    def excess(self, density: Floats, rate: Floats, square: Floats) -> Floats:
        """∂tΦ + |∇Φ|²/2 − γ μ."""
        return super().excess(density, rate, square) - self.congestion * density

    def superlinear_cost(self, solution: DiscreteSolution) -> float:
        """γ ∫∫ μ². Collective."""
        crowding = total(solution.space.comm, solution.space.weights @ solution.densities**2)
        return self.congestion * solution.problem.time.integral(crowding)

    def quadratic_terms(self, density: Floats) -> list[tuple[Floats, Floats | float]]:
        """The one term γ μ²."""
        return [(density, self.congestion)]


class FluxCost(KineticCost):
    """|m|, for p = 1. Time drops out; the constraint is |∇Φ| ≤ 1, and its multiplier is |m|."""

    path_type = FluxPath
    # The Lagrangian is little better than its bounds, and Φ has kinks between the nodes.
    step_balance, gap_share, kink_factor = 1.0, 0.3, 10.0

    @property
    def law(self) -> Law:
        """Selects the projection onto |b| ≤ 1."""
        return FluxLaw(self.p)

    def time_steps(self, steps: int) -> int:
        """Zero, because Φ does not depend on time."""
        return 0

    def time_axis(self, choose: Callable[[], TimeAxis]) -> TimeAxis:
        """One slice and one node."""
        return SteadyAxis()

    def velocity(self, gradient: Floats) -> Floats:
        """∇Φ, which is the direction of the flux."""
        return gradient

    def first_density(self, blend: Floats) -> Floats:
        """No flux at all."""
        return 0 * blend

    def excess(self, density: Floats, rate: Floats, square: Floats) -> Floats:
        """|∇Φ| − 1."""
        return np.sqrt(square) - 1.0

    def violation_scale(self, mass: float, cost: float) -> float:
        """1, because the excess has no units."""
        return 1.0

    def feasible(
        self, density: Floats, rate: Floats, square: Floats, length: float
    ) -> tuple[Floats, Floats, Floats]:
        """The mobility |m|, no time derivative, and unit speed."""
        return density, 0 * rate, np.ones_like(rate)

    def penalty_floors(
        self, problem: DiscreteProblem, mass: float, action: float
    ) -> tuple[float, float, float]:
        """A share of the mean flux, which `mass` integrates, and unit speed."""
        flux = mass / problem.space.volume if mass > 0 else problem.guessed_flux
        return NO_FLUX * flux, 1.0, 1.0

    def kink_defects(self, solution: DiscreteSolution) -> Floats | float:
        """∫ |m| less its nodal quadrature, which is too low where m turns round. Collective."""
        space, cells = solution.space, solution.space.cells
        xi, weights = reference.composite_rule(cells.cell, 2 * space.degree, 2)
        phi, sizes = (
            space.at_corners(each[:, 0]) for each in (solution.potentials, solution.densities)
        )
        basis, defects = reference.basis(space.element, xi), np.empty(len(phi))
        for batch in batches(len(phi), len(xi), 2**18):
            read, factors = solution.problem.model.metric.gradients(space).at_corners(batch)
            rises = phi[batch][:, read] - phi[batch, :, None]
            flux = sizes[batch, :, None] * np.einsum("cir,cirg->cig", rises, factors)
            missed = np.linalg.norm(basis @ flux, axis=2) - np.linalg.norm(flux, axis=2) @ basis.T
            defects[batch] = (missed * np.abs(cells.jacobian_det(xi, batch))) @ weights
        return np.maximum(defects, 0.0)
