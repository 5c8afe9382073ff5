"""`cost_error` against known costs, and its warning."""

import warnings

import numpy as np
import pytest
from dolfinx import mesh
from mpi4py import MPI

import feuot
from feuot.runtime.digits import with_error
from tests import cases
from tests.draws import draw
from tests.support import call, printed

pytestmark = [
    pytest.mark.filterwarnings("error:the cost may be off"),
    pytest.mark.usefixtures("here"),
]

SMOOTH = ["--mesh", "square", "--mu0", "1 + x", "--mu1", "2 - y^2"]


def error(s, exact):
    return abs(s.cost / exact - 1)


@pytest.mark.parametrize(
    ("problem", "options", "exact", "cause"),
    [
        (("square", *(cases.gaussian(c, c, sigma=0.03) for c in (0.2, 0.8))), {}, 0.72, "--h"),
        (cases.DOT, {"degree": 3}, 1e-4, "--h"),
        (("square", "1000*exp(-1000*x)", "500*exp(-500*x)"), {}, 2e-6, "resolve the data"),
        (cases.NUDGE, {}, 1.6e-11, "data"),
        (("interval", *cases.PAPER_1D[0][:2]), {"steps": 1}, 0.1109075, "--steps"),
        (("square", 1, "1 + cos(150*pi*x)/2"), {}, 1 / (8 * (150 * np.pi) ** 2), "data"),
    ],
    ids=["narrow", "dot", "wall", "nudge", "one step", "ripples"],
)  # fmt: skip
def test_a_wrong_cost_says_so_and_why(problem, options, exact, cause):
    with pytest.warns(feuot.FeuotWarning, match=f"cost_error.*{cause}.*accuracy"):
        s = feuot.solve(*problem, alpha=0, **options)
    assert s.cost_error > error(s, exact) > 0.01


@pytest.mark.slow
def test_a_sample_of_the_drawn_problems():
    ratios = []
    for number in range(30):
        problem = draw(3, number)
        with warnings.catch_warnings(action="ignore", category=feuot.FeuotWarning):
            s = problem.solve(degree=min(problem.options["degree"], 3))
        ratios.append(s.cost_error / error(s, problem.cost))
    assert min(ratios) > 1 / 3
    assert np.mean(np.array(ratios) >= 1) >= 0.9
    assert np.median(ratios) < 5


def test_the_papers_experiments_and_equal_data_give_no_warning():
    for mu0, mu1, alpha, cost in cases.PAPER_1D:
        s = feuot.solve("interval", mu0, mu1, alpha=alpha)
        assert error(s, cost) < s.cost_error < 2e-3
    s = feuot.solve("square", *cases.EXPERIMENT_3)
    assert error(s, cases.EXPERIMENT_3_COST) < s.cost_error
    assert feuot.solve("square", "r < 0.5", "r < 0.5").cost_error == 0


def test_the_curved_boundary_counts():
    s = feuot.solve("disk", 1, 3, h=0.15)
    assert 1 < s.cost_error / error(s, 4 * np.pi / 100) < 2


@pytest.mark.parametrize("heavy", [1e3, 1e6])
def test_a_heavy_background(heavy):
    s = feuot.solve("interval", *cases.contrast(heavy), alpha=0)
    assert s.iterations < 500
    assert error(s, 0.16) < s.cost_error < 2e-3


def test_light_mass_is_moved_before_the_end():
    assert error(feuot.solve("interval", *cases.LIGHT, alpha=0, p=4), 1.256e-8) < 5e-3


@pytest.mark.parametrize("options", [{"h": 400}, {"degree": 2}, {"accuracy": 1e-3}], ids=str)
def test_lengths_in_metres(options):
    s = feuot.solve(*cases.METRES, **options)
    assert s.iterations < 100
    assert error(s, 318) < 1e-2


def test_cells_cut_from_stretched_triangles():
    slivers = mesh.create_unit_square(MPI.COMM_WORLD, 2, 40)
    with warnings.catch_warnings(action="ignore", category=feuot.FeuotWarning):
        s = feuot.solve(slivers, "1 + x", "2 - y", degree=2, steps=4, max_iterations=500)
    assert s.converged
    assert error(s, 0.0110) < min(2 * s.cost_error, 0.01)


def test_a_mesh_is_taken_as_it_now_is():
    disk = feuot.load_mesh("disk", h=0.5, degree=2)
    disk.geometry.x[:] *= 2
    assert feuot.solve(disk, "3 + x^2", "3 + x^2", degree=2).mass0 == pytest.approx(
        16 * np.pi, rel=1e-3
    )
    disk.geometry.x[:, 1] += disk.geometry.x[:, 0] ** 2 / 2
    with pytest.warns(feuot.FeuotWarning, match="not convex"):
        feuot.solve(disk, 1, 1, degree=2)


def test_the_commands_report_the_error():
    numbers = printed(call("solve", *SMOOTH, "--json"))
    shown = dict(line.split(maxsplit=1) for line in call("solve", *SMOOTH).stdout.splitlines())
    assert shown["distance"] == with_error(numbers["distance"], numbers["cost_error"] / 2)
    swept = printed(call("sweep", *SMOOTH, "--alpha", "1,100", "--accuracy", 1e-5, "--json"))
    assert all(0 < row["cost_error"] < 1e-5 for row in swept["results"])
    assert abs(swept["results"][1]["cost"] / numbers["cost"] - 1) < numbers["cost_error"]
    rough = call("pairwise", *SMOOTH[:2], "--h", 0.25, "1 + x", "2 - y^2", "x^9", "--json")
    assert rough.stderr.count("cost_error") == 1
    assert printed(rough)["cost_error"][0][1] > numbers["cost_error"]


def test_a_warm_start_may_stop_sooner_and_says_so():
    before = feuot.solve("interval", "1 + x", "2 - x", degree=4, tol=1e-9)
    warm = feuot.solve("interval", "1 + x", "2 - 1.0001*x", degree=4, tol=1e-3, initial=before)
    assert warm.iterations < 10
    assert 5e-4 < warm.cost_error < 2e-3
