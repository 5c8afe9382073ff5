"""`cost_error` against known costs, adaptive refinement, and the width of the bounds."""

import warnings
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import feuot
from benchmarks import plots
from benchmarks.images import photographs
from benchmarks.timing import fastest, header, row
from feuot.duality.enclosure import Enclosure
from tests import cases, obstacle
from tests.draws import draw
from tests.exact import AFFINE, EXACT

SEED, DRAWS = 2, 300

MOST_UNKNOWNS = 12_000_000
"""The limit on `adaptive`, which keeps it within 4 GB."""


def _known() -> dict[str, tuple[tuple[Any, ...], dict[str, Any], float]]:
    """For each name: the arguments, the options, and the cost."""
    specks = np.zeros((256, 256))
    specks[tuple(np.random.default_rng(0).integers(10, 240, (2, 60)))] = 1
    classical = {
        "shift": (*cases.SHIFT, cases.SHIFT_COST),
        "narrow": (*(cases.gaussian(c, c, sigma=0.03) for c in (0.2, 0.8)), 0.72),
        "wall": ("1000*exp(-1000*x)", "500*exp(-500*x)", 2e-6),
        "dot": (*(cases.bump(x, 0.5, radius=0.01) for x in (0.4, 0.41)), 1e-4),
        "specks": (specks, np.roll(specks, 4, 0), (4 / 256) ** 2),
    } | photographs()
    options = {"alpha": 0, "normalize": True}
    known = {name: (("square", a, b), options, cost) for name, (a, b, cost) in classical.items()}
    known["Experiment 3"] = (("square", *cases.EXPERIMENT_3), {}, cases.EXPERIMENT_3_COST)
    for name, case in (EXACT | AFFINE).items():
        known[name] = ((case.shape, case.mu0, case.mu1), {"alpha": case.alpha}, case.cost)
    classical = {"alpha": 0, "normalize": True}
    known["obstacle"] = ((obstacle.MESH, *obstacle.BUMPS), classical, obstacle.COST)
    return known


def drawn() -> None:
    """The estimate over the true error. Its constants were fitted on seed 1."""
    warnings.simplefilter("ignore", feuot.FeuotWarning)
    ratios, points = defaultdict(list), []
    for number in range(DRAWS):
        problem = draw(SEED, number)
        s = problem.solve()
        ratio = s.cost_error / max(abs(s.cost / problem.cost - 1), 1e-300)
        points.append((f"degree {problem.options['degree']}", s.cost_error / ratio, s.cost_error))
        for group in ("all", f"degree {problem.options['degree']}", problem.kind.split()[0]):
            ratios[group].append(ratio)
    plots.draw("cost_error", {"cost_error": points}, estimates=True)
    header("problems", "count", "estimate ≥ error", "least ratio", "median ratio")
    for group, found in sorted(
        ratios.items(), key=lambda item: (item[0][:3] not in "all deg", item[0])
    ):
        row(
            group,
            len(found),
            f"{np.mean(np.array(found) >= 1):.0%}",
            float(min(found)),
            float(np.median(found)),
        )
    seconds = feuot.solve("square", *cases.EXPERIMENT_3)._discrete.seconds
    share = seconds["estimate"] / sum(seconds.values())
    print(f"\nOn Experiment 3 the estimate takes {share:.0%} of the solve.")


def _timed[T](task: Callable[[], T]) -> tuple[float, T]:
    """A short task is run again, since its first run may have compiled."""
    first = fastest(task, 1)
    return first if first[0] > 5 else fastest(task, 1)


def adaptive(*chosen: str) -> None:
    """The true error and the size of the last level's result; then the distance alone."""
    known = _known()
    runs = [
        (name, goal)
        for name in known
        if name not in EXACT and name not in ("shear", "dot", "specks", "obstacle")
        for goal in (1e-3, 1e-4)
    ]
    runs += [("dot", 1e-2), ("specks", 1e-2), ("obstacle", 1e-3)]
    runs += [("square", 1e-8), ("disk", 1e-8), ("carry", 1e-8)]
    of_solve = "true error", "`cost_error`", "degree", "unknowns", "s"
    header("case", "accuracy", *of_solve, "`distance`: error", "s")
    for name, goal in runs:
        if not chosen or name in chosen:
            arguments, options, cost = known[name]
            options = options | {"accuracy": goal, "max_unknowns": MOST_UNKNOWNS}
            seconds, s = _timed(partial(feuot.solve, *arguments, **options))
            alone, distance = _timed(partial(feuot.distance, *arguments, **options))
            size = s.cost_error, s._discrete.space.degree, s.unknowns, seconds
            row(name, goal, abs(s.cost / cost - 1), *size, abs(distance**2 / cost - 1), alone)


def widths() -> None:
    """The bounds at their defaults from a solve at degree 2, and their time in default solves."""
    warnings.simplefilter("ignore", feuot.FeuotWarning)
    known = _known()
    header("case", "lower", "upper", "width", "time, in default solves")
    for name in ("shift", *photographs(), "Experiment 3", "carry", "disk", "cube"):
        arguments, options, cost = known[name]
        default = fastest(partial(feuot.solve, *arguments, **options))[0]
        solution = feuot.solve(*arguments, **options, degree=2)._discrete
        seconds, (lower, upper) = fastest(lambda s=solution: Enclosure(s).tighten())
        errors = (f"{each / cost - 1:+.1e}".replace("e-0", "e-") for each in (lower, upper))
        row(name, *errors, (upper - lower) / cost, seconds / default)
