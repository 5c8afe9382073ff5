"""Iteration counts."""

import warnings
from functools import partial

import feuot
from benchmarks.scale import PER_ITERATION
from benchmarks.timing import header, row
from tests import cases


def hard_cases() -> None:
    """At two resolutions, and the error that the default tolerance leaves."""
    header("case", "h = 1/32, 16 steps", "h = 1/128, 32 steps", "cost against tol = 1e-6")
    for name, (mu0, mu1, alpha) in cases.HARD.items():
        solve = partial(feuot.solve, "square", mu0, mu1, alpha=alpha)
        coarse, tight, fine = solve(h=1 / 32), solve(h=1 / 32, tol=1e-6), solve(h=1 / 128, steps=32)
        row(name, coarse.iterations, fine.iterations, abs(coarse.cost / tight.cost - 1))


def models() -> None:
    """The data of Experiment 3. An iteration's time is for each path, over the plain model's."""
    warnings.simplefilter("ignore", feuot.FeuotWarning)
    options, plain = {"h": 1 / 50, "steps": 32}, None
    variants = {
        "uniform": {},
        "local": {"source": "local"},
        "proportional": {"source": "proportional"},
    }
    variants |= {"congestion 0.02": {"congestion": 0.02}, "periodic": {"periodic": "xy"}}
    tasks = {
        name: partial(feuot.solve, "square", *cases.EXPERIMENT_3, **each)
        for name, each in variants.items()
    }
    tasks["barycenter"] = partial(feuot.barycenter, "square", cases.EXPERIMENT_3)
    header("model", "iterations at the defaults", "an iteration")
    for name, task in tasks.items():
        runs = [task(**options)._discrete for _ in range(3)]
        seconds = min(sum(run.seconds[phase] for phase in PER_ITERATION) for run in runs)
        each = seconds / (len(runs[0].history["cost"]) * runs[0].problem.unknowns)
        plain = plain or each
        row(name, task().iterations, each / plain)


def warm_starts() -> None:
    """After a change of 1% in the second density."""
    header("case", "tol", "cold", "warm")
    for name, (mu0, mu1) in {
        "Experiment 3": cases.EXPERIMENT_3,
        "1 + x to 2 + xy": ("1 + x", "2 + x*y"),
    }.items():
        for tol in (1e-4, 1e-6):
            solve = partial(feuot.solve, "square", mu0, tol=tol)
            starts = (None, solve(mu1))
            row(name, tol, *(solve(f"1.01*({mu1})", initial=start).iterations for start in starts))
