"""Optimal paths in closed form, built without the solver.

Choose Φ0 so that x + t v(x), with v = |∇Φ0|^(q−2) ∇Φ0, maps the domain onto itself, and a positive
μ0. With J_t = det(I + t ∇v), along the paths

    Φ = Φ0 + t |v|^p / p,    f = sign(Φ̄) |α Φ̄|^(q−1),    μ J_t = μ0 + ∫ f J_s ds,

which at t = 1 defines μ1. While μ stays positive, this is the optimum.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from numpy import cos, exp, pi, sin
from numpy.polynomial import chebyshev


def gauss(count):
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


@dataclass(frozen=True)
class Exact:
    shape: str
    dimension: int
    p: float
    alpha: float
    phi0: object
    mu0: object
    cost: float

    def velocity(self, x):
        """By complex steps, which are exact to rounding. Points have shape (dimension, n)."""
        nudges = 1e-30j * np.eye(self.dimension)[:, :, None]
        gradient = np.array([self.phi0(x + nudge).imag * 1e30 for nudge in nudges])
        size = np.maximum(np.linalg.norm(gradient, axis=0), 1e-300)
        return gradient * size ** (1 / (self.p - 1) - 1)

    def velocity_gradient(self, x):
        nudges = 1e-6 * np.eye(self.dimension)[:, :, None]
        columns = [(self.velocity(x + nudge) - self.velocity(x - nudge)) / 2e-6 for nudge in nudges]
        return np.transpose(columns, (2, 1, 0))

    def invariants(self, x):
        """The coefficients of J_t as a polynomial in t."""
        matrix = self.velocity_gradient(x)
        trace = np.trace(matrix, axis1=1, axis2=2)
        second = (trace**2 - np.einsum("nij,nji->n", matrix, matrix)) / 2
        third = np.linalg.det(matrix) if self.dimension == 3 else 0 * trace
        return np.array([1 + 0 * trace, trace, second, third])

    @cached_property
    def quadrature(self):
        points, weights = gauss({1: 400, 2: 96, 3: 24}[self.dimension])
        x = np.array(list(product(points, repeat=self.dimension))).T
        w = np.prod(list(product(weights, repeat=self.dimension)), axis=1)
        if self.shape == "disk":
            return x[0] * np.array([cos(2 * pi * x[1]), sin(2 * pi * x[1])]), 2 * pi * x[0] * w
        return x, w

    @cached_property
    def mean_potential(self):
        x, w = self.quadrature
        action = np.linalg.norm(self.velocity(x), axis=0) ** self.p / self.p
        first, second = (
            self.invariants(x) @ (w * part) / w.sum() for part in (self.phi0(x), action)
        )
        return np.polynomial.Polynomial(np.append(first, 0) + np.append(0, second))

    def source(self, t):
        drive = self.alpha * self.mean_potential(t)
        return np.sign(drive) * np.abs(drive) ** (1 / (self.p - 1))

    def density(self, y, t):
        y = y[: self.dimension]
        if self.dimension == 1:  # v has kinks at the ends, which central differences would straddle
            y = np.clip(y, 1e-5, 1 - 1e-5)
        x, before = y.copy(), 0.0
        for _ in range(60):
            miss = x + t * self.velocity(x) - y
            if (worst := np.abs(miss).max(initial=0)) < 1e-13:
                break
            if worst > before / 300:  # Newton's matrix is dear, and kept while it serves
                inverse = np.linalg.inv(np.eye(self.dimension) + t * self.velocity_gradient(x))
            x, before = x - np.einsum("nij,jn->in", inverse, miss), worst
        times, weights = gauss(12)
        powers, invariants = np.arange(4), self.invariants(x)
        made = t * (weights * self.source(t * times)) @ (t * times[:, None]) ** powers
        return (self.mu0(x) + made @ invariants) / (t**powers @ invariants)

    def dual_cost(self):
        """Kantorovich's value, with the integrals over μ1 pulled back along the paths."""
        (x, w), (times, weights) = self.quadrature, gauss(12)
        invariants, action = self.invariants(x), np.linalg.norm(self.velocity(x), axis=0) ** self.p
        made = (weights * self.source(times)) @ times[:, None] ** np.arange(4) @ invariants
        work = w @ (action * (self.mu0(x) + made) + self.p * self.phi0(x) * made)
        return (
            work - (self.p - 1) * w.sum() / self.alpha * weights @ abs(self.source(times)) ** self.p
        )

    @cached_property
    def _series(self):
        """μ1 on the cube as a Chebyshev series, to 1e-7, which is quicker to evaluate."""
        line = chebyshev.chebpts1(32)
        values = self.density((np.array(list(product(line, repeat=3))).T + 1) / 2, 1.0)
        inverse = np.linalg.inv(chebyshev.chebvander(line, 31))
        return np.einsum(
            "ai,bj,ck,ijk->abc", *[inverse] * 3, values.reshape([32] * 3), optimize=True
        )

    def mu1(self, y):
        if self.dimension < 3:
            return self.density(y, 1.0)
        values = []
        for part in np.array_split(y, 1 + y.shape[1] // 512, axis=1):  # those stay in the cache
            a, b, c = chebyshev.chebvander(2 * part - 1, 31).transpose(0, 2, 1)
            planes = (self._series.reshape(-1, 32) @ c).reshape(32, 32, -1)
            values.append((np.einsum("abn,bn->an", planes, b) * a).sum(axis=0))
        return np.concatenate(values)


def _wave(x):
    return cos(pi * x[0]) * (1 + cos(pi * x[1]) / 2)


EXACT = {
    "square": Exact(
        "square", 2, 2, 4,
        lambda x: 0.1 + _wave(x) / 30,
        lambda x: 1 + exp(-10 * ((x[0] - 0.6) ** 2 + (x[1] - 0.4) ** 2)),
        0.0498076180,
    ),
    "disk": Exact(
        "disk", 2, 2, 4,
        lambda x: 1 / 40 + (1 - x[0] ** 2 - x[1] ** 2) ** 2 * (x[0] + x[1] / 2) / 16,
        lambda x: 1 + exp(-4 * ((x[0] + 0.3) ** 2 + x[1] ** 2)),
        0.0132807533,
    ),
    "cube": Exact(
        "cube", 3, 2, 2,
        lambda x: -1 / 20 + cos(pi * x[0]) * (2 + cos(pi * x[1]) * cos(pi * x[2])) / 60,
        lambda x: 2 + x[0] * x[1] - x[2] / 2,
        0.0180223947,
    ),
    "interval_p3": Exact(
        "interval", 1, 3, 2,
        lambda x: 1 / 50 + (x[0] / 2 - sin(2 * pi * x[0]) / (4 * pi)) / 25,
        lambda x: 1 + x[0],
        0.0124414274,
    ),
    "square_p1.5": Exact(
        "square", 2, 1.5, 2,
        lambda x: 0.2 + _wave(x) / 12,
        lambda x: 1 + x[0] * x[1],
        0.04495235,
    ),
}  # fmt: skip


EXACT["carry"] = Exact(
    "square", 2, 2, 2,
    lambda x: 0.1 - (cos(pi * x[0]) + cos(pi * x[1])) / 14,
    lambda x: 0.1 + 4 * exp(-100 * ((x[0] - 0.35) ** 2 + (x[1] - 0.4) ** 2)),
    0.0353673335,
)  # fmt: skip


# Its paths cross both pairs of sides. `dual_cost` gives its cost.
TORUS = Exact(
    "square", 2, 2, 3,
    lambda x: 0.05 + sin(2 * pi * x[0]) * (2 + cos(2 * pi * x[1] + 1)) / 300
    + sin(2 * pi * x[1] - 0.5) / 300,
    lambda x: 1 + exp(cos(2 * pi * x[0] - 1) + sin(2 * pi * x[1])) / 3,
    np.nan,
)  # fmt: skip


@dataclass(frozen=True)
class Affine:
    """(1 − |A⁻¹(x − c)|²)³ of mass 1 on the square. If A1 A0⁻¹ is symmetric and positive, c and A
    change linearly along the classical path."""

    c0: np.ndarray
    a0: np.ndarray
    c1: np.ndarray
    a1: np.ndarray
    shape, dimension, p, alpha = "square", 2, 2, 0

    def density(self, x, t):
        c, a = (1 - t) * self.c0 + t * self.c1, (1 - t) * self.a0 + t * self.a1
        square = (np.linalg.solve(a, x[:2] - c[:, None]) ** 2).sum(axis=0)
        return np.maximum(1 - square, 0) ** 3 * 4 / (pi * np.linalg.det(a))

    def mu0(self, x):
        return self.density(x, 0.0)

    def mu1(self, x):
        return self.density(x, 1.0)

    def velocity(self, x):
        return self.c1[:, None] + self.a1 @ np.linalg.solve(self.a0, x - self.c0[:, None]) - x

    @property
    def cost(self):
        return ((self.c1 - self.c0) ** 2).sum() + ((self.a1 - self.a0) ** 2).sum() / 10


_NARROW = np.diag([0.15, 0.22])
AFFINE = {
    "bump": Affine(np.full(2, 0.27), 0.22 * np.eye(2), np.full(2, 0.73), 0.22 * np.eye(2)),
    "shear": Affine(
        np.array([0.25, 0.3]), _NARROW, np.array([0.68, 0.7]), [[1.5, 0.35], [0.35, 0.7]] @ _NARROW
    ),
}
