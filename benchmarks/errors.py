"""`cost_error` against known costs, and adaptive refinement."""

import warnings
from collections import defaultdict
from typing import Any

import numpy as np

import feuot
from benchmarks.images import photographs
from benchmarks.timing import header, row
from tests import cases
from tests.draws import draw
from tests.exact import AFFINE, EXACT

SEED, DRAWS = 2, 300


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
    return known


def drawn() -> None:
    """The estimate over the true error. Its constants were fitted on seed 1."""
    warnings.simplefilter("ignore", feuot.FeuotWarning)
    ratios = defaultdict(list)
    for number in range(DRAWS):
        problem = draw(SEED, number)
        s = problem.solve()
        ratio = s.cost_error / max(abs(s.cost / problem.cost - 1), 1e-300)
        for group in ("all", f"degree {problem.options['degree']}", problem.kind.split()[0]):
            ratios[group].append(ratio)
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


def adaptive(*chosen: str) -> None:
    """The true error and the size of the last level's result."""
    known = _known()
    runs = [
        (name, goal)
        for name in known
        if name not in EXACT and name not in ("shear", "dot", "specks")
        for goal in (1e-3, 1e-4)
    ]
    runs += [("dot", 1e-2), ("specks", 1e-2), ("square", 1e-8), ("disk", 1e-8), ("carry", 1e-8)]
    header("case", "accuracy", "true error", "degree", "unknowns")
    for name, goal in runs:
        if not chosen or name in chosen:
            arguments, options, cost = known[name]
            s = feuot.solve(*arguments, **options, accuracy=goal)
            row(name, goal, abs(s.cost / cost - 1), s._discrete.space.degree, s.unknowns)
