"""Seeded problems whose cost is known: translations, affine maps, quantiles and exact optima."""

from dataclasses import dataclass
from math import gamma, pi

import numpy as np
from dolfinx import mesh
from mpi4py import MPI

import feuot
from tests.exact import Affine, Exact
from tests.paths import Quantiles

BOXES = {1: "interval", 2: "square", 3: "cube"}


@dataclass(frozen=True)
class Draw:
    kind: str
    domain: object
    densities: tuple
    cost: float
    options: dict

    def solve(self, **more):
        domain = self.domain() if callable(self.domain) else self.domain
        return feuot.solve(domain, *self.densities, **self.options | more)


def _own_mesh(rng, dimension, cells):
    """A mesh of the unit box as a user might make it, with its inner nodes shaken."""
    kind = mesh.CellType[
        rng.choice(
            [["interval"], ["triangle", "quadrilateral"], ["tetrahedron", "hexahedron"]][
                dimension - 1
            ]
        )
    ]
    seed, shake = rng.integers(2**31), rng.choice([0, 0.15])

    def make():
        if dimension == 1:
            box = mesh.create_unit_interval(MPI.COMM_WORLD, cells)
        else:
            box = (mesh.create_unit_square, mesh.create_unit_cube)[dimension - 2](
                MPI.COMM_WORLD, *[cells] * dimension, kind
            )
        x = box.geometry.x[:, :dimension]
        noise = np.sin(1e4 * x @ np.random.default_rng(seed).random((dimension, dimension)))
        x += shake / cells * noise * ((x > 1e-9) & (x < 1 - 1e-9))
        return box

    return make, kind.name in ("triangle", "tetrahedron")


def _resolution(rng, dimension, shape=None):
    """A domain and options, about the defaults."""
    degree = int(rng.choice([1, 1, 1, 2, 2, 3, 4] if dimension < 3 else [1, 1, 2, 3]))
    nodes = {1: 128, 2: 32, 3: 10}[dimension] * rng.choice([0.5, 0.75, 1, 1, 1.25])
    options = {"degree": degree}
    if rng.random() < 0.25:
        options["steps"] = int(rng.choice([4, 8, 12]))
    if shape is None and rng.random() < 0.35:
        make, is_cut = _own_mesh(rng, dimension, max(round(nodes / degree), 2))
        if is_cut and degree > 1:
            make = _own_mesh(rng, dimension, max(round(nodes / degree / 2.5), 2))[0]
        return make, options
    return shape or BOXES[dimension], options | {"h": (1.7 if shape else 1) * degree / nodes}


def _translation(rng):
    d = int(rng.choice([1, 2, 2, 2, 2, 3]))
    round_shape = {2: "disk", 3: "ball"}.get(d) if rng.random() < 0.25 else None
    domain, options = _resolution(rng, d, round_shape)
    outline = rng.choice(["smooth", "narrow", "rough"])
    radius = rng.uniform(0.04, 0.12) if outline == "narrow" else rng.uniform(0.15, 0.3)
    start, end = rng.uniform(radius, 1 - radius, (2, d, 1))
    if rng.random() < 0.25:
        end = start + rng.uniform(0.02, 0.2) * (end - start)
    start, end = (c - 0.5 * bool(round_shape) for c in (start, end))
    power = 0 if outline == "rough" else int(rng.integers(1, 5))
    mass = radius**d * pi ** (d / 2) * gamma(power + 1) / gamma(power + 1 + d / 2)

    def bump(centre):
        def density(x):
            height = 1 - ((x[:d] - centre) ** 2).sum(axis=0) / radius**2
            return (height > 0) * np.abs(height) ** power / mass

        return density

    p = float(rng.choice([2, 2, 2, 1, 1.5, 3]))
    cost = np.linalg.norm(end - start) ** p
    return Draw(
        f"{outline} {d}D",
        domain,
        (bump(start), bump(end)),
        cost,
        options | {"p": p, "alpha": 0, "normalize": True},
    )


def _image(rng):
    size, (domain, options) = int(rng.choice([32, 64, 128])), _resolution(rng, 2)
    blocks = int(rng.choice([2, 4, 8, 16]))
    patch = (
        (rng.random((blocks, blocks)) ** rng.choice([1, 4]))
        .repeat(size // 2 // blocks, 0)
        .repeat(size // 2 // blocks, 1)
    )
    shift = rng.integers(1, max(size // rng.choice([3, 12]), 2), 2)
    first = np.roll(np.pad(patch, (0, size // 2)), size // 16, (0, 1))
    return Draw(
        "image",
        domain,
        (first, np.roll(first, shift, (0, 1))),
        (shift @ shift) / size**2,
        options | {"alpha": 0, "normalize": True},
    )


def _affine(rng):
    domain, options = _resolution(rng, 2)
    a0, turn = np.diag(rng.uniform(0.1, 0.2, 2)), rng.uniform(-0.3, 0.3)
    a1 = (np.diag(rng.uniform(0.6, 1.3, 2)) + turn * (1 - np.eye(2))) @ a0
    case = Affine(rng.uniform(0.2, 0.8, 2), a0, rng.uniform(0.3, 0.7, 2), a1)
    return Draw(
        "affine", domain, (case.mu0, case.mu1), case.cost, options | {"alpha": 0, "normalize": True}
    )


def profile(rng):
    centres, widths, heights = rng.random(3), rng.uniform(0.03, 0.25, 3), rng.random(3) + 0.1
    floor, stepped = rng.choice([0, 0.05, 0.5]), rng.random() < 0.35

    def density(x):
        away = np.abs(x[:, None] - centres) / widths
        return floor + (away < 1 if stepped else np.exp(-(away**2))) @ heights

    return density


def _quantiles(rng):
    d = int(rng.choice([1, 1, 2]))
    p = float(rng.choice([1, 1.5, 2, 3, 4])) if d == 1 else 2.0
    domain, options = _resolution(rng, d)
    pairs = [(profile(rng), profile(rng)) for _ in range(d)]
    densities = [
        lambda x, k=k: np.prod([pair[k](y) for pair, y in zip(pairs, x, strict=False)], axis=0)
        for k in (0, 1)
    ]
    cost = sum(Quantiles(*pair).cost(p) for pair in pairs)
    return Draw(
        f"quantiles {d}D",
        domain,
        tuple(densities),
        cost,
        options | {"p": p, "alpha": 0, "normalize": True},
    )


def _with_source(rng):
    d = int(rng.choice([1, 1, 2, 2, 2]))
    on_disk = d == 2 and rng.random() < 0.35
    domain, options = _resolution(rng, d, "disk" if on_disk else None)
    waves, (a, b), level = rng.integers(1, 3, 2), rng.uniform(-1, 1, 2), rng.uniform(-0.03, 0.1)
    centre, sharpness = rng.random((d, 1)), rng.choice([4, 10, 60])

    def phi0(x):
        if on_disk:
            return level + (1 - x[0] ** 2 - x[1] ** 2) ** 2 * (a * x[0] + b * x[1]) / 20
        wave = np.cos(waves[0] * pi * x[0]) * (a + b * np.cos(waves[1] * pi * x[-1]) / 2 * (d - 1))
        return level + wave / (20 * waves.max() ** 2)

    def mu0(x):
        return 1 + 2 * np.exp(-sharpness * ((x[:d] - centre) ** 2).sum(axis=0))

    case = Exact(
        "disk" if on_disk else BOXES[d], d, 2, float(rng.choice([1, 4, 10])), phi0, mu0, 0.0
    )
    return Draw(
        f"source {d}D",
        domain,
        (case.mu0, case.mu1),
        case.dual_cost(),
        options | {"alpha": case.alpha},
    )


FAMILIES = [_translation] * 3 + [_quantiles] * 3 + [_image, _affine, _with_source, _with_source]


def draw(seed, number):
    return FAMILIES[number % len(FAMILIES)](np.random.default_rng([seed, number]))
