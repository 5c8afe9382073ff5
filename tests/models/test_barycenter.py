import numpy as np
import pytest
import ufl
from PIL import Image

import feuot
from tests import cases
from tests.exact import AFFINE
from tests.paths import grid
from tests.support import call, integral, printed

approx = pytest.approx
POINTS = grid(2, 64)
SMOOTH = ["1 + x", "3*exp(-4*r^2) + 0.5", "2 - y^2"]


def apart(found, expected):
    return np.abs(found - expected).sum() / expected.sum()


@pytest.mark.parametrize(
    ("data", "alpha", "t"),
    [(cases.EXPERIMENT_3, 100, 0.3), (cases.EXPERIMENT_3, 1e-3, 0.5), (SMOOTH[:2], 10, 0.8)],
)
def test_that_of_two_is_on_their_path(data, alpha, t):
    s = feuot.solve("square", *data, alpha=alpha)
    b = feuot.barycenter("square", data, [1 - t, t], alpha=alpha)
    assert b.converged
    assert b.iterations <= 200
    assert b.cost == approx(t * (1 - t) * s.cost, rel=1e-3)
    assert b.costs == approx(np.array([t, 1 - t]) ** 2 * s.cost, rel=5e-3)
    assert integral(b.density, b.mesh) == approx(b.mass)
    assert b.mass == approx(integral(s.density(t), s.mesh), rel=1e-3)
    assert apart(b.density.x.array, s.density(t).x.array) < 0.03


def test_that_of_translates_is_the_translate_at_their_mean():
    centres = np.array([(0.25, 0.25), (0.75, 0.3), (0.45, 0.75)])
    weights = np.array([0.2, 0.3, 0.5])
    inputs = [cases.bump(*c.tolist(), radius=0.2) for c in centres]
    b, mean = feuot.barycenter("square", inputs, 10 * weights, alpha=0), weights @ centres
    exact = np.maximum(1 - ((POINTS - mean) ** 2).sum(axis=1) / 0.04, 0) ** 2 * 3 / (0.04 * np.pi)
    assert apart(b.values(at=POINTS), exact) < min(b.density_error, 0.01)
    assert b.weights == approx(weights)
    assert b.cost == approx(weights @ ((centres - mean) ** 2).sum(axis=1), rel=b.cost_error)
    assert b.density.x.array.min() >= 0


def test_a_shear_at_an_accuracy():
    case = AFFINE["shear"]
    b = feuot.barycenter("square", [case.mu0, case.mu1], alpha=0, accuracy=2e-3)
    assert b.cost == approx(case.cost / 4, rel=2e-3)
    assert apart(b.values(shape=(64, 64)).ravel(), case.density(POINTS.T, 0.5)) < 0.02


def test_no_other_density_does_better():
    options = {"alpha": 3, "degree": 3, "h": 0.25, "tol": 1e-7}
    b = feuot.barycenter("square", SMOOTH, [1, 2, 3], **options)
    x = ufl.SpatialCoordinate(b.mesh)

    def costs(change):
        return [
            feuot.solve(b.mesh, b.density + change, each, **options | {"h": None}).cost
            for each in SMOOTH
        ]

    assert costs(0) == approx(b.costs, rel=2e-3)
    for change in (0.03, -0.03, 0.1 * (x[0] - 0.5), 0.1 * (0.5 - x[1])):
        assert b.weights @ costs(change) > b.cost * 1.001


def test_the_gradient():
    def solve(shift=0.0):
        return feuot.barycenter("square", [*SMOOTH[:2], f"2 - y^2 + {shift}*x"], h=0.15, tol=1e-8)

    b = solve()
    slope = integral(b.gradient()[2] * ufl.SpatialCoordinate(b.mesh)[0], b.mesh)
    assert slope == approx((solve(1e-3).cost - solve(-1e-3).cost) / 2e-3, rel=1e-3)


def test_plain_cases():
    constants = feuot.barycenter("disk", [1, 2, 6], alpha=2, h=0.5)
    assert constants.density.x.array == approx(3)
    assert constants.costs == approx(np.array([4, 1, 9]) * constants.mass / 6)
    alone = feuot.barycenter("square", SMOOTH[:2], [1, 0], h=0.2)
    assert alone.values(at=[[0.3, 0.9]]) == approx(1.3)
    assert alone.costs[1] == approx(feuot.solve("square", *SMOOTH[:2], h=0.2).cost, rel=1e-3)


def test_round_a_circle():
    inputs = [f"exp(20*cos(2*pi*(x - {c})) - 20)" for c in (0.1, 0.8)]
    values = feuot.barycenter("interval", inputs, alpha=0, periodic="x").values(shape=200)
    assert (values.argmax() + 0.5) / 200 == approx(0.95, abs=0.006)


@pytest.mark.filterwarnings("ignore:not converged")
@pytest.mark.usefixtures("coarse_pictures")
def test_the_command_resumes_saves_and_draws(here):
    flags = ["barycenter", "--mesh", "disk", "--h", 0.2, *SMOOTH, "--weights", "1,2,1", "--json"]
    whole = printed(call(*flags))
    printed(call(*flags, "-o", "out", "--max-iterations", 6), code=3)
    assert "weights" in call(*flags, "--weights", "1,1,1", "-o", "out", "--resume").stderr
    resumed = printed(call(*flags, "-o", "out", "--resume"))
    assert (resumed["cost"], resumed["iterations"]) == approx((whole["cost"], whole["iterations"]))
    loaded = feuot.load("out")
    assert (loaded.cost, loaded.mass, *loaded.costs) == approx(
        (whole["cost"], whole["mass"], *whole["costs"])
    )
    loaded.save("again")
    assert call("plot", "again", "--dpi", 30).returncode == 0
    assert np.asarray(Image.open("again/barycenter.png")).std() > 10
    assert "<table>" in loaded._repr_html_()


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        (([1],), {}, "at least 2"),
        (("x",), {}, "list"),
        (([1, 2], [1]), {}, "2 densities and 1 weights"),
        (([1, 2], [0, 0]), {}, "positive"),
        (([1, 2], [2, -1]), {}, "at least 0"),
        (([1, 2],), {"p": 3}, "p = 2"),
        (([1, 2],), {"alpha": 0}, "equal masses"),
        (([1, 2],), {"source": "local"}, "uniform source"),
    ],
)
def test_refusals(arguments, options, words):
    with pytest.raises(feuot.InputError, match=words):
        feuot.barycenter("interval", *arguments, **options)
