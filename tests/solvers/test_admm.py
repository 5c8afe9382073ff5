import pytest

import feuot
from tests import cases


@pytest.mark.parametrize("name", cases.HARD)
def test_hard_cases(name):
    mu0, mu1, alpha = cases.HARD[name]
    mesh = feuot.load_mesh("square", h=1 / 32)
    loose, tight = (feuot.solve(mesh, mu0, mu1, alpha=alpha, tol=tol) for tol in (1e-4, 1e-6))
    assert loose.cost == pytest.approx(tight.cost, rel=1e-4)
    assert loose.iterations <= 250


@pytest.mark.parametrize("p", [1, 2, 3])
def test_units_do_not_matter(p):
    def solve(size, density):
        mu0, mu1 = (
            f"{density} * exp(-30*((x/{size} - {c})^2 + (y/{size} - 0.4)^2))" for c in (0.3, 0.7)
        )
        alpha = 10 * density ** (p - 1) / size**p
        return feuot.solve(
            f"rectangle:{size},{size}", mu0, f"{mu1} / 2", alpha=alpha, p=p, h=size / 16
        )

    unit, scaled = solve(1, 1), solve(1000, 1e-6)
    assert scaled.cost == pytest.approx(unit.cost * 1e-6 * 1000 ** (2 + p), rel=1e-6)
    assert scaled.iterations == pytest.approx(unit.iterations, rel=0.1)


def test_slow_convergence_does_not_stop_early():
    problem = (
        "polygon:3",
        "9.75*exp(-10*((x - 0.58)^2 + (y - 0.61)^2))",
        "0.63*(x > 0.13) + 0.001",
    )
    loose, tight = (feuot.solve(*problem, p=1, h=0.07, tol=tol) for tol in (1e-4, 1e-6))
    assert loose.cost == pytest.approx(tight.cost, rel=1e-4)


@pytest.mark.parametrize("p", [1.1, 6])
def test_extreme_exponents(square, p):
    s = feuot.solve(square, "1 + x", "1.4 + x*y", alpha=2, p=p)
    assert s.converged
    assert s.dual_cost == pytest.approx(s.cost, rel=1e-4)


def test_stretched_cells():
    from dolfinx import mesh
    from mpi4py import MPI

    strips = mesh.create_unit_square(MPI.COMM_WORLD, 4, 200)
    line = feuot.solve("interval", "1 + x", "3 - 2*x")
    assert feuot.solve(strips, "1 + y", "3 - 2*y").cost == pytest.approx(line.cost, rel=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {"pc_type": "cholesky"},
        {"feuot_ksp_type": "cg", "feuot_pc_type": "gamg"},
        {"ksp_type": "cg", "ksp_rtol": 1e-2},
        {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"},
    ],
    ids=str,
)
def test_other_petsc_solvers_agree(square, options):
    from petsc4py import PETSc

    before = PETSc.Options().getAll()
    default, chosen = (
        feuot.solve(square, *cases.EXPERIMENT_3, steps=6, petsc_options=o) for o in (None, options)
    )
    assert chosen.cost == pytest.approx(default.cost, rel=1e-4)
    assert chosen.history["cost"][2] != default.history["cost"][2]
    assert PETSc.Options().getAll() == before


@pytest.mark.parametrize(
    "kind",
    ["richardson", "chebyshev", "cg", "fcg", "pipecg", "cr", "minres", "symmlq", "gmres", "fgmres",
     "lgmres", "gcr", "bcgs", "bicg", "cgs", "tfqmr"],
)  # fmt: skip
def test_krylov_methods(kind):
    problem = ("square", "1 + x", "2 - y^2")
    default, chosen = (
        feuot.solve(*problem, h=0.15, steps=4, petsc_options=o) for o in (None, {"ksp_type": kind})
    )
    assert chosen.cost == pytest.approx(default.cost, rel=1e-4)
    assert chosen.history["cost"][2] != default.history["cost"][2]


def test_an_unused_option_gets_a_warning(square):
    options = {"ksp_type": "richardson", "ksp_max_it": 2, "ksp_tpye": "cg", "pc_gamg_threshold": 0}
    with pytest.warns(feuot.FeuotWarning, match="options: ksp_tpye, pc_gamg_threshold;"):
        assert feuot.solve(square, 1, "x", petsc_options=options).converged


def test_petsc_failures_are_errors(square):
    with pytest.raises(feuot.SolverError, match="DIVERGED"):
        feuot.solve(square, 1, "x", petsc_options={"pc_type": "jacobi", "ksp_max_it": 1})
    with pytest.raises(feuot.InputError, match="PETSc"):
        feuot.solve(square, 1, "x", petsc_options={"pc_type": "nonsense"})
