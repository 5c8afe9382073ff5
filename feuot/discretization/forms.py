"""The spatial terms of the continuity equation, in UFL.

Tested with ψ, the equation ∂t μ + div m = f(t), m·n = 0, reads

    ∫ ∂t μ ψ dx = ∫ m·∇ψ dx + f(t) ∫ ψ dx.

`uniform_source` is the integral in its last term; with nodal quadrature it is also the mass
matrix of the first. `flux_pairing` is the integrand of the flux term, and `diffusion` is that
term for the flux m = ∇Φ.
"""

import ufl
from dolfinx import fem

from feuot.geometry import reference


def nodal_measure(V: fem.FunctionSpace) -> ufl.Measure:
    """The quadrature whose points are the nodes of `V`; it makes the mass matrix diagonal."""
    degree = V.ufl_element().degree
    tensor = reference.is_tensor(V.mesh.topology.cell_name())
    rule, exactness = ("GLL", 2 * degree - 2) if tensor else ("vertex", 1)
    metadata = {"quadrature_rule": rule, "quadrature_degree": max(exactness, 1)}
    return ufl.Measure("dx", domain=V.mesh, metadata=metadata)


def uniform_source(V: fem.FunctionSpace, fill: fem.Function) -> ufl.Form:
    """∫ ψ dx. `fill` is each cell's volume over what the nodal quadrature makes of it."""
    return fill * ufl.TestFunction(V) * nodal_measure(V)


def flux_pairing(V: fem.FunctionSpace) -> ufl.core.expr.Expr:
    """∇ψ, which the flux at each corner multiplies."""
    return ufl.grad(ufl.TestFunction(V))


def diffusion(V: fem.FunctionSpace) -> ufl.Form:
    """∫ ∇Φ·∇ψ dx."""
    return ufl.inner(ufl.grad(ufl.TrialFunction(V)), flux_pairing(V)) * nodal_measure(V)
