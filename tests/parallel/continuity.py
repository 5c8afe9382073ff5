"""The UFL continuity equation, assembled by DOLFINx on converged solutions, on any ranks."""

import json
import warnings

import numpy as np
import ufl
from dolfinx import fem, la
from mpi4py import MPI

import feuot
from feuot.fem.forms import continuity
from tests.support import QUICK_TO_COMPILE, ROOT

TOL = 1e-7


def residual(solution, sources):
    """The L1 norm of the equation, tested in time too, over the mass."""
    problem, space = solution.problem, solution.space
    time, V = problem.time, space.V
    tau, E, D = (table[: time.steps] for table in (time.weights, time.value, time.derivative))
    rate, mu, phi, f = fem.Function(V), fem.Function(V), fem.Function(V), fem.Constant(V.mesh, 0.0)
    equation = continuity(rate, mu * ufl.grad(phi), f, ufl.TestFunction(V), space.fill)
    form = fem.form(equation, jit_options=QUICK_TO_COMPILE)

    def assembled(*fields):
        for function, values in zip((rate, mu, phi), fields, strict=True):
            function.x.array[: space.size] = values
            function.x.scatter_forward()
        vector = fem.assemble_vector(form)
        vector.scatter_reverse(la.InsertMode.add)
        return vector.array[: space.size].copy()

    rates = -solution.densities * tau @ D  # ∫ ∂t μ χ_j dt, by parts
    rates[:, [0, -1]] += problem.ends.T * [-1, 1]
    tested = np.column_stack([assembled(column, 0, 0) for column in rates.T])
    for n, f.value in enumerate(sources):
        slice_ = assembled(0, solution.densities[:, n], solution.potentials @ E[n])
        tested += np.outer(slice_, tau[n] * E[n])
    return space.comm.allreduce(np.abs(tested).sum()) / sum(problem.masses)


def sizes():
    found = []
    for mesh, options in (
        ("square", {"h": 0.1}),
        ("disk", {"h": 0.5, "degree": 3}),
        (ROOT / "meshes" / "sphere.msh", {}),
    ):
        with warnings.catch_warnings(action="ignore", category=feuot.FeuotWarning):
            own, other = (
                feuot.solve(mesh, "2 + x", mu1, alpha=3, steps=6, tol=TOL, **options)._discrete
                for mu1 in ("2 - x + y^2", "3 - x")
            )
        found.append([residual(own, own.sources), residual(own, other.sources)])
    return found


if __name__ == "__main__":
    result = sizes()
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(result))
