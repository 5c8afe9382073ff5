from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import feuot
from tests.support import call, printed

pytestmark = pytest.mark.usefixtures("here")


def cloud(count, d=2, seed=0):
    return 0.05 + 0.6 * np.random.default_rng(seed).beta(4, 4, (count, d))


def test_a_large_cloud_and_its_translate():
    points, shift = cloud(100_000), np.array([0.3, 0.1])
    s = feuot.solve("square", feuot.Samples(points), feuot.Samples(points + shift), alpha=0)
    assert s.mass0 == pytest.approx(100_000, rel=1e-12)
    assert abs(s.cost / (100_000 * shift @ shift) - 1) <= s.cost_error < 0.02
    assert s.density(0.5, shape=(8, 8)).mean() == pytest.approx(100_000)


def test_the_estimate_covers_a_cloud_with_sharp_edges():
    points = 0.1 + 0.5 * np.random.default_rng(0).random(100_000)
    s = feuot.solve("interval", feuot.Samples(points), feuot.Samples(points + 0.3), alpha=0)
    assert abs(s.cost / 9000 - 1) <= s.cost_error


@pytest.mark.parametrize(("mesh", "d", "count"), [("interval", 1, 30), ("square", 2, 900)])
def test_the_estimate_covers_the_matching_of_points(mesh, d, count):
    first, second = cloud(count, d), cloud(count, d, 1)
    squares = cdist(first, second, "sqeuclidean")
    exact = squares[linear_sum_assignment(squares)].sum()
    s = feuot.solve(mesh, feuot.Samples(first), feuot.Samples(second), alpha=0, h=1 / 16, tol=1e-3)
    assert abs(s.cost / exact - 1) <= s.cost_error


@pytest.mark.parametrize(("mesh", "degree"), [("square", 1), ("square", 3), ("cube", 2)])
def test_the_loads_keep_the_mass_and_its_centre(mesh, degree):
    points = cloud(40, 2 + (mesh == "cube"))
    weights = np.arange(40.0)
    samples = feuot.Samples(points, weights)
    problem = feuot.solve(mesh, samples, samples, degree=degree, h=0.25)._discrete.problem
    assert problem.loads.min() >= 0
    assert problem.masses[0] == pytest.approx(weights.sum(), rel=1e-12)
    centre = problem.loads[0] @ problem.space.points[:, : points.shape[1]]
    assert centre == pytest.approx(weights @ points, rel=1e-10)


def test_a_table_on_the_command_line():
    frame = pd.DataFrame(cloud(50), columns=["y", "x"]).assign(count=2, name="a")
    frame.to_csv("a.csv", index=False)
    given = ["--mu0", "samples:a.csv:count", "--mu1", "samples:a.csv", "--json"]
    result = call("solve", "--mesh", "grid", *given, "--h", 0.2)
    assert (printed(result)["mass0"], printed(result)["mass1"]) == pytest.approx((100, 50))
    assert "its column count is no weight" in result.stderr
    same = feuot.Samples(frame[["y", "x"]], frame["count"]), feuot.Samples(cloud(50)[:, ::-1], 2)
    for other in same:
        assert feuot.solve("square", "samples:a.csv:count", other).cost < 1e-20


def test_refusals():
    inside = feuot.Samples([[0.5, 0.5], [0.2, 0.3]])
    Path("a.csv").write_text("x,y\n0.5,0.5\n0.5,1.5\n")
    for make, cause in [
        (lambda: feuot.Samples(np.ones((2, 50))), r"shape \(n, d\)"),
        (lambda: feuot.Samples([[0, 1], [np.nan, 0]]), "row 1"),
        (lambda: feuot.Samples([0, 1], [1, -1]), "row 1: the weight -1"),
        (lambda: feuot.Samples([0, 1], [1, 1, 1]), "2 points"),
        (lambda: feuot.solve("square", "samples:a.csv", 1), "1 point.s. outside.*line 3"),
        (lambda: feuot.solve("interval", inside, 1), "coordinates x, y, and the mesh has x"),
        (lambda: feuot.solve("square", inside, 1, h=0.2).bounds(), "Samples"),
    ]:
        with pytest.raises(feuot.InputError, match=cause):
            make()
