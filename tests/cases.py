"""The paper's experiments with their converged costs, and cases that are hard to iterate on."""

from math import erf, pi, sqrt

import numpy as np


def gaussian(*centre, sigma=0.1):
    """The formula of a Gaussian of mass 1 on the unit interval or square."""
    mass, scale = 1.0, sigma * sqrt(2)
    for c in centre:
        mass *= sigma * sqrt(pi / 2) * (erf((1 - c) / scale) + erf(c / scale))
    square = " + ".join(f"({axis} - {c!r})^2" for axis, c in zip("xy", centre, strict=False))
    return f"exp(-({square}) / {scale**2!r}) / {mass!r}"


TWO_BUMPS = f"{gaussian(0)} + {gaussian(1 / 3)}"
EXPERIMENT_3 = (f"{gaussian(0.3, 0.3)} + {gaussian(0.7, 0.3)}", gaussian(0.7, 0.7))
EXPERIMENT_3_COST = 0.29699
SHIFT = (gaussian(0.3, 0.3), gaussian(0.7, 0.7))
SHIFT_COST = 0.3185959

# (mu0, mu1, alpha, cost) on the interval.
PAPER_1D = [
    (gaussian(1 / 3), gaussian(2 / 3), 0, 0.1109075),
    (gaussian(1 / 3), gaussian(2 / 3), 1, 0.110772),
    (gaussian(1 / 3), gaussian(2 / 3), 100, 0.104753),
    (f"({TWO_BUMPS}) / 2", gaussian(2 / 3), 0, 0.2151307),
    (f"({TWO_BUMPS}) / 2", gaussian(2 / 3), 10, 0.21206),
    (f"({TWO_BUMPS}) / 2", gaussian(2 / 3), 100, 0.194252),
    (TWO_BUMPS, gaussian(2 / 3), 10, 0.50448),
    (TWO_BUMPS, gaussian(2 / 3), 100, 0.349108),
]

# (mu0, mu1, alpha) on the square.
HARD = {
    "experiment 3, alpha 1": (*EXPERIMENT_3, 1),
    "experiment 3, alpha 100": (*EXPERIMENT_3, 100),
    "experiment 3, alpha 1e4": (*EXPERIMENT_3, 1e4),
    "indicators": (
        "(x - 0.3)^2 + (y - 0.3)^2 < 0.04",
        "0.5 * (abs(x - 0.7) < 0.15) * (abs(y - 0.7) < 0.15)",
        1,
    ),
    "narrow Gaussians": (gaussian(0.3, 0.3, sigma=0.04), gaussian(0.7, 0.7, sigma=0.04), 10),
    "zero to a bump": (0, "max(0, 1 - ((x - 0.6)^2 + (y - 0.5)^2) / 0.09)^2", 100),
}


def bump(*centre, radius):
    """The formula of (1 − |x − c|²/R²)², of mass 1 on the line or in the plane."""
    square = " + ".join(f"({axis} - {c!r})^2" for axis, c in zip("xy", centre, strict=False))
    mass = 16 * radius / 15 if len(centre) == 1 else pi * radius**2 / 3
    return f"max(0, 1 - ({square}) / {radius**2!r})^2 / {mass!r}"


def contrast(heavy):
    """A light bump that moves by 0.4 beside a heavy one at rest, on the interval; it costs 0.16."""
    return [f"{heavy!r}*{bump(0.1, radius=0.08)} + {bump(c, radius=0.15)}" for c in (0.4, 0.8)]


LIGHT = [
    f"{bump(a, radius=0.1)} + 1e-7*{bump(b, radius=0.1)}" for a, b in ((0.15, 0.45), (0.16, 0.85))
]
DISK = ("3*exp(-30*((x + 0.3)^2 + y^2))", "exp(-20*((x - 0.2)^2 + (y - 0.3)^2))")
METRES = ("rectangle:1e4,1e4", bump(3e3, 3e3, radius=2e3), bump(7e3, 6e3, radius=2e3))
POLES = ("exp(-8*(x^2 + y^2 + (z - 1)^2))", "exp(-8*(x^2 + y^2 + (z + 1)^2))")
ON_SLIVERS = [
    ("1 + y", "2 - x"),
    ("3*exp(-30*((x - 0.3)^2 + (y - 0.3)^2))", "exp(-20*((x - 0.7)^2 + (y - 0.6)^2))"),
]


def pair(*shape):
    """Two noisy arrays of this shape."""
    x = (np.indices(shape) + 0.5) / max(shape)
    noise = np.random.default_rng(1).random((2, *shape))
    return 0.2 * noise[0] + np.exp(-20 * ((x - 0.3) ** 2).sum(axis=0)), 0.3 + 0.2 * noise[1] + x[0]


DOT = ("square", bump(0.4, 0.5, radius=0.01), bump(0.41, 0.5, radius=0.01))
NUDGE = ("square", *(f"({a} < x < {a + 0.4})*(0.3 < y < 0.7)" for a in (0.21, 0.21001)))
