"""Errors against exact and converged values."""

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import feuot
from benchmarks import plots
from benchmarks.timing import header, row
from tests import cases
from tests.exact import EXACT
from tests.support import call, rms_error


def _exact(
    name: str, mesh: str | Path | None = None, **options: Any
) -> tuple[feuot.Solution, float]:
    case = EXACT[name]
    s = feuot.solve(mesh or case.shape, case.mu0, case.mu1, alpha=case.alpha, p=case.p, **options)
    return s, abs(s.cost / case.cost - 1)


def exact_cases() -> None:
    """The cost, the density half way, and the map."""
    header("case", "degree", "h", "steps", "unknowns", "cost", "μ(½)", "M", "Monge-Ampère")
    meshes = {
        (name, degree): cells
        for name in ("square", "disk")
        for degree, cells in ((1, (8, 16, 32, 64)), (2, (4, 8, 16)), (4, (4, 8, 16)))
    }
    meshes |= {("cube", 1): (4, 8, 16), ("cube", 3): (2, 4)}
    meshes |= {("interval_p3", 1): (32, 64), ("square_p1.5", 1): (32, 64)}
    panels: dict[str, list[plots.Point]] = {
        "the cost": [],
        "the density at t = 1/2": [],
        "the map": [],
    }
    for (name, degree), cells in ((key, n) for key, each in meshes.items() for n in each):
        case, tol = EXACT[name], 1e-6 if degree == 1 else 1e-9
        steps = cells // 2 if degree == 1 else 8
        s, error = _exact(name, h=1 / cells, steps=steps, degree=degree, tol=tol)
        figures = [error, rms_error(s.density(0.5), partial(case.density, t=0.5)), "", ""]
        if case.p == 2:
            m = s.monge()
            figures[2:] = rms_error(m.map, lambda x, case=case: x + case.velocity(x)), m.residual
            for points, figure in zip(panels.values(), figures, strict=False):
                points.append((f"{name}, degree {degree}", s.unknowns, figure))
        row(name, degree, f"1/{cells}", steps, s.unknowns, *figures)
    plots.draw("convergence", panels)
    with TemporaryDirectory() as folder:
        for degree, cells, steps in ((3, 6, 6), (1, 32, 16)):
            path = Path(folder, "triangles.msh")
            call("mesh", "square", "--h", 1 / cells, "-o", path)
            s, error = _exact("square", path, steps=steps, degree=degree, tol=1e-8)
            row(
                "square, triangles from a file",
                degree,
                f"1/{cells}",
                steps,
                s.unknowns,
                error,
                "",
                "",
                "",
            )


def paper() -> None:
    """The paper's experiments against their converged costs."""
    header("case", "converged cost", "error")
    names = ["Experiment 1"] * 3 + ["Experiment 2, balanced"] * 3 + ["Experiment 2, unbalanced"] * 2
    line, plane = {"h": 1 / 128, "steps": 64}, {"h": 1 / 64, "steps": 32}
    runs = [
        (name, "interval", *case, line) for name, case in zip(names, cases.PAPER_1D, strict=True)
    ]
    runs += [
        ("Experiment 3", "square", *cases.EXPERIMENT_3, 100, cases.EXPERIMENT_3_COST, plane),
        ("shift", "square", *cases.SHIFT, 0, cases.SHIFT_COST, plane),
        (
            "Experiment 2, unbalanced, p = 1",
            "interval",
            *cases.PAPER_1D[-1][:2],
            100,
            0.763236,
            {"p": 1},
        ),
        ("radial, p = 1", "disk", "3*exp(-8*r^2)", "1 + r^2", 100, 0.661208, {"p": 1, "h": 1 / 32}),
    ]
    for name, shape, mu0, mu1, alpha, cost, options in runs:
        s = feuot.solve(shape, mu0, mu1, alpha=alpha, **options)
        row(f"{name}, α = {alpha}", str(cost), abs(s.cost / cost - 1))


def degrees() -> None:
    """What a higher degree buys at an equal number of unknowns, on smooth and on rough data."""
    *rough, alpha = cases.HARD["indicators"]
    reference = feuot.solve("square", *rough, alpha=alpha, h=1 / 256, steps=96, tol=1e-5).cost
    problems = {
        "shift": (cases.SHIFT, 0, cases.SHIFT_COST),
        "Experiment 3": (cases.EXPERIMENT_3, 100, cases.EXPERIMENT_3_COST),
        "indicators": (rough, alpha, reference),
    }
    header("case", "degree", "h", "unknowns", "error of the cost", "iterations")
    for name, (densities, alpha, cost) in problems.items():
        for degree, cells in ((1, 44), (2, 24), (4, 12)):
            options = {"alpha": alpha, "h": 1 / cells, "degree": degree, "steps": 16, "tol": 1e-5}
            s = feuot.solve("square", *densities, **options)
            row(name, degree, f"1/{cells}", s.unknowns, abs(s.cost / cost - 1), s.iterations)


def estimates() -> None:
    """The estimated over the true error, at the default tolerance."""
    header("case", "degree", "h", "true error", "estimate / true")
    runs = [(name, 1, 8 if name == "cube" else 16) for name in EXACT]
    runs += [("square", 3, 4), ("disk", 2, 8), ("Experiment 3", 1, 32), ("Experiment 3", 3, 6)]
    for name, degree, cells in runs:
        options = {"h": 1 / cells, "degree": degree, "estimate_error": True}
        if name in EXACT:
            s, error = _exact(name, **options)
        else:
            s = feuot.solve("square", *cases.EXPERIMENT_3, **options)
            error = abs(s.cost / cases.EXPERIMENT_3_COST - 1)
        row(name, degree, f"1/{cells}", error, s.discretization_error / error)
