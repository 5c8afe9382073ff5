"""Exact paths from quantile functions, and the L1 distance of a solution from a path."""

import numpy as np
from scipy.stats import qmc

LEVELS = np.linspace(0, 1, 200_001)


def grid(dimension, count=None):
    """Midpoints of a fine grid on the unit box, of shape (n, dimension)."""
    count = count or {1: 2000, 2: 128, 3: 24}[dimension]
    return (np.indices((count,) * dimension).reshape(dimension, -1).T + 0.5) / count


def scattered(dimension, count=2**16):
    """Halton's points in the unit box. Unlike a grid, they measure edges along the axes fairly."""
    return qmc.Halton(dimension, seed=0).random(count)


def path_distance(s, density, points, t):
    """Over the mass, on those of the points that lie in the mesh."""
    found = s.density(t, at=points)
    inside = np.isfinite(found)
    exact = density(points[inside].T, t)
    return np.abs(found[inside] - exact).sum() / exact.sum()


class Quantiles:
    """Classical transport on [0, length] between two densities, each scaled to mass 1."""

    def __init__(self, first, second, length=1.0):
        x = np.linspace(0, length, 400_001)
        sums = [np.append(0, np.cumsum(f((x[1:] + x[:-1]) / 2))) for f in (first, second)]
        levels = (LEVELS[1:] + LEVELS[:-1]) / 2
        self.ends = [np.interp(levels, each / each[-1], x) for each in sums]

    def cost(self, p):
        return np.mean(np.abs(self.ends[1] - self.ends[0]) ** p)

    def density(self, x, t):
        places = (1 - t) * self.ends[0] + t * self.ends[1]
        below, above = (
            np.interp(x + d, places, np.linspace(0, 1, len(places))) for d in (-1e-4, 1e-4)
        )
        return (above - below) / 2e-4


def polar_angle(x):
    return np.arccos(np.clip(x[2] / np.linalg.norm(x, axis=0), -1, 1))


class Rings:
    """On the unit sphere, a ring that moves from north to south: mass follows meridians."""

    def __init__(self):
        self.profiles = (
            lambda a: np.exp(-(((a - 0.7) / 0.25) ** 2)),
            lambda a: np.exp(-(((a - 2.0) / 0.3) ** 2)),
        )
        self.mu0, self.mu1 = (lambda x, f=f: f(polar_angle(x)) for f in self.profiles)
        self.quantiles = Quantiles(*(lambda a, f=f: f(a) * np.sin(a) for f in self.profiles), np.pi)

    def density(self, x, t):
        angle = np.clip(polar_angle(x), 0.02, 3.1)
        return self.quantiles.density(angle, t) / (2 * np.pi * np.sin(angle))
