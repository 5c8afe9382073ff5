"""Adaptive refinement to an accuracy, and the second solve of `estimate_error`."""

from pathlib import Path

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI

import feuot
from tests import cases, files, obstacle
from tests.exact import AFFINE, EXACT
from tests.support import call, printed, run_with_coarse_pictures

pytestmark = [
    pytest.mark.filterwarnings("error:the cost may be off"),
    pytest.mark.usefixtures("here", "quick_pictures"),
]


SMOOTH = ["--mesh", "square", "--mu0", "1 + x", "--mu1", "2 - y^2"]


def error(s, exact):
    return abs(s.cost / exact - 1)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("square", {"accuracy": 1e-8}),
        ("disk", {"accuracy": 1e-5}),
        ("bump", {"accuracy": 1e-3}),
        ("interval_p3", {"accuracy": 1e-5, "degree": 1}),
        ("interval_p3", {"accuracy": 1e-6, "h": 1 / 8, "steps": 8}),
    ],
    ids=str,
)
def test_an_accuracy_is_met(name, options):
    case = (EXACT | AFFINE)[name]
    s = feuot.solve(case.shape, case.mu0, case.mu1, alpha=case.alpha, p=case.p, **options)
    assert max(error(s, case.cost), s.cost_error) < options["accuracy"]
    space = s._discrete.space
    assert space.degree == options.get("degree", space.degree)
    if "h" in options:
        assert s.unknowns == (8 * space.degree + 1) * 9


@pytest.mark.parametrize("shape", ["square", "disk"])
def test_a_small_feature_is_refined_locally(shape):
    x = 0.95 if shape == "disk" else 0.4
    bumps = (cases.bump(c, 0.1, radius=0.03) for c in (x, x + 0.015))
    s = feuot.solve(shape, *bumps, alpha=0, accuracy=2e-2)
    assert error(s, 0.015**2) < s.cost_error < 2e-2
    volumes = s._discrete.space.cells.volumes
    assert len(volumes) < s.volume / volumes.min() / 4
    assert s.volume == pytest.approx(np.pi if shape == "disk" else 1, rel=1e-3)


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
@pytest.mark.parametrize("degree", [1, None])
def test_refinement_on_a_users_mesh_and_data(cell, degree):
    given = mesh.create_unit_square(MPI.COMM_WORLD, 3, 3, mesh.CellType[cell])
    function = fem.Function(fem.functionspace(given, ("P", 1)))
    function.interpolate(lambda x: 2 * x[0])
    one = 1 + 0 * ufl.sin(ufl.SpatialCoordinate(given)[0])
    s = feuot.solve(given, function, one, alpha=0, accuracy=3e-3, degree=degree)
    assert error(s, 1 / 30) < s.cost_error < 3e-3


def test_refinement_on_a_files_field():
    points, _, triangles = files.grid()
    files.write("grid.vtu", points, [("triangle", triangles)], {"rho": points[:, 0]})
    s = feuot.solve("grid.vtu", "grid.vtu:rho", 1, alpha=0, accuracy=1e-3, estimate_error=True)
    assert error(s, 8 / 30) < s.cost_error < 1e-3
    assert s.discretization_error < 1e-3


def test_refinement_that_falls_short_keeps_its_best():
    result = call(
        "solve", *SMOOTH, "--accuracy", 1e-11, "--max-unknowns", 30000, "-o", "out", "--json"
    )
    numbers = printed(result, code=3)
    assert result.stderr.count("level:") >= 2
    assert "max-unknowns" in result.stderr
    assert (numbers["converged"], numbers["unknowns"] <= 30000) == (False, True)
    assert 1e-11 < numbers["cost_error"] < 1e-4
    with pytest.warns(feuot.ConvergenceWarning, match="allows no more"):
        feuot.solve("square", "1 + x", "2 - y", accuracy=1e-6, h=0.2, degree=1)
    for bad in ({"accuracy": 0}, {"accuracy": 2}, {"accuracy": "high"}, {"max_unknowns": 9}):
        with pytest.raises(feuot.InputError, match=next(iter(bad))):
            feuot.solve("square", 1, "x", **bad)


@pytest.mark.slow
def test_a_stopped_refinement_resumes_on_its_level_on_other_ranks():
    densities = [cases.bump(c, 0.5, radius=0.04) for c in (0.4, 0.42)]
    firsts = []

    def on_second_level(step):
        firsts.extend([step] * (step.iteration == 1))
        return len(firsts) == 2 and step.iteration == 5

    options = {"alpha": 0, "accuracy": 2e-2}
    with pytest.warns(feuot.ConvergenceWarning):
        feuot.solve("square", *densities, **options, callback=on_second_level, checkpoint="run")
    with pytest.raises(feuot.InputError, match="another problem"):
        feuot.solve("square", *densities[::-1], **options, resume="run")
    flags = ["--mesh", "square", "--mu0", densities[0], "--mu1", densities[1], "--alpha", 0]
    flags += ["--accuracy", 2e-2, "-o", "run", "--resume", "--json"]
    resumed = run_with_coarse_pictures("solve", *flags, ranks=2)
    assert "resuming after iteration 5" in resumed.stderr
    numbers = printed(resumed)
    assert abs(numbers["cost"] / 0.02**2 - 1) < numbers["cost_error"] < 2e-2
    assert not Path("run/checkpoint.h5").exists()
    assert feuot.solve("square", *densities, **options, resume="run").cost == numbers["cost"]


@pytest.mark.slow
def test_the_second_solve_of_an_estimate_resumes(monkeypatch):
    from feuot.solvers import solver

    flags = ["solve", *SMOOTH, "--h", 0.2, "--estimate-error", "--json", "--checkpoint-every", 0]
    whole, assess, calls = printed(call(*flags, "-o", "whole")), solver.assess, []

    def killed(*arguments):
        calls.append(0)
        if len(calls) > whole["iterations"] + 4:
            raise KeyboardInterrupt
        return assess(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(solver, "assess", killed)
        assert call(*flags, "-o", "out").returncode == 130
    resumed = call(*flags, "-o", "out", "--resume")
    assert "resuming after iteration 4" in resumed.stderr
    assert printed(resumed)["discretization_error"] == pytest.approx(whole["discretization_error"])
    assert not Path("out/estimate").exists()


def test_the_cost_round_an_obstacle_is_truly_reached():
    with pytest.warns(feuot.FeuotWarning, match="not convex"):
        s = feuot.solve(obstacle.MESH, *obstacle.BUMPS, alpha=0, normalize=True, accuracy=5e-3)
    true = obstacle.cost(0.05)  # right to 5e-4
    assert abs(s.cost / true - 1) < s.cost_error + 5e-4 < 5.5e-3
    assert s.unknowns < 300_000
