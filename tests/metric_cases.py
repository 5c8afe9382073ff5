"""Problems with a metric whose answers are known without the solver. All have α = 0 and mass 1."""

from dataclasses import dataclass, field

import numpy as np
from scipy.integrate import cumulative_trapezoid

import feuot
from tests.paths import Quantiles, grid, path_distance


def bump(x, centre, radius):
    """(1 − r²)³, of mass 1 in the plane."""
    square = ((x[0] - centre[0]) ** 2 + (x[1] - centre[1]) ** 2) / radius**2
    return 4 / (np.pi * radius**2) * np.maximum(1 - square, 0) ** 3


@dataclass
class MetricCase:
    """`density(x, t)` is the path, or at least its ends; `doubt` is the error of `cost`."""

    mesh: str
    metric: object
    density: object
    cost: float
    doubt: float = 0.0
    options: dict = field(default_factory=dict)

    def solve(self, **options):
        ends = (lambda x, t=t: self.density(x, t) for t in (0, 1))
        options = {"alpha": 0, "normalize": True, "metric": self.metric} | self.options | options
        return feuot.solve(self.mesh, *ends, **options)


def rotated(first, second, angle):
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    return turn @ np.diag([first, second]) @ turn.T


def translation(matrix, start=(0.27, 0.3), shift=(0.45, 0.35), p=2):
    """In a constant metric, a translation by d costs (d·A d)^(p/2)."""
    start, shift = np.array(start), np.array(shift)
    cost = (shift @ matrix @ shift) ** (p / 2)
    return MetricCase(
        "square", matrix, lambda x, t: bump(x, start + t * shift, 0.22), cost, 0, {"p": p}
    )


def conformal(p=2):
    """With the metric |F′|², the problem is the plain one on the image under F = exp."""
    start, shift = np.array([1.4, 0.45]), np.array([0.45, 0.75])

    def density(x, t):
        image = np.exp(x[0] + 1j * x[1])
        return bump([image.real, image.imag], start + t * shift, 0.25) * np.abs(image) ** 2

    return MetricCase("square", "exp(2*x)", density, 0.765 ** (p / 2), 0, {"p": p})


def on_a_line(metric, p=2):
    """The quantiles of the arc length s = ∫ √A move evenly."""
    x = np.linspace(0, 1, 400_001)
    arc = cumulative_trapezoid(np.sqrt(metric(x)), x, initial=0)
    ends = [lambda x, c=c: np.maximum(1 - ((x - c) / 0.2) ** 2, 0) ** 3 for c in (0.25, 0.72)]
    places = Quantiles(*ends).ends
    arcs = [np.interp(each, x, arc) for each in places]

    def density(points, t):
        if t in (0, 1):
            return ends[t](points[0]) * 35 / (32 * 0.2)
        now = np.interp((1 - t) * arcs[0] + t * arcs[1], arc, x)
        below, above = (
            np.interp(points[0] + d, now, np.linspace(0, 1, len(now))) for d in (-1e-4, 1e-4)
        )
        return (above - below) / 2e-4

    cost = np.mean(np.abs(arcs[1] - arcs[0]) ** p)
    return MetricCase("interval", lambda x: metric(x[0]), density, cost, 1e-6, {"p": p})


def refracted_lengths(starts, ends, slowness):
    """By Fermat's principle, between points on either side of x = 0, whose slowness is given."""
    (a, b), (c, d) = starts.T[:, :, None], ends.T[:, None, :]
    low, high = np.minimum(b, d), np.maximum(b, d)
    for _ in range(40):
        y = (low + high) / 2
        slope = slowness[0] * (y - b) / np.hypot(a, y - b) + slowness[1] * (y - d) / np.hypot(
            c, y - d
        )
        low, high = np.where(slope < 0, y, low), np.where(slope < 0, high, y)
    return slowness[0] * np.hypot(a, y - b) + slowness[1] * np.hypot(c, y - d)


LAYER_ENDS = (0.24, 0.27), (0.78, 0.72)
LAYER_COSTS = {(4, 0): 1.06362, (4, 0.3): 1.11220, (100, 0): 11.2192, (100, 0.3): 14.2103}
"""By contrast and tilt: POT's cost, from `python -m benchmarks layers`."""


def layers(contrast, tilt):
    """Two layers, which meet on a line through the centre that leans by `tilt`."""
    metric = f"1 + {contrast - 1} * ((x - 0.5) * cos({tilt}) + (y - 0.5) * sin({tilt}) > 0)"
    cost = LAYER_COSTS.get((contrast, tilt))
    return MetricCase("square", metric, lambda x, t: bump(x, LAYER_ENDS[t], 0.18), cost, 1e-4)


EXACT = {
    "matrix": lambda: (translation(np.array([[2, 0.6], [0.6, 1]])), {"h": 1 / 28}),
    "conformal": lambda: (conformal(), {"h": 1 / 36}),
    "line": lambda: (on_a_line(lambda x: (1 + 2 * x + np.sin(7 * x) / 2) ** 2), {}),
}
"""The cases with a known path, and a resolution for each."""


def exact_errors(name):
    """The relative errors of the cost and of the path at degree 2."""
    case, options = EXACT[name]()
    s = case.solve(degree=2, steps=48, **options)
    points = grid(s.mesh.geometry.dim)
    return s.cost / case.cost - 1, max(
        path_distance(s, case.density, points, t) for t in (0.3, 0.5)
    )


def beam(contrast, tilt=0.0, angle=0.6):
    """A bump crosses from a cheap layer into a dear one along parallel rays, by Snell's law.

    The rays' length u is 1-Lipschitz in the metric, and grows alike for all mass. So no plan is
    cheaper. The interface passes through the centre, and its normal leans by `tilt`.
    """
    slowness = np.array([1, contrast**0.5])
    angles = np.arcsin(np.sin(angle) / slowness)
    turn = np.array([[np.cos(tilt), -np.sin(tilt)], [np.sin(tilt), np.cos(tilt)]])
    length = 0.33 + 0.25 * slowness[1]

    def density(x, t):
        across, along = turn.T @ (x[:2] - 0.5)
        n, own = (each[(across > 0).astype(int)] for each in (slowness, angles))
        crossing = along - across * np.tan(own)
        before = (n * across / np.cos(own) - t * length) * np.cos(angle)
        start = [before, crossing + before * np.tan(angle)]
        centre = -0.33 * np.cos(angle), -0.33 * np.sin(angle)
        return bump(start, centre, 0.2) * n * np.cos(angle) / np.cos(own)

    return MetricCase("square", layers(contrast, tilt).metric, density, length**2)


BUMPS = "exp(-30*((x - 0.25)^2 + (y - 0.3)^2))", "1.3*exp(-30*((x - 0.75)^2 + (y - 0.7)^2))"
MEDIA = {
    "pores": 1 + 99.0 * (np.random.default_rng(0).random((40, 40)) > 0.6),
    "chequers": "1 + 99*((floor(4*x) + floor(4*y)) % 2)",
    "inclusion": "1 + 99*((x - 0.5)^2 + (y - 0.5)^2 < 0.04)",
    "channel": "100 - 99*(abs(y - x) < 0.05)",
    "wall": "1 + 99*(abs(x - 0.5) < 0.05)",
    "slope": "100^x",
}
"""Metrics of contrast 100 on the square, for the `BUMPS`. Their costs are not known."""
