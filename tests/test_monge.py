from dataclasses import replace

import numpy as np
import pytest

import feuot
from feuot.monge.equations import analyse
from feuot.monge.recovery import derivatives
from tests import cases
from tests.support import ROOT, nodal


@pytest.fixture(scope="module")
def smooth():
    return feuot.solve("square", "1 + x", "1.5 + x*y", alpha=4, h=1 / 24)


@pytest.mark.parametrize(("size", "convex"), [(2e-3, True), (5e-2, False)])
def test_a_perturbed_potential_raises_the_residual(smooth, size, convex):
    solution, x = smooth._discrete, nodal(smooth.potential(0))[0]
    wave = size * np.cos(3 * np.pi * x[0]) * np.cos(2 * np.pi * x[1])
    perturbed = analyse(replace(solution, potentials=solution.potentials + wave[:, None]))
    assert perturbed.residual > 5 * smooth.monge().residual
    assert perturbed.convex == convex


def test_a_map_that_leaves_the_domain_is_noticed(smooth):
    solution, x = smooth._discrete, nodal(smooth.potential(0))[0]
    assert not analyse(
        replace(solution, potentials=solution.potentials + 0.2 * x[0, :, None])
    ).stays_inside


def test_recovery_is_exact_for_a_cubic_up_to_the_boundary(smooth):
    x, y = nodal(smooth.potential(0))[0]
    gradient, hessian = derivatives(smooth._discrete.space, x**3 + x * y)
    np.testing.assert_allclose(gradient.T, [3 * x**2 + y, x], atol=1e-6)
    np.testing.assert_allclose(
        hessian.reshape(-1, 4).T, [6 * x, 1 + 0 * x, 1 + 0 * x, 0 * x], atol=1e-4
    )


def test_empty_space_is_marked():
    s = feuot.solve("square", *cases.SHIFT, alpha=0, h=1 / 64, steps=32)
    with pytest.warns(feuot.FeuotWarning, match="no mass"):
        m = s.monge()
    x, defined = nodal(m.defined)
    distance = np.hypot(*(x - 0.3))
    assert defined[distance < 0.3].all()
    assert not defined[distance > 0.5].any()
    np.testing.assert_allclose(m([[0.3, 0.3]]), [[0.7, 0.7]], atol=5e-3)


@pytest.mark.filterwarnings("ignore::feuot.FeuotWarning")
@pytest.mark.parametrize(
    ("mesh", "p", "reason"),
    [("sphere.msh", 2, "surface"), ("obstacle.msh", 2, "not convex"), ("obstacle.msh", 3, "p = 2")],
)
def test_no_map(mesh, p, reason):
    with pytest.raises(feuot.InputError, match=reason):
        feuot.solve(ROOT / "meshes" / mesh, 1, 2, p=p).monge()


@pytest.mark.parametrize("points", [[[2.0, 0.5]], [0.5, 0.5], [[0.5, np.nan]], [[0.1, 0.2, 0.3]]])
def test_bad_points(smooth, points):
    with pytest.raises(feuot.InputError):
        smooth.monge()(points)
