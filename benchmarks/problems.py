"""Seeded valid problems: every model, cell type and degree, on awkward meshes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from dolfinx import mesh
from mpi4py import MPI

import feuot

CELLS = {1: ["interval"], 2: ["triangle", "quadrilateral"], 3: ["tetrahedron", "hexahedron"]}
NODES = {1: 150, 2: 1500, 3: 2500}
"""About the most that a mesh has."""

MODELS = ["paper"] * 4 + ["power", "power", "flux", "local", "proportional", "proportional"]
MODELS += ["congestion", "periodic", "barycenter"]


@dataclass(frozen=True)
class Problem:
    """A mesh that is made on demand, the densities, the options, and all that in words."""

    domain: Callable[[], Any]
    densities: list[str]
    options: dict[str, Any]
    description: str

    def solve(self, **more: Any) -> Any:
        """The solution; for three densities, their barycenter."""
        if len(self.densities) > 2:
            return feuot.barycenter(self.domain(), self.densities, **self.options | more)
        return feuot.solve(self.domain(), *self.densities, **self.options | more)


def unit_box(cell: str, counts: list[int], grading: float = 1.0, shake: float = 0.0) -> Any:
    """DOLFINx's mesh of the unit box, with the last coordinate raised to the power `grading`.

    Inner vertices first move at random, by up to `shake` cells along each axis.
    """
    d, comm = len(counts), MPI.COMM_WORLD
    if d == 1:
        box = mesh.create_unit_interval(comm, counts[0])
    else:
        create = mesh.create_unit_square if d == 2 else mesh.create_unit_cube
        box = create(comm, *counts, mesh.CellType[cell])
    x = box.geometry.x[:, :d]
    noise = np.sin(1e4 * x @ np.random.default_rng(0).random((d, d)))
    x += shake / np.array(counts) * noise * ((x > 1e-9) & (x < 1 - 1e-9))
    x[:, -1] **= grading
    return box


def _mesh(
    rng: np.random.Generator, d: int, degree: int, periodic: bool
) -> tuple[Callable[[], Any], str]:
    """Even, stretched or graded cells, with aspect ratios up to 100."""
    cell, kind = str(rng.choice(CELLS[d])), rng.choice(["even", "stretched", "graded"])
    cut = {"triangle": 6, "tetrahedron": 24}.get(cell, 1) if degree > 1 else 1
    boxes = NODES[d] * rng.uniform(0.3, 1) / (cut * degree**d)
    aspect = 10 ** rng.uniform(0.5, 2)
    sides = np.ones(d)
    if kind == "stretched":
        sides[rng.permutation(d)[: rng.integers(1, max(d, 2))]] = aspect
    counts = np.maximum(np.rint(sides * (boxes / sides.prod()) ** (1 / d)), 1).astype(int).tolist()
    counts[0] = max(counts[0], 4 if periodic else 1)
    counts[-1] = max(counts[-1], 3 if kind == "graded" else 1)
    grading = round(1 + math.log(aspect, counts[-1]), 2) if kind == "graded" else 1.0
    shake = 0.0 if periodic or kind == "graded" else float(rng.choice([0, 0.15]))
    arguments = cell, counts, grading, shake
    return lambda: unit_box(*arguments), f"unit_box{arguments}"


def _density(rng: np.random.Generator, d: int, may_vanish: bool) -> str:
    centre, radius = rng.uniform(0.2, 0.8, d).round(2), round(rng.uniform(0.12, 0.35), 2)
    square = " + ".join(f"({axis} - {c})^2" for axis, c in zip("xyz", centre, strict=False))
    shapes = [
        f"1 + {rng.uniform(-0.9, 0.9):.2f}*cos({rng.uniform(1, 7):.1f}*{'xyz'[rng.integers(d)]})",
        f"exp(-({square}) / {radius}^2)",
        f"max(0, 1 - ({square}) / {radius}^2)^2",
        f"({square} < {radius}^2)",
        f"0.05 + ({square} < {radius}^2)",
    ]
    if may_vanish and rng.random() < 0.08:
        return "0"
    return f"{10 ** rng.uniform(-1, 1):.2g} * ({rng.choice(shapes)})"


def random_problem(seed: int, number: int) -> Problem:
    """The problem of this number in the sequence that the seed starts."""
    rng = np.random.default_rng([seed, number])
    model, d = MODELS[number % len(MODELS)], int(rng.choice([1, 2, 2, 2, 3]))
    degree = int(rng.choice([1, 1, 2, 2, 3, 4] if d < 3 else [1, 1, 2, 3]))
    options = {"alpha": float(f"{10 ** rng.uniform(-3, 4):.2g}"), "degree": degree} | {
        "power": {"p": float(rng.choice([1.25, 1.5, 3, 4]))},
        "flux": {"p": 1},
        "local": {"source": "local"},
        "proportional": {"source": "proportional"},
        "congestion": {"congestion": float(f"{10 ** rng.uniform(-3, 0):.2g}")},
        "periodic": {"periodic": "x"},
    }.get(model, {})
    domain, text = _mesh(rng, d, degree, model == "periodic")
    count, empty = 3 if model == "barycenter" else 2, rng.integers(2)
    densities = [_density(rng, d, k == empty) for k in range(count)]
    return Problem(domain, densities, options, f"{model}, {text}, {options}, {densities}")
