"""The path and the map: their errors, the estimate of those, and their time."""

import warnings
from functools import partial
from time import perf_counter
from unittest.mock import patch

import numpy as np

import feuot
from benchmarks import plots
from benchmarks.problems import unit_box
from benchmarks.timing import fastest, header, row
from feuot.geodesics import coarse_labels
from tests import cases
from tests.exact import AFFINE, EXACT
from tests.known_paths import ROUGH, highest_background, share_in_the_gap, two_disks
from tests.path_draws import KINDS, true_and_estimated
from tests.paths import Rings, grid, path_distance, scattered
from tests.support import ROOT, nodal

RESOLUTIONS = [(1, 32, None), (1, 64, 32), (2, 16, 16), (2, 32, 32), (4, 16, 32), (1, 160, 32)]


def errors() -> None:
    """At the default tolerance; the larger of the errors at t = 0.2 and 0.5."""
    header("case", "degree", "h", "steps", "path", "`path_error` / path", "map")
    runs = [(name, *resolution) for name in AFFINE for resolution in RESOLUTIONS]
    runs += [("carry", k, cells // k, None) for k in (1, 2) for cells in (16, 32, 64)]
    runs += [("disk", 1, 16, None), ("cube", 1, 8, None), ("interval_p3", 1, 128, None)]
    warnings.simplefilter("ignore", feuot.FeuotWarning)
    for name, degree, cells, steps in runs:
        case = (EXACT | AFFINE)[name]
        options = {"alpha": case.alpha, "p": case.p, "degree": degree, "steps": steps}
        s = feuot.solve(case.shape, case.mu0, case.mu1, h=1 / cells, **options)
        x = 2 * grid(2) - 1 if name == "disk" else grid(case.dimension)
        error = max(path_distance(s, case.density, x, t) for t in (0.2, 0.5))
        miss = ((s.trajectories(x, [1])[0] - x - case.velocity(x.T).T) ** 2).sum(axis=1)
        weights = case.mu0(x.T) * np.isfinite(miss)
        rms = float(np.sqrt(np.nansum(weights * miss) / weights.sum()))
        row(name, degree, f"1/{cells}", steps or "", error, s.path_error / error, rms)
    rings = Rings()
    s = feuot.solve(ROOT / "meshes" / "sphere.msh", rings.mu0, rings.mu1, alpha=0, normalize=True)
    error = max(path_distance(s, rings.density, nodal(s.potential(0))[0].T, t) for t in (0.2, 0.5))
    row("a ring on `sphere.msh`", 1, "", "", error, s.path_error / error, "")


def large() -> None:
    """Triangles and tetrahedra, with coarser labels and with a label at every node."""
    warnings.simplefilter("ignore", feuot.FeuotWarning)
    header("case", "nodes", "labels", "path", "`path_error`", "tracing, s")
    runs = [(name, "triangle", [320] * 2) for name in AFFINE] + [("cube", "tetrahedron", [40] * 3)]
    for name, cell, counts in runs:
        case, box = (EXACT | AFFINE)[name], unit_box(cell, counts)
        for labels, enough in ("fewer", coarse_labels.ENOUGH), ("all", np.inf):
            with patch.object(coarse_labels, "ENOUGH", enough):
                s = feuot.solve(box, case.mu0, case.mu1, alpha=case.alpha)
                seconds = fastest(partial(s.density, 0.5), 1)[0]
            error = max(path_distance(s, case.density, grid(len(counts)), t) for t in (0.2, 0.5))
            row(name, len(box.geometry.x), labels, error, s.path_error, seconds)


def rough() -> None:
    """Edges, pixels, and maps that jump; the larger of the errors at t = 0.2 and 0.5."""
    warnings.simplefilter("ignore", feuot.FeuotWarning)
    header("case", "degree", "h", "path", "`path_error`", "share in the gap")
    splitting = ("split", "two", "four")
    for name, degree in [(name, 1) for name in ROUGH] + [(name, 2) for name in splitting]:
        case, options = ROUGH[name], {"degree": 2, "h": 1 / 32} if degree == 2 else {}
        s, x = case.solve(**options), scattered(case.dimension)
        error = max(path_distance(s, case.density, x, t) for t in (0.2, 0.5))
        gap = share_in_the_gap(s, case, x) if name in splitting else ""
        row(name, degree, "1/32" if options else "", error, s.path_error, gap)
    header("h", "the highest background between the tutorial's disks")
    for cells in (None, 48, 64, 80, 96, 112, 128):
        row(f"1/{cells}" if cells else "", highest_background(two_disks(h=cells and 1 / cells)))


def drawn(first: int = 9000, count: int = 200) -> None:
    """`path_error` over the true error, on random problems whose paths are known."""
    warnings.simplefilter("ignore", feuot.FeuotWarning)
    kinds, errors, estimates = map(
        np.array, zip(*map(true_and_estimated, range(first, first + count)), strict=True)
    )
    groups = (kind.split(",")[0].replace("smooth ", "").replace("rough ", "") for kind in kinds)
    points = list(zip(groups, errors, estimates, strict=True))
    plots.draw("path_error", {"path_error": points}, estimates=True)
    header("kind", "problems", "median error", "covered", "least ratio", "median ratio")
    for kind in (*KINDS, "all"):
        chosen = (kinds == kind) | (kind == "all")
        ratios, typical = estimates[chosen] / errors[chosen], np.median(errors[chosen])
        row(kind, len(ratios), typical, int((ratios >= 1).sum()), ratios.min(), np.median(ratios))


def times() -> None:
    """Over the time of the solve. Both figures include the tracing."""
    header("case", "unknowns", "one `density(t)`", "33 frames")
    problems = {"Experiment 3": (*cases.EXPERIMENT_3, 100), "shift": (*cases.SHIFT, 0)}
    for name, (mu0, mu1, alpha) in problems.items():
        solve = partial(feuot.solve, "square", mu0, mu1, alpha=alpha, steps=32)
        solve().density(0.5)
        for cells in (64, 205):
            marks = [perf_counter()]
            s = solve(h=1 / cells)
            for frames in ([], [0.5], np.linspace(0, 1, 33)):
                for t in frames:
                    s.density(t)
                marks.append(perf_counter())
            solved, first, rest = np.diff(marks)
            row(name, s.unknowns, first / solved, (first + rest) / solved)
