"""A source that the package does not have, added from outside it."""

import numpy as np
import pytest

import feuot
from feuot.models.model import SOURCES
from feuot.models.source import Source

BUMPS = (".2 + 3*exp(-60*(x - .25)^2)", ".3 + 4*exp(-80*(x - .7)^2)")


class LeftHalf(Source):
    """f = α Φ, as for the local source, but mass is made and removed only where x < ½."""

    def reaction(self, points, density):
        return self.alpha * np.heaviside(0.5 - points[:, :1], 0.5)


class Everywhere(Source):
    def reaction(self, points, density):
        return np.full((1, 1), self.alpha)


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(SOURCES, "left", LeftHalf)
    monkeypatch.setitem(SOURCES, "everywhere", Everywhere)


def test_the_base_class_alone_gives_the_local_source():
    own, local = (
        feuot.solve("interval", *BUMPS, alpha=3, source=name, tol=1e-6)
        for name in ("everywhere", "local")
    )
    assert own.cost == pytest.approx(local.cost, rel=2e-6)
    assert own.source(0.3, at=[0.2, 0.8]) == pytest.approx(local.source(0.3, at=[0.2, 0.8]), 1e-2)


def test_a_source_that_is_confined_to_a_region(here):
    """Raising the density 1 by a small ε costs ε² ∫ Φ, where −Φ'' + κ Φ = 1 with no flux."""
    alpha, change = 4.0, 1e-3
    s = feuot.solve("interval", 1, 1 + change, alpha=alpha, source="left", checkpoint="run")
    exact = 1 / alpha + 1 / 24 + 1 / (2 * alpha) + 1 / (4 * alpha**0.5 * np.tanh(alpha**0.5 / 2))
    assert s.converged
    assert s.cost / change**2 == pytest.approx(exact, rel=1e-3)
    made = feuot.load("run").source(0.5, at=[0.25, 0.75])
    assert made[0] > change
    assert made[1] == 0
