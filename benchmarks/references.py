"""The numbers that tests/test_demos.py expects, from solvers that share no code with feuot's.

Only the demos' formulas are read with feuot's parser. Each value comes from two grids, to show how
far it can be trusted.
"""

import runpy
from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.path import Path as Outline

from benchmarks import finite_volumes
from benchmarks.timing import header, row
from feuot.cli.demo import scripts
from feuot.data.formulas import parse_formula

type Domain = Callable[[np.ndarray], np.ndarray]


def _voxels(low: list[float], high: list[float], h: float, *formulas: str) -> list[np.ndarray]:
    """The centres, of shape (d, ...), and each formula's means."""
    d, counts = len(low), np.round(np.subtract(high, low) / h).astype(int)
    centres = np.indices(counts) * h + np.reshape(low, (d,) + (1,) * d) + h / 2
    parts = 10 if d == 2 else 3
    offsets = ((np.indices((parts,) * d).reshape(d, -1) + 0.5) / parts - 0.5) * h
    points = (centres[..., None] + offsets.reshape((d,) + (1,) * d + (-1,))).reshape(d, -1)
    points = np.vstack([points, np.zeros((3 - d, points.shape[1]))])
    return [
        centres,
        *(parse_formula(f)(points).reshape(*counts, -1).mean(axis=-1) for f in formulas),
    ]


def _within(corners: np.ndarray) -> Domain:
    return lambda x: Outline(corners).contains_points(x.reshape(2, -1).T).reshape(x.shape[1:])


def _round(x: np.ndarray) -> np.ndarray:
    return (x**2).sum(axis=0) < 1


def _dynamic(
    domain: Domain, box: tuple, pair: tuple[str, str], alpha: float, h: float, **options: float
) -> float:
    centres, mu0, mu1 = _voxels(*box, h, *pair)
    return finite_volumes.solve(domain(centres), h, mu0, mu1, alpha, **options)[0]


def _obstacle(pair: tuple[str, str], h: float) -> float:
    centres, *densities = _voxels([-1, -0.6], [1, 0.6], h, *pair)
    inside = ~_round(centres / 0.3)
    normalized = (each / (each[inside].sum() * h**2) for each in densities)
    return finite_volumes.solve(inside, h, *normalized, 0.1)[0]


def _flux(pair: tuple[str, str], h: float) -> float:
    """On a convex domain, the least flux is the earth mover's distance."""
    import ot

    centres, mu0, mu1 = _voxels([0, 0], [1, 1], h, *pair)
    points, excess = centres.reshape(2, -1).T, (mu0 - mu1 - (mu0 - mu1).mean()).ravel() * h**2
    lengths = ot.dist(points[excess > 0], points[excess < 0], "euclidean")
    return float(ot.emd2(excess[excess > 0], -excess[excess < 0], lengths, numItermax=10**8))


def _static(pair: tuple[str, str], alpha: float, h: float) -> float:
    """Wasserstein-Fisher-Rao between point masses: each side in turn splits its masses best."""
    centres, *densities = _voxels([0, 0], [1, 1], h, *pair)
    (a, b), points = (each.ravel() * h**2 for each in densities), centres.reshape(2, -1).T
    angles = alpha**0.5 / 2 * np.linalg.norm(points[:, None] - points, axis=2)
    kernel = np.cos(np.minimum(angles, np.pi / 2)) ** 2
    sent = np.ones_like(kernel)
    for _ in range(1500):
        received = sent * kernel * (b / (sent * kernel).sum(axis=0)) + 1e-100
        sent = received * kernel * (a / (received * kernel).sum(axis=1))[:, None] + 1e-100
    return float(4 / alpha * (a.sum() + b.sum() - 2 * np.sqrt(sent * received * kernel).sum()))


def demos() -> None:
    """Costs."""
    demo = {name: runpy.run_path(str(path)) for name, path in scripts().items()}
    pair = {name: (each.get("MU0"), each.get("MU1")) for name, each in demo.items()}
    pair["experiment4"] = demo["experiment4"]["CAT"], demo["experiment4"]["FISH"]
    square = partial(_dynamic, lambda x: x[0] > 0, ([0, 0], [1, 1]))
    crowd = partial(
        _dynamic, _within(demo["crowd"]["ROOMS"]), ([-1, -0.6], [1, 0.6]), pair["crowd"]
    )
    tasks = {
        "disk": (partial(_dynamic, _round, ([-1, -1], [1, 1]), pair["disk"], 10), 40),
        "ball": (partial(_dynamic, _round, ([-1] * 3, [1] * 3), pair["ball"], 100, steps=12), 12),
        "experiment4": (partial(square, pair["experiment4"], 10), 80),
        "uw1": (partial(_flux, pair["experiment3"]), 64),
        "uw1, silhouettes": (partial(_flux, pair["experiment4"]), 64),
        "sources, local": (partial(square, pair["experiment3"], 100, local=True), 64),
        "sources, proportional": (partial(_static, pair["experiment3"], 100), 32),
        "crowd, free": (partial(crowd, demo["crowd"]["ALPHA"]), 40),
        "crowd, congested": (
            partial(crowd, demo["crowd"]["ALPHA"], congestion=demo["crowd"]["CONGESTION"]),
            40,
        ),
    }
    ring, cross, _ = demo["barycenters"]["SHAPES"].values()
    tasks["ring to cross"] = partial(square, (ring, cross), demo["barycenters"]["ALPHA"]), 80
    outline, box = demo["shapes"]["outline"], ([-1.6, -1.6], [1.6, 1.6])
    borders = {
        "disk": (200,),
        "hexagon": (6,),
        "square": (4,),
        "ellipse": (200, 1.4),
        "triangle": (3,),
    }
    for name, border in borders.items():
        tasks[f"shapes, {name}"] = (
            partial(_dynamic, _within(outline(*border)), box, pair["shapes"], 10),
            40,
        )
    normal, line = demo["experiment2"]["normal"], partial(_dynamic, lambda x: x[0] > 0, ([0], [1]))
    unbalanced = f"{normal(0)} + {normal(1 / 3)}", normal(2 / 3)
    tasks["experiment2, α = 0.1"] = partial(line, unbalanced, 0.1, steps=96, iterations=5000), 256
    tasks["obstacle"] = partial(_obstacle, pair["obstacle"]), 50
    header("demo", "h", "cost", "with twice that h")
    for name, (task, cells) in tasks.items():
        row(name, f"1/{cells}", *(f"{task(k / cells):.4g}" for k in (1, 2)))
    centres, *densities = _voxels([0, 0], [1, 1], 1 / 48, *pair["experiment3"])
    cost, source = finite_volumes.solve(centres[0] > 0, 1 / 48, *densities, 100, steps=48)
    crossing = np.interp(0, -source, (np.arange(48) + 0.5) / 48)
    print(f"\nExperiment 3 costs {cost:.4g}, and f changes sign at t = {crossing:.3f}.")
    centres, *densities = _voxels([0], [1], 1 / 256, normal(1 / 3), normal(2 / 3))
    source = finite_volumes.solve(centres[0] > 0, 1 / 256, *densities, 100, steps=96)[1]
    print(f"Experiment 1 has f = {source[0]:.2f} on the first of 96 slices.")
