"""Problems whose paths are known without the solver: rough ones, and those of the other models."""

from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np
from numpy import cos, pi
from scipy import ndimage
from scipy.integrate import solve_bvp

import feuot
from tests.exact import gauss
from tests.paths import Quantiles, grid


@dataclass(frozen=True)
class KnownPath:
    """`density(x, t)` takes points of shape (dimension, n)."""

    dimension: int
    density: object
    options: dict = field(default_factory=dict)
    data: tuple = ()

    def solve(self, **options):
        data = self.data or [partial(self.density, t=t) for t in (0.0, 1.0)]
        shape = ["interval", "square", "cube"][self.dimension - 1]
        return feuot.solve(shape, *data, **({"alpha": 0} | self.options | options))


def slabs(*moves):
    """On a line, slabs (low, high, shift) of one density, with mass 1 together, that translate."""
    height = 1 / sum(high - low for low, high, _ in moves)
    return lambda x, t: height * sum((x - low - t * by) % 1 < high - low for low, high, by in moves)


def product(*lines, **options):
    """Classical transport between products is the product of the paths along the axes."""

    def density(x, t):
        return np.prod([line(x[axis], t) for axis, line in enumerate(lines)], axis=0)

    return KnownPath(len(lines), density, options)


def stripes(centre, depth):
    wave = 64 * pi
    return lambda x: np.exp(-50 * (x - centre) ** 2) * (1 + depth * cos(wave * (x - centre)))


def fringes():
    """Images whose stripes, 8 pixels apart, move by a part of their period."""
    lines = stripes(0.35, 0.9), stripes(0.65, -0.9)
    x = (np.arange(256) + 0.5) / 256
    across = np.exp(-((x - 0.5) ** 2) / (2 * 0.12**2))

    def pixelated(values):
        return lambda at: values[np.minimum(at * 256, 255).astype(int)] / values.mean()

    along, steady = Quantiles(*(pixelated(line(x)) for line in lines)), pixelated(across)
    path = product(along.density, lambda y, _: steady(y), normalize=True)
    return replace(path, data=tuple(np.outer(line(x), across) for line in lines))


def _profile(phi0, radial):
    """Points along a line or a radius, with Φ0 and its slope there."""
    x = np.linspace(1e-9, 1, 40_001) * (0.75 if radial else 1)
    return x, phi0(x), phi0(x + 1e-30j).imag * 1e30


def _carried(x, state, dimension, radial, **options):
    """`state(t)` gives where the points x are, and their mass for a unit of volume at t = 0.

    The path depends on the first coordinate alone, or on the distance from the square's centre.
    """

    @cache
    def table(t):
        places, mass = state(t)
        return places, mass / _volume(x, places, radial)

    def density(y, t):
        return np.interp(np.hypot(y[0] - 0.5, y[1] - 0.5) if radial else y[0], *table(t))

    return KnownPath(dimension, density, options)


def _volume(x, places, radial):
    return np.gradient(places, x, edge_order=2) * (places / x if radial else 1)


def proportional(phi0, mu0, alpha, dimension, radial=False):
    """With z = 1 + t (α Φ0 + i √α Φ0′) / 2, mass moves by 2 arg(z) / √α and grows by |z|²."""
    x, level, slope = _profile(phi0, radial)

    def state(t):
        z = 1 + t * (alpha * level + 1j * alpha**0.5 * slope) / 2
        return x + 2 * np.angle(z) / alpha**0.5, mu0(x) * np.abs(z) ** 2

    return _carried(x, state, dimension, radial, alpha=alpha, source="proportional")


def additive(source, phi0, mu0, alpha, dimension, radial=False):
    """Mass moves in lines, along which Φ = Φ0 + t Φ0′²/2. The source is α Φ, or its mean."""
    x, level, slope = _profile(phi0, radial)

    def rate(t):
        potential, volume = level + t * slope**2 / 2, _volume(x, x + t * slope, radial)
        if source == "uniform":  # Φ0 is constant beyond the radius ½
            varying = (potential - radial * level[-1]) * volume * (2 * pi * x if radial else 1)
            potential = np.trapezoid(varying, x) + radial * level[-1]
        return alpha * potential * volume

    def state(t):
        return x + t * slope, mu0(x) + t * sum(
            w * rate(t * s) for s, w in zip(*gauss(3), strict=True)
        )

    return _carried(x, state, dimension, radial, alpha=alpha, source=source)


def congested(first, last, congestion):
    """A paraboloid of mass 1 between two (centre, radius a), with a'' = −γ k / a^(d+1)."""
    centres, d = np.array([first[0], last[0]]), len(first[0])
    peak, times = [3 / 4, 2 / pi][d - 1], np.linspace(0, 1, 33)
    radius = solve_bvp(
        lambda _, a: np.array([a[1], -2 * congestion * peak / a[0] ** (d + 1)]),
        lambda start, end: [start[0] - first[1], end[0] - last[1]],
        times,
        np.array([first[1] + times * (last[1] - first[1]), 0 * times]),
        tol=1e-8,
    ).sol

    def density(x, t):
        a, centre = radius(t)[0], (1 - t) * centres[0] + t * centres[1]
        return peak / a**d * np.maximum(1 - ((x[:d].T - centre) ** 2).sum(axis=1) / a**2, 0)

    return KnownPath(d, density, {"congestion": congestion})


def texture():
    """A noisy image to twice itself: nothing moves, and the root of the density is linear."""
    image = np.random.default_rng(0).random((128, 128)) ** 3

    def density(x, t):
        return image[tuple(np.minimum(x[:2] * 128, 127).astype(int))] * (1 - t + t * 2**0.5) ** 2

    return KnownPath(2, density, {"alpha": 10, "source": "proportional"}, (image, 2 * image))


def two_disks(**options):
    """The tutorial's problem."""
    x, y = np.indices((64, 64)) / 64
    disks = np.hypot(x - 0.3, y - 0.3) < 0.15, np.hypot(x - 0.7, y - 0.6) < 0.2
    return feuot.solve("grid", *disks, alpha=1, **options)


def highest_background(s, count=256):
    """The largest density at t = ½ that is further than 0.04 from the disk. It is 0.10 at most."""
    density = s.density(0.5, at=grid(2, count)).reshape(count, count)
    regions = ndimage.label(density > 0.5)[0]
    disk = regions == np.bincount(regions[regions > 0]).argmax()
    return density[ndimage.distance_transform_edt(~disk) > 0.04 * count].max()


def share_in_the_gap(s, case, x):
    """The share of the mass at t = ½ that lies further than 0.02 from all of the true path's."""
    offsets = 0.02 * (np.indices((3, 3)).reshape(2, -1).T - 1)
    near = np.any([case.density((x + offset).T % 1, 0.5) > 0 for offset in offsets], axis=0)
    density = s.density(0.5, at=x)
    return density[~near].sum() / density.sum()


# On the circle, the share 31/102 of the slab [0.1, 0.4] goes up to [0.7, 1], and the rest down.
_CUT = 0.3 * 31 / 102
_HALVES = slabs((0.35, 0.5, -0.25), (0.5, 0.65, 0.25))
ROUGH = {
    "split": product(
        slabs((0, 0.125, -0.375), (0.125, 0.25, 0.375)),
        slabs((0.1, 0.4 - _CUT, _CUT - 0.4), (0.4 - _CUT, 0.4, _CUT + 0.3)),
        periodic="xy",
    ),
    "two": product(_HALVES, slabs((0.3, 0.7, 0))),
    "four": product(_HALVES, _HALVES),
    "cone": proportional(
        lambda x: 0.02 - cos(pi * x) / 12, lambda x: 1.0 * (abs(x - 0.35) < 0.1), 10, 1
    ),
    "texture": texture(),
    "fringes": fringes(),
}
