"""Errors that no defect of the solution shows, which the estimate must see all the same."""

import numpy as np
import pytest
from dolfinx import mesh
from mpi4py import MPI

import feuot
from feuot.driver.discretization import discretize
from feuot.settings import Settings
from tests.cases import bump
from tests.known_costs import CLASSICAL

pytestmark = pytest.mark.filterwarnings("ignore::feuot.FeuotWarning")


def with_speck(radius):
    """A sixth of the mass is in a speck, which moves three times as far as the rest."""
    ends = [((0.25, 0.25), (0.573, 0.641)), ((0.35, 0.35), (0.873, 0.941))]
    return [f"{bump(*wide, radius=0.2)} + 0.2 * {bump(*dot, radius=radius)}" for wide, dot in ends]


SPECK_COST = (5 * 0.02 + 0.18) / 6


@pytest.mark.parametrize("radius", [2e-3, 2e-4])
def test_a_speck_between_the_quadrature_points(radius):
    s = feuot.solve("square", *with_speck(radius), **CLASSICAL)
    assert abs(s.cost / SPECK_COST - 1) <= s.cost_error < 0.2


def test_a_speck_that_no_rule_can_meet_is_refused():
    with pytest.raises(feuot.InputError, match="its mass is uncertain"):
        feuot.solve("square", *with_speck(1e-7), **CLASSICAL)


def test_the_rim_of_a_ball_is_no_hidden_speck_in_long_cells():
    needles = mesh.create_unit_cube(MPI.COMM_WORLD, 1, 40, 40)
    ball = "((x - 0.33)^2 + (y - 0.33)^2 + (z - 0.26)^2 < 0.28^2)"
    given, _ = discretize(needles, None, Settings()).read(ball, "1")
    cap = 0.02**2 * (3 * 0.28 - 0.02)
    assert given.loads.sum() == pytest.approx(np.pi / 3 * (4 * 0.28**3 - cap), rel=1e-2)


@pytest.mark.slow
def test_refinement_returns_no_level_that_is_refuted():
    s = feuot.solve("square", *with_speck(4e-3), **CLASSICAL, accuracy=1e-2, max_unknowns=500_000)
    assert abs(s.cost / SPECK_COST - 1) <= s.cost_error <= 1e-2


def test_few_cells_across():
    s = feuot.solve(mesh.create_unit_square(MPI.COMM_WORLD, 80, 2), "1 + y", "2 - x", alpha=100)
    assert abs(s.cost / 0.011001 - 1) <= s.cost_error < 0.3


def test_a_small_alpha():
    densities = f"0.48 * {bump(0.25, radius=0.15)}", f"0.432 * {bump(0.75, radius=0.15)}"
    s = feuot.solve("interval", *densities, alpha=1e-3)
    assert 2.4403 / s.cost - 1 <= s.cost_error < 0.03


def test_p_one():
    gaussian = "exp(-(x - {})^2 / (2 * {}^2))".format
    densities = f"{gaussian(0.2, 0.05)} + {gaussian(0.8, 0.05)}", gaussian(0.5, 0.07)
    s = feuot.solve("interval", *densities, p=1, **CLASSICAL, accuracy=1e-4)
    assert abs(s.cost / 0.2441414 - 1) <= s.cost_error <= 1e-4
