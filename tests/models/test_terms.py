"""Terms of the models that the cost of an ordinary solve hardly feels."""

import numpy as np
import pytest

import feuot
from tests import cases

BUMPS = (".2 + 3*exp(-60*(x - .25)^2)", ".3 + 4*exp(-80*(x - .7)^2)")


def test_the_source_makes_exactly_the_difference_of_the_masses():
    s = feuot.solve("interval", *BUMPS, p=1.3, steps=4, h=1 / 32)
    made = s.source((np.arange(20_000) + 0.5) / 20_000).mean()
    assert made == pytest.approx(s.mass1 - s.mass0, rel=2e-4)


def test_mass_that_vanishes_costs_what_it_should_on_a_coarse_time_axis():
    bump = cases.bump(0.4, radius=0.2)
    s = feuot.solve("interval", bump, 0, source="proportional", alpha=10, steps=4)
    assert s.cost == pytest.approx(4 / 10, rel=1e-6)


def test_a_congested_potential_meets_its_own_inequality():
    assert feuot.solve("interval", *BUMPS, congestion=0.5, h=1 / 32, tol=1e-7).hj_violation < 1e-4
