"""The unnormalized continuity equation in UFL, and the solver's tables that follow from it.

No solver assembles the equation in its loop. Its three terms are linear, so each is tabulated once,
and the kernels apply the tables to all time slices at a time.
"""

import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh

from feuot.mesh import reference

type Expression = ufl.core.expr.Expr


def nodal_measure(mesh: Mesh, degree: int) -> ufl.Measure:
    """The quadrature whose points are the nodes; it makes the mass matrix diagonal."""
    tensor = reference.is_tensor(mesh.topology.cell_name())
    rule, exactness = ("GLL", 2 * degree - 2) if tensor else ("vertex", 1)
    metadata = {"quadrature_rule": rule, "quadrature_degree": max(exactness, 1)}
    return ufl.Measure("dx", domain=mesh, metadata=metadata)


def continuity(
    rate: Expression, flux: Expression, source: Expression, psi: ufl.Argument, fill: Expression
) -> ufl.Form:
    """The paper's equation (1b), ∂t μ + div m = f(t) with m·n = 0, on one time slice.

    Args:
        rate: ∂t μ.
        flux: m = μ v.
        source: f.
        psi: The test function.
        fill: Each cell's volume over what the nodal quadrature makes of it; 1 on straight cells.
    """
    V = psi.ufl_function_space()
    dx = nodal_measure(V.mesh, V.ufl_element().degree)
    return (rate * psi - ufl.dot(flux, ufl.grad(psi)) - source * psi) * fill * dx


def flux_pairing(V: fem.FunctionSpace) -> Expression:
    """What the flux multiplies in `continuity`: the gradient, for every purpose."""
    flux = ufl.variable(ufl.SpatialCoordinate(V.mesh))  # stands for any vector
    (integral,) = continuity(0, flux, 0, ufl.TestFunction(V), 1).integrals()
    # Expanded, or the variable's serial number would make FFCx compile it anew for every mesh.
    return ufl.algorithms.expand_derivatives(-ufl.diff(integral.integrand(), flux))
