"""What only large runs meet: refined shapes, the start from a lattice, and the guards."""

import resource

import numpy as np
import psutil
import pytest
from dolfinx import mesh

import feuot
from feuot.solvers import coarse_start
from tests import cases


@pytest.mark.parametrize(
    ("shape", "h", "volume"), [("disk", 0.015, np.pi), ("ball", 0.07, 4.18879)]
)
def test_a_refined_shape_keeps_its_boundary(shape, h, volume):
    made = feuot.load_mesh(shape, h)
    d = made.topology.dim
    made.topology.create_connectivity(d - 1, d)
    wall = mesh.entities_to_geometry(made, d - 1, mesh.exterior_facet_indices(made.topology))
    assert np.linalg.norm(made.geometry.x[wall], axis=2) == pytest.approx(1, abs=1e-12)
    corners = made.geometry.x[made.geometry.dofmaps[0]][..., :d]
    edges = corners[:, 1:] - corners[:, :1]
    assert np.abs(np.linalg.det(edges)).sum() / [2, 6][d - 2] == pytest.approx(volume, rel=h**2)
    assert 0.8 * h < np.linalg.norm(edges, axis=2).mean() < 1.5 * h


def test_the_start_from_a_lattice_saves_iterations_and_changes_nothing(monkeypatch):
    disk = feuot.load_mesh("disk", 0.022)
    started = feuot.solve(disk, *cases.DISK)
    monkeypatch.setattr(coarse_start, "LARGE", np.inf)
    cold = feuot.solve(disk, *cases.DISK)
    assert started.cost == pytest.approx(cold.cost, rel=1e-4)
    assert started.iterations < cold.iterations / 2


def test_beyond_32_bits():
    with pytest.raises(feuot.InputError, match="32-bit"):
        feuot.solve("disk", 1, "1 + x^2", h=2e-4, steps=64)


def test_the_guard_counts_what_is_in_use():
    """The solve would fit into the limit, but not into what is left of it."""
    before, used = resource.getrlimit(resource.RLIMIT_AS), psutil.Process().memory_info().vms
    resource.setrlimit(resource.RLIMIT_AS, (used + 250_000_000, before[1]))
    try:
        with pytest.raises(feuot.InputError, match="needs an estimated"):
            feuot.solve("disk", 1, "1 + x^2", h=0.012, steps=32)
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)
