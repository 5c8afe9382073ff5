"""The tuned numbers: what each one saves, and the fit of the factors in `cost_error`."""

import warnings
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from importlib import import_module
from time import perf_counter
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy.optimize import linprog

import feuot
from benchmarks.timing import fastest, header, row
from feuot.adapt import cost_error
from feuot.adapt.remeshing import Remeshing
from feuot.driver import level_solve
from tests import cases
from tests.draws import draw

NEUTRAL = {
    "models.kinetic.VACUUM": 1e-9,
    "models.kinetic.LIGHTEST": 1e9,
    "models.kinetic.REST": 1e-6,
    "models.kinetic.SLOWEST": (0.0, 1e-12),
    "models.kinetic.NO_FLUX": 1e-6,
    "models.proportional_source.GROWTH_AS_MOTION": 0.0,
    "models.uniform_steps.MEAN_PENALTY": 1.0,
    "models.consensus.WAVE_NUMBER": 1.0,
    "models.shared_end.EQUAL_SHARE": 1e-9,
    "solvers.admm.RELAXATION": 1.0,
    "solvers.penalties.RANGE": 1.0,
    "solvers.penalties.WARM": 1.0,
    "solvers.coarse_start.FULL": 1.0,
    "solvers.multigrid.aggregation.STRENGTH": 0.0,
    "fem.discrete_problem.GUESSED_TRAVEL": 1.0,
}
"""For each constant of the iteration, a value that switches its effect off."""

THRESHOLDS = {
    "solvers.coarse_start.LARGE": np.inf,
    "mesh.shape_meshing.LARGE": np.inf,
    "fem.loads.MANY": np.inf,
}
"""The sizes above which another algorithm takes over."""

FACTORS = ["BETWEEN", "JUMPS", "TEMPORAL", "CLIPPED", "WITHIN", "QUADRATURE", "BOUNDARY", "LAG"]
LIMIT = 600


def _setting(name: str, value: object) -> Any:
    module, _, constant = name.rpartition(".")
    return patch.object(import_module(f"feuot.{module}"), constant, value)


def _problems() -> dict[str, Callable[[], Any]]:
    solve = partial(feuot.solve, max_iterations=LIMIT)
    third = partial(solve, "square", *cases.EXPERIMENT_3)
    barycenter = partial(feuot.barycenter, "square", cases.EXPERIMENT_3, max_iterations=LIMIT)
    nudged = (cases.bump(x, 0.5, radius=0.2) for x in (0.4, 0.4001))
    return {
        **{n: partial(solve, "square", a, b, alpha=x) for n, (a, b, x) in cases.HARD.items()},
        **{f"p = {p}": partial(third, p=p) for p in (1, 1.5, 3)},
        **{source: partial(third, source=source) for source in ("local", "proportional")},
        "growth": partial(
            solve, "interval", "1 + x", "2 + 2.0001*x", source="proportional", tol=1e-9
        ),
        "heavy background": partial(solve, "interval", *cases.contrast(1e5), alpha=0),
        "tiny motion": partial(solve, "square", *nudged, alpha=0, normalize=True),
        "barycenter": barycenter,
        "uneven barycenter": partial(barycenter, [1, 1e-4]),
        "from a lattice": partial(solve, "disk", *cases.DISK, h=0.015),
        "from a lattice, rough": partial(
            solve, "square", *cases.HARD["indicators"][:2], alpha=1, h=1 / 128, steps=32
        ),
        "warm": lambda: solve(
            "square", "1 + x", "2.02 + x*y", initial=solve("square", "1 + x", "2 + x*y")
        ),
    }


def _count(problem: Callable[[], Any]) -> int:
    try:
        return problem().iterations
    except feuot.SolverError:
        return LIMIT


def neutral_values() -> None:
    """The iterations with each constant switched off, over those with it; and the thresholds."""
    warnings.simplefilter("ignore")
    problems = _problems()
    usual = np.array([*map(_count, problems.values())])
    header("constant", "all problems", "the worst", "which is")
    for name, value in NEUTRAL.items():
        with _setting(name, value):
            counts = np.array([*map(_count, problems.values())])
        ratios = counts / usual
        worst = list(problems)[ratios.argmax()]
        row(name, float(counts.sum() / usual.sum()), float(ratios.max()), worst)
    print()
    header("threshold", "time of `disk` at h = 0.006 without it")
    solve = partial(feuot.solve, "disk", *cases.DISK, h=0.006)
    for name, value in THRESHOLDS.items():
        with_it = fastest(solve, 2)[0]
        with _setting(name, value):
            row(name, fastest(solve, 2)[0] / with_it)


def ways_to_refine() -> None:
    """Adaptive refinement on data that suits one way, and the same without that way."""
    warnings.simplefilter("ignore")
    dot = [cases.bump(x, 0.5, radius=0.05) for x in (0.4, 0.42)]
    layer = ["100*exp(-100*x)", "50*exp(-50*x)"]
    best = Remeshing.best_way
    header("case", "way", "unknowns", "without it", "time without it", "met without it")
    for name, shape, densities, accuracy, way in [
        ("layer", "square", layer, 1e-5, "along axes"),
        ("dot", "disk", dot, 2e-2, "locally"),
    ]:
        options = {"alpha": 0, "normalize": True, "accuracy": accuracy, "max_unknowns": 10**6}
        seconds, usual = fastest(solve := partial(feuot.solve, shape, *densities, **options), 2)

        def without(known: Remeshing, may_bisect: bool, way: str = way) -> str:
            with patch.object(Remeshing, "by_axis", None) if way == "along axes" else ExitStack():
                return best(known, may_bisect and way != "locally")

        with patch.object(Remeshing, "best_way", without):
            start = perf_counter()
            other = solve()
        row(
            name,
            way,
            usual.unknowns,
            other.unknowns,
            (perf_counter() - start) / seconds,
            str(other.converged),
        )


def _contributions(problem: Any) -> tuple[int, float, list[float]]:
    """The degree, the true error, and the indicator that each of the `FACTORS` multiplies."""
    with patch.object(level_solve, "estimate_error", wraps=cost_error.estimate_error) as spy:
        error = abs(problem.cost / problem.solve().cost - 1)

    def estimate(chosen: str | None) -> float:
        with ExitStack() as settings:
            for name in FACTORS:
                value = np.full(np.shape(getattr(cost_error, name)), float(name == chosen))
                settings.enter_context(patch.object(cost_error, name, value.tolist()))
            return sum(cost_error.estimate_error(*spy.call_args.args).parts.values())

    rest = estimate(None)
    return problem.options["degree"], error - rest, [estimate(name) - rest for name in FACTORS]


def fit_factors(seed: int = 1, draws: int = 300) -> None:
    """The least factors that cover the error wherever today's do, by a linear program.

    It minimises the mean of the estimate over today's. The last column counts the problems that
    are no longer covered if that one factor is zero.
    """
    warnings.simplefilter("ignore", feuot.FeuotWarning)
    degrees, errors, parts = map(
        np.array, zip(*(_contributions(draw(seed, n)) for n in range(draws)), strict=True)
    )
    columns, today = {}, []
    for name, column in zip(FACTORS, parts.T, strict=True):
        value = getattr(cost_error, name)
        if isinstance(value, tuple):
            columns[f"{name} at degree 1"] = column * (degrees == 1)
            columns[f"{name} above"] = column * (degrees > 1)
        else:
            columns[name] = column
        today += np.ravel(value).tolist()
    matrix = np.transpose(list(columns.values()))
    estimates = matrix @ today
    covered = estimates >= errors
    shares = matrix[covered] / estimates[covered, None]
    fit = linprog(shares.mean(axis=0), -shares, -(errors / estimates)[covered])
    header("factor", "today", "least", "problems that need it")
    for k, name in enumerate(columns):
        needing = (estimates - today[k] * matrix[:, k] < errors)[covered].sum()
        row(name, today[k], float(fit.x[k]), int(needing))
    print(f"\nThe least factors give {fit.fun:.0%} of today's estimate; the rest is the margin.")
