"""The error indicators on fields for which they are known in closed form."""

from dataclasses import replace

import numpy as np
import pytest

import feuot
from feuot.adapt.defects import measure_defects
from feuot.fem.patches import build_patches

H = 1 / 8
LEGENDRE = np.polynomial.Legendre.basis(4, [0, 1])


def defects_of(potential, density, **options):
    """The sums over the cells of the unit interval, on one time element of degree 4."""
    solution = feuot.solve("interval", 1, 1, h=H, steps=4, alpha=3, **options)._discrete
    x, time = solution.space.points[:, :1], solution.problem.time
    fields = potential(x, time.nodes) + 0 * x * time.nodes, density(x) + 0 * x * time.slices
    solution = replace(solution, potentials=fields[0], densities=fields[1])
    return measure_defects(solution, build_patches(solution.space))


@pytest.mark.parametrize(
    ("options", "density", "coefficient"),
    [
        ({}, lambda x: 2, 0),
        ({"source": "local"}, lambda x: 2, 3),
        ({"source": "proportional"}, lambda x: 2, 6),
        ({"congestion": 5}, lambda x: 1 + x, 5),
    ],
    ids=["uniform", "local", "proportional", "congestion"],
)
def test_the_quadratic_terms_of_each_model(options, density, coefficient):
    """The trapezoidal rule exceeds the integral of u² by h²/6 if u has the slope 1."""
    found = defects_of(lambda x, t: x, density, **options)
    assert found.squares.sum() == pytest.approx(coefficient * H**2 / 6, abs=1e-12)


@pytest.mark.parametrize(
    ("source", "reaction"), [("uniform", 0), ("local", 3), ("proportional", 6)]
)
def test_the_mode_in_time_that_the_slices_miss(source, reaction):
    """For Φ = (1 + x) P₄(2t − 1): ∫∫ μ |∇Φ|² + κ Φ², with ∫ P₄² dt = 1/9, by the nodes in x."""
    found = defects_of(lambda x, t: (1 + x) * LEGENDRE(t), lambda x: 2, source=source)
    assert found.temporal.sum() == pytest.approx((2 + reaction * (7 / 3 + H**2 / 6)) / 9)


def test_a_steep_mode_is_charged_about_what_leaving_it_out_changes():
    """Φ = ±P₄(2t − 1) from node to node has the energy 57, but ∫∫ μ |∂Φ/∂t| is far less."""
    found = defects_of(lambda x, t: np.cos(np.pi * x / H) * LEGENDRE(t), lambda x: 2)
    change = 2 * np.abs(np.diff(LEGENDRE(np.linspace(0, 1, 999)))).sum()
    assert change < found.temporal.sum() < 1.2 * change


def test_the_jumps_of_the_gradient():
    """The slope of x²/2 is h/2 off its mean beside each inner node; at a wall all of it counts."""
    found = defects_of(lambda x, t: x**2 / 2, lambda x: 2)
    assert found.jumps.sum() == pytest.approx(
        2 * (H / 2) ** 2 * (1 - H) + H * ((H / 2) ** 2 + (1 - H / 2) ** 2)
    )


def test_the_kinetic_term_between_the_nodes():
    """|∇Φ|² = x² is its own interpolant at degree 2, and below it by h²/2 at degree 1."""
    assert defects_of(lambda x, t: x**2 / 2, lambda x: 1 + x, degree=2).between == pytest.approx(0)
    found = defects_of(lambda x, t: x**2 / 2, lambda x: 1)
    assert found.between[1:-1] == pytest.approx(-(H**3) / 2)
