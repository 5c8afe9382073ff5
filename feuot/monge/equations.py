"""The Monge-Ampère equation and the Monge functional, from Ψ alone.

With J_t = det((1 − t) I + t ∇²Ψ) and M = ∇Ψ:

    f(t) = (α/|Ω|) ∫ (Ψ − |x|²/2 + t |M − x|²/2) J_t dx
    μ1(M) J_1 − μ0 = ∫ f(t) J_t dt
    cost = ∫ |M − x|² (μ0 + ∫ (1 − t) f(t) J_t dt) dx + (|Ω|/α) ∫ f² dt
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.polynomial import Polynomial

from feuot.discretization.discrete_solution import DiscreteSolution
from feuot.errors import InputError
from feuot.geometry import reference
from feuot.model.objective import Model
from feuot.monge.recovery import derivatives
from feuot.runtime.arrays import Floats, Mask

EMPTY = 1e-3
"""Below this share of its mean, the first density counts as absent."""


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

    def summary(self) -> dict[str, Any]:
        """The numbers by their public names."""
        names = ("cost", "residual", "convex", "stays_inside", "defined_fraction")
        return {name: getattr(self, name) for name in names}


def require_map(model: Model, flat: bool, convex: bool) -> None:
    """Say why a problem has no Monge map."""
    if not model.is_quadratic:
        reason = f"it is the gradient of a convex function only for p = 2, and p is {model.p:g}"
    elif not flat:
        reason = "on a surface or a curve, mass follows geodesics, not the straight lines of ∇Ψ"
    elif not convex:
        reason = "the domain is not convex, so paths bend round its boundary and are not straight"
    else:
        return
    raise InputError(f"there is no Monge map: {reason}")


def analyse(solution: DiscreteSolution) -> MongeFields:
    """Collective."""
    problem, space = solution.problem, solution.space
    require_map(problem.model, space.cells.is_flat, solution.convex)
    whole, dimension, alpha = space.whole, space.cells.dimension, problem.model.alpha
    x, identity = whole.points[space.rows], np.eye(dimension)
    # Derivatives of Φ(0), to which x and I are added exactly.
    phi = solution.varying_potential(0.0)
    displacement, curvature = derivatives(space, phi)
    speed2, (first, last) = (displacement**2).sum(axis=1), problem.ends

    # Every integrand is a polynomial in t, so these Gauss points are exact.
    points, weights = reference.composite_rule("interval", 2 * dimension + 2)
    times = points[:, 0]
    jacobians = np.array([np.linalg.det(identity + t * curvature) for t in times])
    # ∫ J_t = |Ω| holds exactly, which keeps a large constant in Φ from amplifying J's error.
    centred = phi - (mean := space.integral(phi) / space.volume)
    integrals = [
        space.integral((centred + t * speed2 / 2) * J)
        for t, J in zip(times, jacobians, strict=True)
    ]
    sources = alpha * (np.array(integrals) / space.volume + mean + solution.offset)

    arrival = whole.locate(x + displacement)
    final = arrival.values(space.element, whole.cell_nodes, space.replicate(last))
    residual = final * np.linalg.det(identity + curvature) - first - (weights * sources) @ jacobians
    cost = space.integral(speed2 * (first + (weights * (1 - times) * sources) @ jacobians))
    if alpha > 0:
        cost += space.volume / alpha * float(weights @ sources**2)

    defined = first > EMPTY * problem.masses[0] / space.volume
    flattest = np.linalg.eigvalsh(identity + curvature[defined])[:, 0].min(initial=1.0)
    cell_size = whole.mesh.volumes[arrival.cells] ** (1 / dimension)
    escape = (arrival.distance / cell_size)[defined].max(initial=0.0)
    return MongeFields(
        psi=phi + solution.offset + (x**2).sum(axis=1) / 2,
        displacement=displacement,
        images=x + displacement,
        hessian=identity + curvature,
        defined=defined,
        residual_field=residual,
        source=Polynomial.fit(times, sources, dimension + 1),
        residual=space.integral(np.abs(residual)) / (sum(problem.masses) / 2 or 1.0),
        cost=cost,
        convex=bool(space.comm.allreduce(flattest, MPI.MIN) > -1e-2),
        stays_inside=bool(space.comm.allreduce(escape, MPI.MAX) < 1.0),
        defined_fraction=min(space.integral(1.0 * defined) / space.volume, 1.0),
    )


def doubts(fields: MongeFields, alpha: float) -> str | None:
    """What limits the use of the map, if anything does."""
    found = []
    if fields.defined_fraction < 1 - 1e-9:
        affected = "cost, residual and source" if alpha > 0 else "residual"
        found.append(
            f"it means nothing on {1 - fields.defined_fraction:.0%} of the domain, where mu0 has "
            f"no mass, and its {affected} integrate over that part too"
        )
    if not fields.convex:
        found.append("its potential is not convex, so the mesh does not resolve it everywhere")
    if not fields.stays_inside:
        found.append("it takes some mass out of the domain")
    return f"the Monge map needs care: {'; '.join(found)}" if found else None
