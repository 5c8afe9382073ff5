"""The Monge map of the characteristics, its potential, and the paper's equations for them.

With M = ∇Ψ and J_t = det((1 − t) I + t ∇²Ψ):

    f(t) = (α/|Ω|) ∫ (Ψ − |x|²/2 + t |M − x|²/2) J_t dx
    cost = ∫ |M − x|² (μ0 + ∫ (1 − t) f(t) J_t dt) dx + (|Ω|/α) ∫ f² dt
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.polynomial import Polynomial

from feuot.errors import InputError
from feuot.fem.space import NodalSpace
from feuot.geodesics.path import EMPTY, MassPath
from feuot.geodesics.poisson import Poisson
from feuot.geodesics.traced_path import TracedPath
from feuot.mesh import reference
from feuot.runtime.arrays import Floats, Mask
from feuot.runtime.ranks import total

if TYPE_CHECKING:
    from feuot.models.model import Model

STRAY = 1e-2
"""The share of the mass at which Ψ may fail to be convex, or M to stay inside: that of a fringe."""


@dataclass(frozen=True)
class MongeFields:
    """Nodal fields of the owned nodes, and global numbers; `feuot.MongeMap` describes them."""

    psi: Floats
    displacement: Floats
    images: Floats
    hessian: Floats
    defined: Mask
    residual_field: Floats
    source: Polynomial
    residual: float
    cost: float
    convex: bool
    stays_inside: bool
    defined_fraction: float

    @property
    def has_source(self) -> bool:
        """Whether f is anywhere different from zero."""
        return bool(self.source.coef.any())

    def summary(self) -> dict[str, Any]:
        """The numbers by their public names."""
        names = ("cost", "residual", "convex", "stays_inside", "defined_fraction")
        return {name: getattr(self, name) for name in names}

    def named(self) -> dict[str, Floats]:
        """The nodal fields under the names that their Functions have."""
        fields = {"psi": self.psi, "map": self.images, "hessian": self.hessian}
        fields["monge_ampere_residual"] = self.residual_field
        return fields | {"defined": self.defined.astype(np.float64)}


def require_map(model: "Model", flat: bool = True, convex: bool = True) -> None:
    """Raise InputError, with the reason, unless this model has a Monge map on such a domain."""
    curved = "on a surface or a curve, mass follows geodesics, not the straight lines of ∇Ψ"
    bent = "the domain is not convex, so paths bend round its boundary and are not straight"
    if reason := model.why_no_map or (curved if not flat else bent if not convex else None):
        raise InputError(f"there is no Monge map: {reason}")


def _traced(path: TracedPath) -> tuple[Floats, Floats, float]:
    """M − x and the Monge-Ampère residual at the nodes, and the residual's size."""
    space, masses, start = path.solution.space, path.characteristics, path.carried(0.0)
    labels = masses.curves.labels.space
    field = labels.averaged(masses.lasting * (masses.excess[1] - masses.excess[0]))
    residual = 2 * labels.integral(np.abs(field)) / sum(path.solution.problem.masses)
    joints, volumes = masses.curves.joints[:, -1], masses.curves.volumes[0, -1]
    columns = np.column_stack([joints[1] - joints[0], volumes, field])
    values = start.interpolated(start.find(space.points), columns)
    by_volume = values[:, 4] / np.maximum(values[:, 3], 0.05)
    return values[:, : space.cells.dimension].copy(), by_volume, residual


def _integral_and_derivative(
    space: NodalSpace, base: NodalSpace, weight: Floats, field: Floats
) -> tuple[Floats, Floats]:
    """The potential whose gradient fits a vector field best, and the field's own gradient.

    Args:
        space: The space of the field and of the results.
        base: The space to compute on, which is no finer than the labels that the field came from.
        weight: The weight of the fit.
        field: The vectors at the owned nodes.
    """
    if base is not space:
        sampled = space.interpolant(np.column_stack([weight, field]))(base.points)
        weight, field = sampled[:, 0], sampled[:, 1:]
    side = base.means(base.weak_divergence(weight[:, None] * field))
    (phi,), slopes = Poisson(base).solve(weight, side[None], 1e-10), base.gradient(field)
    slopes = (slopes + slopes.swapaxes(1, 2)) / 2
    if base is space:
        return phi, slopes
    # φ(x) is the mean of φ_i + g_i·(x − x_i)/2 over a cell's nodes, if φ is quadratic.
    found, d = base.find_nearest(space.points), field.shape[1]
    level = phi - np.einsum("ng,ng->n", field, base.points[:, :d] - base.box[0]) / 2
    level, field, slopes = (found.values(base.evaluation(each)) for each in (level, field, slopes))
    return level + np.einsum("ng,ng->n", field, space.points[:, :d] - base.box[0]) / 2, slopes


def _invariants(matrices: Floats) -> Floats:
    """The coefficients of det(I + t A) in t for symmetric A, a row each, by Newton's identities."""
    size, square = matrices.shape[1], np.einsum("ngh,ngh->n", matrices, matrices)
    trace = np.einsum("ngg->n", matrices)
    rows = [np.ones(len(matrices)), trace, (trace**2 - square) / 2]
    if size == 3:
        cube = np.einsum("ngh,ngh->n", matrices @ matrices, matrices)
        rows.append((rows[2] * trace - trace * square + cube) / 3)
    return np.array(rows[: size + 1])


def analyse(path: MassPath) -> MongeFields:
    """Warns of what limits the use of the map. Collective."""
    solution = path.solution
    problem, space = solution.problem, solution.space
    require_map(problem.model, space.cells.is_flat, solution.convex)
    dimension, alpha, first = space.cells.dimension, problem.model.source.alpha, problem.ends[0]
    x, identity = space.points[:, :dimension], np.eye(dimension)
    displacement, residual_field, residual, base = 0 * x, np.zeros(space.size), 0.0, space
    if isinstance(path, TracedPath):  # or else nothing moves
        displacement, residual_field, residual = _traced(path)
        base = path.characteristics.curves.labels.domain
    # φ = Ψ − |x|²/2 − offset: its gradient fits M − x where μ0 has mass, and its level Φ(0).
    weight = first / (problem.mean_density or 1.0) + EMPTY
    phi, curvature = _integral_and_derivative(space, base, weight, displacement)
    weight = problem.model.source.level_weight(weight)
    phi += space.integral(weight * (solution.varying_potential(0.0) - phi)) / space.integral(weight)
    speed2 = np.einsum("ng,ng->n", displacement, displacement)

    # Every integrand is a polynomial in t, so these Gauss points are exact.
    points, weights = reference.composite_rule("interval", 2 * dimension + 2)
    times = points[:, 0]
    jacobians = np.vander(times, dimension + 1, increasing=True) @ _invariants(curvature)
    # ∫ J_t = |Ω| holds exactly, which keeps a large constant in Φ from amplifying J's error.
    centred = phi - (mean := space.integral(phi) / space.volume)
    integrands = (centred + np.outer(times, speed2 / 2)) * jacobians
    integrals = total(space.comm, integrands @ space.weights)
    sources = alpha * (integrals / space.volume + mean + solution.offset)
    cost = space.integral(speed2 * (first + (weights * (1 - times) * sources) @ jacobians))
    cost += space.volume * float(weights @ problem.model.source.cost(sources))

    def rare(fault: Mask) -> bool:
        return space.integral(first * fault) <= STRAY * problem.masses[0]

    defined = first > EMPTY * problem.masses[0] / space.volume
    fields = MongeFields(
        psi=phi + solution.offset + (x**2).sum(axis=1) / 2,
        displacement=displacement,
        images=x + displacement,
        hessian=identity + curvature,
        defined=defined,
        residual_field=residual_field,
        source=Polynomial.fit(times, sources, dimension + 1),
        residual=residual,
        cost=cost,
        convex=rare((_invariants(1.01 * identity + curvature) < 0).any(axis=0)),
        stays_inside=rare(
            np.isinf(base.find(x + displacement, space.cell_size / base.cell_size).distance)
        ),
        defined_fraction=min(space.integral(1.0 * defined) / space.volume, 1.0),
    )
    path.check()
    if doubts := _doubts(fields):
        solution.warn(doubts)
    return fields


def _doubts(fields: MongeFields) -> str | None:
    """What limits the use of the map, if anything does."""
    found = []
    if fields.defined_fraction < 1 - 1e-9:
        affected = ", and its cost and source integrate over that part too" * fields.has_source
        found.append(
            f"it means nothing on {1 - fields.defined_fraction:.0%} of the domain, where mu0 has "
            f"no mass{affected}"
        )
    if not fields.convex:
        found.append("its potential is not convex, so the mesh does not resolve it everywhere")
    if not fields.stays_inside:
        found.append("it takes some mass out of the domain")
    return f"the Monge map needs care: {'; '.join(found)}" if found else None
