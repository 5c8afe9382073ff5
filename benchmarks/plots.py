"""The figures of docs/accuracy.md, which the benchmarks draw from what they measure."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

IMAGES = Path(__file__).parents[1] / "docs" / "images"

type Point = tuple[str, float, float]
"""A series' name, and two coordinates."""


def _series(points: Iterable[Point]) -> dict[str, np.ndarray]:
    series = defaultdict(list)
    for name, *place in points:
        series[name].append(place)
    return {name: np.transpose(places) for name, places in series.items()}


def _estimates(axes: Axes, title: str, points: Iterable[Point]) -> None:
    for (name, (true, said)), marker in zip(
        sorted(_series(points).items()), "os^Dv<>", strict=False
    ):
        axes.loglog(np.maximum(true, 1e-12), said, marker, markersize=3.5, alpha=0.75, label=name)
    axes.axline((1e-3, 1e-3), (1e-2, 1e-2), color="black", linewidth=0.8, label="estimate = error")
    axes.set(xlabel="true error", ylabel=title)


def _convergence(axes: Axes, title: str, points: Iterable[Point]) -> None:
    for name, (unknowns, errors) in _series(points).items():
        axes.loglog(unknowns, errors, "o-", markersize=4, label=name)
    axes.set(xlabel="unknowns", ylabel="error", title=title)


def draw(name: str, panels: dict[str, list[Point]], estimates: bool = False) -> None:
    """Save panels of errors against unknowns; or of `estimates` against true errors."""
    figure = Figure((max(4.2 * len(panels), 6), 4), layout="constrained")
    row = figure.subplots(1, len(panels), squeeze=False)[0]
    for axes, (title, points) in zip(row, panels.items(), strict=True):
        (_estimates if estimates else _convergence)(axes, title, points)
        axes.grid(alpha=0.25)
    row[-1].legend(loc="center left", bbox_to_anchor=(1.02, 0.5), frameon=False)
    figure.savefig(IMAGES / f"{name}.png", dpi=110)
