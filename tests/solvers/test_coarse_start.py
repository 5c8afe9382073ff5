"""The start of a large solve from a coarser lattice."""

import numpy as np
import pytest

import feuot
from feuot.solvers import coarse_start
from tests import cases


def test_the_start_from_a_lattice_saves_iterations_and_changes_nothing(monkeypatch):
    disk = feuot.load_mesh("disk", 0.022)
    started = feuot.solve(disk, *cases.DISK)
    monkeypatch.setattr(coarse_start, "LARGE", np.inf)
    cold = feuot.solve(disk, *cases.DISK)
    assert started.cost == pytest.approx(cold.cost, rel=1e-4)
    assert started.iterations < cold.iterations / 2


def test_a_lattice_gets_the_masses_of_the_mesh():
    problem = feuot.solve("disk", *cases.DISK, h=0.2, tol=0.1)._discrete.problem
    loads = coarse_start.Lattice(problem.space, np.array([6, 6]), "").restricted(problem.loads)
    assert loads.sum(axis=1) == pytest.approx(problem.masses, rel=1e-12)
