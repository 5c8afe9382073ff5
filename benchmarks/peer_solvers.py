"""Other solvers of classical transport on the square, each set up as its own users would.

Each takes two images, and yields its runs at ever finer resolutions. Two are optional:

- bfm: `pip install ./python` in a clone of https://github.com/Math-Jacobs/bfm.
- DOTs-SOCP: put a clone of https://github.com/chlhnu/DOTs-SOCP on the PYTHONPATH, and install
  numexpr, pandas, tomli, tqdm and trimesh.
"""

import logging
from collections.abc import Callable, Iterator
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from importlib.util import find_spec
from io import StringIO
from itertools import islice
from time import perf_counter
from typing import NamedTuple

import numpy as np
from scipy import fft

from benchmarks.timing import fastest


class Run(NamedTuple):
    """What a solver gave with some setting, and when."""

    setting: str
    cost: float
    seconds: float


type Stops = list[Run]
"""The runs at one resolution, from the earliest stopping point to the latest."""


def _masses(pixels: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The shares of a square image's mass in the boxes between these edges along both axes."""
    below = np.clip(len(pixels) * edges[:, None] - np.arange(len(pixels)), 0, 1)
    overlap = np.diff(below, axis=0)
    return overlap @ pixels @ overlap.T / pixels.sum()


def binned(pixels: np.ndarray, n: int) -> np.ndarray:
    """The image on n² pixels, with mean 1."""
    return n**2 * _masses(pixels, np.linspace(0, 1, n + 1))


def _back_and_forth(a: np.ndarray, b: np.ndarray) -> Iterator[float]:
    """The cost after each iteration of Jacobs and Léger's method, on bfm's two kernels."""
    import w2

    n, densities = len(a), (a, b)
    kernels, waves = w2.BFM(n, n, a), 2 * n**2 * (1 - np.cos(np.pi * np.arange(n) / n))
    laplacian = np.add.outer(waves, waves)
    laplacian[0, 0] = np.inf
    parabola = (((np.indices((n, n)) + 0.5) / n) ** 2).sum(axis=0) / 2
    potentials, pushed = [parabola.copy(), parabola.copy()], a.copy()
    step, dual = 4 / max(a.max(), b.max()), 0.0
    while True:
        for own, other in ((1, 0), (0, 1)):
            miss = pushed - densities[own]
            ascent = fft.idctn(fft.dctn(miss) / laplacian)
            potentials[own] += step * ascent
            kernels.ctransform(potentials[other], potentials[own])
            kernels.ctransform(potentials[own], potentials[other])
            kernels.pushforward(pushed, potentials[own], densities[own])
            value = sum(
                ((parabola - u) * mu).mean() for u, mu in zip(potentials, densities, strict=True)
            )
            gain, dual = (value - dual) / (step * (ascent * miss).mean()), value
            step *= 0.95 if gain < 0.25 else 1 / 0.95 if gain > 0.75 else 1.0
        yield 2 * dual


def timed_steps(name: str, start: Callable[[], Iterator[float]]) -> Stops:
    """Each of an iteration's costs as a stopping point, at the best of three times."""
    times = []
    for _ in range(3):
        began = perf_counter()
        costs, marks = np.transpose([(cost, perf_counter() - began) for cost in start()])
        times.append(marks)
    steps = enumerate(zip(costs, np.min(times, axis=0), strict=True), 1)
    return [Run(f"{name}, {count} steps", *step) for count, step in steps]


def bfm(a: np.ndarray, b: np.ndarray) -> Iterator[Stops]:
    """The back-and-forth method. It has no test to stop by, so it may stop after any step."""
    for n in (32, 48, 64, 96, 128, 192, 256, 512):
        ends = binned(a, n), binned(b, n)
        yield timed_steps(f"{n}²", lambda ends=ends: islice(_back_and_forth(*ends), 50))


def ott(a: np.ndarray, b: np.ndarray) -> Iterator[Stops]:
    """Debiased Sinkhorn on a grid. Zero weights would spoil the debiasing, so 1e-12 is added."""
    import jax
    from ott.geometry.grid import Grid
    from ott.tools.sinkhorn_divergence import sinkhorn_divergence

    def divergence(a: np.ndarray, b: np.ndarray, blur: float, threshold: float) -> float:
        lines, limits = [(np.arange(len(a)) + 0.5) / len(a)] * 2, {"max_iterations": 20_000}
        options = {"epsilon": blur, "solve_kwargs": limits | {"threshold": threshold}}
        return sinkhorn_divergence(Grid, x=lines, a=a.ravel(), b=b.ravel(), **options)[0]

    def stop(n: int, blur: float, threshold: float) -> Run:
        masses = [(binned(each, n) / n**2 + 1e-12) / (1 + 1e-12 * n**2) for each in (a, b)]
        if n not in compiled:
            compiled[n] = jax.jit(divergence).lower(*masses, blur, threshold).compile()
        task = partial(compiled[n], *masses, blur, threshold)
        seconds, cost = fastest(lambda: float(task()), 3 if n < 48 else 1)
        return Run(f"{n}², ε = {blur:g}, threshold {threshold:g}", cost, seconds)

    jax.config.update("jax_enable_x64", True)
    compiled = {}
    coarse = (16, 1e-2), (16, 3e-3), (32, 3e-3), (32, 1e-3), (32, 3e-4)
    for n, blur in (*coarse, (64, 1e-3), (64, 3e-4), (128, 3e-4), (128, 1e-4)):
        yield [stop(n, blur, threshold) for threshold in (1e-1, 1e-2, 1e-3)]


def pot(a: np.ndarray, b: np.ndarray) -> Iterator[Stops]:
    """The exact network simplex, between those pixels of a grid that have mass."""
    import ot

    def cost(n: int) -> float:
        centres = (np.indices((n, n)).reshape(2, -1).T + 0.5) / n
        ends = [binned(each, n).ravel() for each in (a, b)]
        kept = [each > 1e-6 for each in ends]
        masses = [each[own] / each[own].sum() for each, own in zip(ends, kept, strict=True)]
        return ot.emd2(*masses, ot.dist(*(centres[own] for own in kept)), numItermax=10**9)

    for n in (10, 16, 20, 24, 30, 32, 40, 48, 50, 64, 80):
        seconds, value = fastest(partial(cost, n), 3 if n < 48 else 1)
        yield [Run(f"{n}²", value, seconds)]


def dots_socp(a: np.ndarray, b: np.ndarray) -> Iterator[Stops]:
    """A conic programme for the dynamic problem on triangles. It may stop after any step."""
    from dot_surface_socp import solver_raw

    logging.disable(logging.CRITICAL)
    for n, steps in ((10, 8), (16, 15), (24, 15), (32, 15), (48, 31), (64, 31)):
        lines, node = np.linspace(0, 1, n + 1), np.arange((n + 1) ** 2).reshape(n + 1, -1)
        boxes = np.stack([node[:-1, :-1], node[1:, :-1], node[1:, 1:], node[:-1, 1:]], axis=2)
        triangles = boxes[..., [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
        around = np.r_[0, (lines[1:] + lines[:-1]) / 2, 1]
        geometry = {
            "vertices": np.stack(np.meshgrid(lines, lines, 0.0, indexing="ij"), -1).reshape(-1, 3),
            "triangles": triangles,
            "edges": triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2),
            "area_triangles": np.full(len(triangles), 0.5 / n**2),
            "area_vertices": np.bincount(triangles.ravel()) * 0.5 / n**2,
            "mu0": _masses(a, around).ravel(),
            "mu1": _masses(b, around).ravel(),
        }
        began = perf_counter()
        with redirect_stdout(StringIO()), redirect_stderr(StringIO()):
            _, log = solver_raw(steps, geometry, tol=1e-4, nit=3000, check_kkt_step_by_step=True)
        set_up = perf_counter() - began - log.kkt_time[-1]
        # To have a cost at each step takes checks that its users leave out. They are not charged.
        marks = set_up + sum(log.steps_time.values()) * log.kkt_time / log.kkt_time[-1]
        costs = 2 * log.history["Transportation cost"]
        name = f"{n + 1}² nodes, {steps} slices"
        found = enumerate(zip(costs, marks, strict=True), 1)
        yield [Run(f"{name}, {count} steps", *step) for count, step in found]


def installed() -> dict[str, Callable[[np.ndarray, np.ndarray], Iterator[Stops]]]:
    """The peers that can be imported, by name."""
    peers = {
        "bfm": ("w2", bfm),
        "OTT": ("ott", ott),
        "POT": ("ot", pot),
        "DOTs-SOCP": ("dot_surface_socp", dots_socp),
    }
    return {name: solver for name, (module, solver) in peers.items() if find_spec(module)}
