"""A cost that varies in space: errors, estimates and iterations, on cases with known answers."""

import warnings
from collections.abc import Iterator
from itertools import product

import numpy as np

import feuot
from benchmarks import plots
from tests import metric_cases as cases
from tests.paths import grid, path_distance


def layers_by_pot(contrast: float, tilt: float, count: int) -> float:
    """The cost of two layers between `count`² samples of each bump, with exact lengths."""
    import ot

    offsets = 0.36 * (grid(2, count) - 0.5)
    masses = cases.bump(offsets.T, (0, 0), 0.18)
    offsets, masses = offsets[masses > 0], masses[masses > 0] / masses.sum()
    turn = np.array([[np.cos(tilt), -np.sin(tilt)], [np.sin(tilt), np.cos(tilt)]])
    starts, ends = ((offsets + centre - 0.5) @ turn for centre in cases.LAYER_ENDS)
    squares = cases.refracted_lengths(starts, ends, (1, contrast**0.5)) ** 2
    return float(ot.emd2(masses, masses, squares, numItermax=10**8))


def _cases() -> Iterator[tuple[str, cases.MetricCase, bool]]:
    """Each case's name, the case, and whether its path is known."""
    yield "matrix", cases.translation(np.array([[2, 0.6], [0.6, 1]])), True
    for angle in (0, 0.4, 0.8, 2.3):
        yield (
            f"matrix of anisotropy 25 at {angle}",
            cases.translation(cases.rotated(25, 1, angle)),
            True,
        )
    for p in (2, 1, 1.5, 3):
        yield f"conformal, p = {p}", cases.conformal(p), p > 1
    yield "line, smooth", cases.on_a_line(lambda x: (1 + 2 * x + np.sin(7 * x) / 2) ** 2), True
    yield "line, contrast 100", cases.on_a_line(lambda x: 100**x), True
    for place in (0.5, 0.487):
        yield f"line, jump at {place}", cases.on_a_line(lambda x, c=place: 1 + 99 * (x > c)), True
    for contrast, tilt in ((2.25, 0.0), (4, 0.1)):
        yield f"beam {contrast} at {tilt}", cases.beam(contrast, tilt), True
    for contrast, tilt in cases.LAYER_COSTS:
        yield f"layers {contrast} at {tilt}", cases.layers(contrast, tilt), False


def errors() -> None:
    """Print each case at the default resolution of degrees 1 and 2, and at half its h."""
    print("| case | degree | h | iterations | cost | cost_error | path | path_error |")
    print("|---" * 8 + "|")
    warnings.simplefilter("ignore")
    panels: dict[str, list[plots.Point]] = {"cost_error": [], "path_error": []}
    for name, case, has_path in _cases():
        kind = name.split()[0].strip(",")
        d = 1 if case.mesh == "interval" else 2
        for degree, finer in ((1, 1), (1, 2), (2, 1), (2, 2)):
            cells = finer * {1: 128, 2: 32}[d] // degree
            s = case.solve(degree=degree, h=1 / cells)
            times = np.linspace(0.1, 0.9, 9) if has_path else ()
            path = max((path_distance(s, case.density, grid(d), t) for t in times), default=np.nan)
            said = s.path_error if has_path else np.nan
            costs = f"{s.cost / case.cost - 1:.1e} | {s.cost_error:.1e}"
            row = f"{s.iterations} | {costs} | {path:.3f} | {said:.3f}"
            print(f"| {name} | {degree} | 1/{cells} | {row} |", flush=True)
            panels["cost_error"].append((kind, abs(s.cost / case.cost - 1), s.cost_error))
            panels["path_error"].append((kind, path, said))
    plots.draw("metric_errors", panels, estimates=True)


def media() -> None:
    """Print the iterations in media of contrast 100, and the estimate against a fine solve."""
    print("| medium | alpha | degree | iterations | cost, against h = 1/256 | cost_error |")
    print("|---" * 6 + "|")
    warnings.simplefilter("ignore")
    for (name, metric), alpha in product(cases.MEDIA.items(), (100, 0)):
        options = {"metric": metric, "alpha": alpha, "normalize": not alpha}
        fine = feuot.solve("square", *cases.BUMPS, h=1 / 256, steps=32, **options).cost
        for degree in (1, 2):
            s = feuot.solve("square", *cases.BUMPS, degree=degree, **options)
            row = f"{s.iterations} | {s.cost / fine - 1:.1e} | {s.cost_error:.1e}"
            print(f"| {name} | {alpha} | {degree} | {row} |", flush=True)


def references() -> None:
    """Print POT's costs for the layers, on two grids and extrapolated."""
    for contrast, tilt in cases.LAYER_COSTS:
        coarse, fine = (layers_by_pot(contrast, tilt, count) for count in (32, 64))
        print(contrast, tilt, coarse, fine, fine + (fine - coarse) / 3, flush=True)
