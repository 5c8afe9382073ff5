"""Random problems with known paths, from a seed. Half are rough or of the other models."""

from dataclasses import replace
from functools import cache

import numpy as np
from numpy import cos, exp, pi
from scipy.signal import savgol_filter

from tests.exact import Affine
from tests.known_paths import KnownPath, additive, congested, product, proportional
from tests.paths import Quantiles, path_distance, scattered


def _bumps(rng, rough):
    count, floor = rng.integers(1, 3), rng.choice([0, 0, 0.02, 0.3])
    centres, widths = rng.uniform(0.22, 0.78, count), rng.uniform(0.08, 0.2, count)

    def density(x):
        u = (x[:, None] - centres) / widths
        return floor + (np.abs(u) < 1 if rough else exp(-2 * u**2)).sum(axis=1)

    return density


def _quantiles(rng, rough):
    dimension = rng.choice([1, 2, 2])
    lines = [Quantiles(_bumps(rng, rough), _bumps(rng, rough)).density for _ in range(dimension)]
    p = rng.choice([1.5, 2, 3]) if dimension == 1 else 2
    return product(*lines, normalize=True, p=p)


def _affine(rng, rough):
    first, twist = np.diag(rng.uniform(0.13, 0.2, 2)), rng.uniform(-0.25, 0.25)
    strain = np.diag(rng.uniform(0.7, 1.3, 2)) + twist * (1 - np.eye(2))
    case = Affine(rng.uniform(0.25, 0.5, 2), first, rng.uniform(0.35, 0.68, 2), strain @ first)

    def ellipse(x, t):
        return (case.density(x, t) > 0) / (pi * np.linalg.det((1 - t) * case.a0 + t * case.a1))

    return KnownPath(2, ellipse if rough else case.density, {"normalize": True})


def _with_a_source(rng, rough, source):
    dimension = rng.choice([1, 2, 2])
    radial, alpha = dimension == 2 and rng.random() < 0.6, rng.uniform(1, 8)
    level, size = rng.uniform(0.0, 0.08), rng.choice([-1, 1]) * rng.uniform(0.3, 0.7)
    bumps, floor = _bumps(rng, rough), 0 if source == "proportional" else 0.6

    def phi0(x):
        if radial:
            return level + size / 40 * np.where(x.real < 0.5, 1 - 4 * x**2, 0) ** 3
        return level + size * cos(pi * x) / pi**2

    def mu0(x):
        return floor + 2 * bumps(x * (1 + radial))

    if source == "proportional":
        return proportional(phi0, mu0, alpha, dimension, radial)
    return additive(source, phi0, mu0, alpha, dimension, radial)


def _congested(rng):
    dimension = rng.choice([1, 2])
    first, last = ((rng.uniform(0.36, 0.64, dimension), rng.uniform(0.15, 0.25)) for _ in range(2))
    return congested(first, last, rng.uniform(0.5, 4) * 1e-3 * (3 - dimension) ** 2)


def _from_a_fine_solve(rng, rough, **options):
    """Against the multiplier of a solve that is far finer, on a line, where no curve is traced."""
    first, last, factor = _bumps(rng, rough), _bumps(rng, rough), rng.uniform(0.5, 2)
    line = KnownPath(1, None, options, (lambda x: first(x[0]), lambda x: factor * last(x[0])))

    @cache
    def fine():
        return line.solve(h=1 / 1024, steps=128, tol=1e-6)._discrete

    def density(x, t):
        places, order = fine().space.points[:, 0], np.argsort(fine().space.points[:, 0])
        return np.interp(x[0], places[order], savgol_filter(fine().multiplier(t)[order], 31, 4))

    return replace(line, density=density, dimension=rng.choice([1, 2]))


KINDS = {
    "smooth quantiles": lambda rng: _quantiles(rng, False),
    "rough quantiles": lambda rng: _quantiles(rng, True),
    "smooth affine": lambda rng: _affine(rng, False),
    "rough affine": lambda rng: _affine(rng, True),
    "smooth uniform": lambda rng: _with_a_source(rng, False, "uniform"),
    "rough uniform": lambda rng: _with_a_source(rng, True, "uniform"),
    "births and deaths": lambda rng: _from_a_fine_solve(rng, False, alpha=10 ** rng.uniform(0, 2)),
    "local": lambda rng: _with_a_source(rng, rng.random() < 0.5, "local"),
    "local, far": lambda rng: _from_a_fine_solve(rng, False, alpha=20, source="local"),
    "proportional": lambda rng: _with_a_source(rng, rng.random() < 0.5, "proportional"),
    "proportional, far": lambda rng: _from_a_fine_solve(
        rng, False, alpha=60, source="proportional"
    ),
    "congestion": _congested,
    "congestion, far": lambda rng: _from_a_fine_solve(rng, False, alpha=1, congestion=0.02),
}
_SMOOTH = ["smooth quantiles", "smooth affine", "smooth uniform", "births and deaths"]
_OTHERS = [name for name in KINDS if name not in _SMOOTH]


def draw(seed):
    """The kind of a problem, the problem, and a resolution for it."""
    rng, names = np.random.default_rng(seed), _OTHERS if seed % 2 else _SMOOTH
    case = KINDS[name := names[seed // 2 % len(names)]](rng)
    degree, coarseness = rng.choice([1, 1, 2]), rng.choice([0.7, 1, 1, 1.5])
    h = degree * coarseness / (128 if case.dimension == 1 else 32)
    return name, case, {"degree": int(degree), "h": float(h)}


def true_and_estimated(seed):
    """A drawn problem's kind, its path's largest error at three times, and `path_error`."""
    name, case, resolution = draw(seed)
    s, x = case.solve(**resolution), scattered(case.dimension, 2**15)
    return name, max(path_distance(s, case.density, x, t) for t in (0.2, 0.5, 0.75)), s.path_error
