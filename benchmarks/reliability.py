"""How often the bounds enclose known costs, and how often adaptive refinement keeps its word."""

import warnings
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

import feuot
from benchmarks.timing import header, row
from tests import draws
from tests.known_costs import draw_bounded

MOST_UNKNOWNS = 300_000
"""A run that needs more says that it has not converged, and is counted apart."""

OTHERS: list[dict[str, Any]] = [
    {"source": "local"},
    {"source": "proportional"},
    {"congestion": 0.03},
    {"periodic": "x"},
    {"p": 3},
    {"p": 1},
    {},
]


def _other_model(rng: np.random.Generator, model: dict[str, Any]) -> draws.Draw:
    """Unequal masses that depend on x alone, against a far finer solve on the interval."""
    profiles = draws.profile(rng), draws.profile(rng)
    densities = tuple(lambda x, f=f: f(x[0]) for f in profiles)
    options = model | {"alpha": float(10 ** rng.uniform(-1, 2))}
    fine = {"degree": 2, "h": 1 / (8000 if model.get("p") == 1 else 600), "steps": 48, "tol": 1e-6}
    cost = feuot.solve("interval", *densities, **options, **fine).cost
    kind = " ".join(f"{name} {value}" for name, value in model.items()) or "uniform"
    return draws.Draw(kind, str(rng.choice(["interval", "square"])), densities, cost, options)


def adaptive_run(seed: int, number: int) -> tuple[str, float, float | None]:
    """The model of one drawn run, its accuracy, and its error if it says that it has converged."""
    rng = np.random.default_rng([seed, number, 1])
    if number % 3 == 2:
        problem, exponent = (
            _other_model(rng, OTHERS[number // 3 % len(OTHERS)]),
            rng.uniform(2, 3.5),
        )
    else:
        problem = draws.draw(seed, number - number // 3)
        free = {k: v for k, v in problem.options.items() if k not in ("degree", "h", "steps")}
        lowest = {"1D": 5, "3D": 2}.get(problem.kind[-2:], 3.5)
        problem = replace(problem, kind=f"known cost, p = {free.get('p', 2):g}", options=free)
        exponent = rng.uniform(1.5, lowest)
    asked = {"accuracy": 10**-exponent, "max_unknowns": MOST_UNKNOWNS}
    if problem.kind.endswith("p = 2") and problem.options["alpha"] == 0 and number % 4 == 0:
        # The barycenter of two densities is half way, at a quarter of their cost.
        domain = problem.domain() if callable(problem.domain) else problem.domain
        s = feuot.barycenter(domain, problem.densities, **problem.options, **asked)
        problem = replace(problem, kind="barycenter", cost=problem.cost / 4)
    else:
        s = problem.solve(**asked)
    return problem.kind, asked["accuracy"], abs(s.cost / problem.cost - 1) if s.converged else None


def adaptive_runs(seed: int = 5, count: int = 200) -> None:
    """Runs are drawn until so many have said that they converged."""
    warnings.simplefilter("ignore", feuot.FeuotWarning)
    ratios, number = defaultdict(list), 0
    while len(ratios["all"]) < count:
        kind, accuracy, error = adaptive_run(seed, number)
        number += 1
        for group in ("all", kind) if error is not None else ():
            ratios[group].append(error / accuracy)
    header("model", "converged", "missed", "largest error / accuracy")
    for group, found in sorted(ratios.items()):
        row(group, len(found), sum(ratio > 1 for ratio in found), float(max(found)))
    print(f"\n{number - count} more said that they had not converged.")


def enclosures(seed: int = 2, count: int = 300) -> None:
    """The bounds of drawn problems against their known costs."""
    warnings.simplefilter("ignore", feuot.FeuotWarning)
    found = defaultdict(list)
    for number in range(count):
        problem = draw_bounded(seed, number)
        lower, upper = problem.solve().bounds()
        for group in ("all", problem.kind):
            found[group].append((lower <= problem.cost <= upper, (upper - lower) / problem.cost))
    header("problems", "count", "enclosed", "median width", "largest width")
    for group, (enclosed, widths) in sorted((g, np.transpose(rows)) for g, rows in found.items()):
        row(group, len(widths), int(enclosed.sum()), float(np.median(widths)), float(widths.max()))
