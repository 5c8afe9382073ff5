import warnings
from dataclasses import replace

import numpy as np
import pytest

import feuot
from feuot.geodesics.monge import analyse
from tests import cases
from tests.support import ROOT, nodal


@pytest.fixture(scope="module")
def smooth():
    return feuot.solve("square", "1 + x", "1.5 + x*y", alpha=4, h=1 / 24)


def with_wave(s, wave):
    """The map of a solution whose traced ends are moved by `wave`, and the residual of those."""
    path = s._discrete.geodesic()
    masses = path.characteristics
    joints = masses.curves.joints.copy()
    joints[1, -1, :, 0] += wave(*joints[0, -1, :, :2].T)
    path.characteristics = masses.of(replace(masses.curves, joints=joints))
    with warnings.catch_warnings(action="ignore", category=feuot.FeuotWarning):
        return analyse(path)


@pytest.mark.parametrize(("size", "convex"), [(2e-3, True), (0.2, False)])
def test_a_perturbed_map_raises_the_residual(smooth, size, convex):
    perturbed = with_wave(smooth, lambda x, y: size * np.sin(3 * np.pi * x) * np.cos(2 * np.pi * y))
    assert perturbed.residual > 5 * smooth.monge().residual
    assert perturbed.convex == convex


def test_a_map_that_leaves_the_domain_is_noticed(smooth):
    assert not with_wave(smooth, lambda x, y: 0.2).stays_inside


@pytest.mark.filterwarnings("ignore:the Monge map needs care. it means nothing[^;]*$")
@pytest.mark.parametrize("options", [{}, {"degree": 3}, {"h": 1 / 35, "steps": 15}], ids=str)
@pytest.mark.parametrize("alpha", [0, 1, 100])
def test_the_papers_first_map_is_convex(alpha, options):
    assert feuot.solve("interval", *cases.PAPER_1D[0][:2], alpha=alpha, **options).monge().convex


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
