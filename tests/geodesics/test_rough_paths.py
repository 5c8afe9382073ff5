"""No mass where none goes, and none made by the method: edges, pixels, jumps and every model."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import feuot
from feuot.geodesics.monge_ampere import MongeAmpere
from tests import cases
from tests.exact import gauss
from tests.known_paths import ROUGH, highest_background, share_in_the_gap, two_disks
from tests.paths import grid, path_distance, scattered

pytestmark = pytest.mark.filterwarnings("ignore::feuot.FeuotWarning")

MODELS = [
    {"alpha": 0, "normalize": True},
    {"alpha": 0, "normalize": True, "periodic": "x"},
    {"alpha": 1},
    {"alpha": 100},
    {"alpha": 5, "p": 1},
    {"alpha": 5, "p": 3},
    {"alpha": 20, "source": "local"},
    {"alpha": 100, "source": "proportional"},
    {"alpha": 5, "congestion": 0.02},
]


@pytest.mark.parametrize("name", ["split", "four"])
def test_mass_that_splits_leaves_its_gap_empty(name):
    case, x = ROUGH[name], scattered(2, 2**14)
    s = case.solve()
    assert path_distance(s, case.density, x, 0.5) < min(0.05, s.path_error)
    assert share_in_the_gap(s, case, x) < 2e-3


@pytest.mark.parametrize(("name", "bound"), [("cone", 0.01), ("texture", 1e-3), ("fringes", 0.15)])
def test_data_is_carried_at_its_own_resolution(name, bound):
    case = ROUGH[name]
    s, x = case.solve(), scattered(case.dimension, 2**14)
    assert path_distance(s, case.density, x, 0.5) < min(bound, s.path_error)
    assert s.density(0.3, at=x).mean() == pytest.approx(case.density(x.T, 0.3).mean(), rel=5e-3)


def test_curves_that_begin_late_leave_no_ridge_and_carry_no_field():
    s = two_disks()
    assert 0.08 < highest_background(s, 128) < 0.11
    # Both disks have the density 1, and the source adds little to the first one's own mass.
    assert 1 < np.isfinite(s.pushforward(1, at=grid(2))).mean() / s.mass0 < 1.2


def patches(rng, dimension):
    """A box and a bump, perhaps over a floor."""
    box, bump = rng.uniform(0.2, 0.8, (2, dimension, 1))
    floor, scale = rng.choice([0, 0, 0.1]), rng.uniform(0.5, 2)

    def density(x):
        inside = (np.abs(x[:dimension] - box) < 0.13).all(axis=0)
        return floor + scale * inside + np.exp(-50 * ((x[:dimension] - bump) ** 2).sum(axis=0))

    return density


def check_the_mass(seed, dimension, model, t):
    rng, x = np.random.default_rng(seed), scattered(dimension, 2**15)
    shape, h = [("interval", None), ("square", 1 / 16)][dimension - 1]
    s = feuot.solve(shape, patches(rng, dimension), patches(rng, dimension), h=h, **model)
    times, weights = gauss(12)
    implied = s.mass0 + t * weights @ [s.source(t * each, at=x[:2048]).mean() for each in times]
    assert s.density(t, at=x).mean() == pytest.approx(implied, rel=5e-3)


@pytest.mark.parametrize("model", MODELS, ids=str)
@settings(max_examples=3)
@given(seed=st.integers(0, 10**6), t=st.floats(0.05, 0.95))
def test_the_mass_is_what_the_source_implies(model, seed, t):
    check_the_mass(seed, 1, model, t)


@settings(max_examples=3)
@given(seed=st.integers(0, 10**6), model=st.sampled_from(MODELS), t=st.floats(0.05, 0.95))
def test_the_mass_in_a_plane_is_what_the_source_implies(seed, model, t):
    check_the_mass(seed, 2, model, t)


def test_a_twist_that_keeps_the_mass_is_removed():
    """A round bump that widens may also turn about its centre. That keeps both ends, at a cost."""
    bumps = (cases.gaussian(0.5, 0.5, sigma=sigma) for sigma in (0.06, 0.1))
    masses = feuot.solve("square", *bumps, alpha=0)._path.characteristics
    joints = masses.curves.joints.copy()
    for leg, angle in enumerate((-0.1, 0.1)):
        turn = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
        joints[leg, -1, :, :2] = 0.5 + (joints[leg, -1, :, :2] - 0.5) @ turn
    twisted = masses.of(replace(masses.curves, joints=joints))

    def twist(masses):
        first, last = masses.curves.joints[:, -1, :, :2] - 0.5
        return masses.mean_masses @ (first[:, 0] * last[:, 1] - first[:, 1] * last[:, 0])

    assert abs(twist(MongeAmpere(twisted).untwisted(twisted))) < 0.2 * abs(twist(twisted))


def test_a_barycenter_has_no_ghosts():
    """That of three translates of a disk is the disk at their mean."""
    centres = np.array([[0.25, 0.25], [0.75, 0.3], [0.5, 0.8]])
    disks = [f"(x - {x})^2 + (y - {y})^2 < 0.0225" for x, y in centres]
    b, x = feuot.barycenter("square", disks, alpha=0, normalize=True), grid(2)
    values, distance = b.values(at=x), np.hypot(*(x - centres.mean(axis=0)).T)
    assert values[distance > 0.17].max() < 1e-3 * values.max()
    exact = (distance < 0.15) / (np.pi * 0.0225)
    assert np.abs(values - exact).mean() < min(0.03, b.density_error)
