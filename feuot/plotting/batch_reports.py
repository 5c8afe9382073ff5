"""The tables and plots of a sweep over α, and of a distance matrix."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from feuot.io.distance_matrix import DistanceMatrix
from feuot.io.spreadsheets import write_csv
from feuot.plotting.figures import new_figure, save_figure
from feuot.runtime import digits

type Summary = dict[str, Any]

SWEEP, MATRIX, PAIRS = "sweep.csv", "distances.csv", "pairs.csv"
SWEEP_PLOT, MATRIX_PLOT = "sweep.png", "distances.png"
TIMES = np.linspace(0, 1, 201)
_COLUMNS = (
    "distance",
    "cost",
    "transport_cost",
    "source_cost",
    "iterations",
    "converged",
    "cost_error",
)


def sweep_rows(results: Sequence[Summary]) -> list[list[object]]:
    """A header, and a row for each α."""
    names = ("alpha", *_COLUMNS)
    return [[*names], *([result[name] for name in names] for result in results)]


def write_sweep(
    folder: Path, results: Sequence[Summary], sources: Sequence[Sequence[float]]
) -> None:
    """Write a sweep's table and plot; `sources` holds each solution's f at `TIMES`."""
    write_csv(folder / SWEEP, sweep_rows(results))
    figure = new_figure(11, 4.2)
    left, right = figure.subplots(1, 2)
    ordered = sorted(results, key=lambda result: result["alpha"])
    alphas = [result["alpha"] for result in ordered]
    for name in ("cost", "transport_cost", "source_cost"):
        left.plot(alphas, [result[name] for result in ordered], "o-", label=name.replace("_", " "))
    if failed := [(row["alpha"], row["cost"]) for row in ordered if not row["converged"]]:
        left.plot(*np.transpose(failed), "rx", markersize=12, label="not converged")
    if alphas[0] > 0:
        left.set_xscale("log")
    else:
        left.set_xscale("symlog", linthresh=min(filter(None, alphas), default=1))
    costs = [result["cost"] for result in results]
    if max(costs) > 20 * min(costs) > 0:
        left.set_yscale("log")
    left.set(xlabel=r"$\alpha$", ylabel="cost", title="cost")
    left.legend()
    for result, source in zip(results, sources, strict=True):
        right.plot(TIMES, source, "-" if result["converged"] else ":", label=f"{result['alpha']:g}")
    right.set(xlabel="t", ylabel="f(t)", title="source", xlim=(0, 1))
    right.legend(title=r"$\alpha$", ncols=1 + len(results) // 8)
    save_figure(figure, folder / SWEEP_PLOT)


def matrix_rows(
    names: Sequence[str], matrix: DistanceMatrix, exponent: float | None = None
) -> list[list[object]]:
    """The matrix with its names. An unconverged entry is text, so that no program sums it up.

    Given the exponent, it is for people, and each distance has its ±.
    """
    cells = matrix.data.astype(object)
    if exponent is not None:
        cells = np.vectorize(digits.with_error, [object])(matrix.data, matrix.cost_error / exponent)
    cells[matrix.mask] = [f"not converged ({value:.6g})" for value in matrix.data[matrix.mask]]
    return [["density", *names], *([name, *row] for name, row in zip(names, cells, strict=True))]


def write_pairs(
    folder: Path,
    names: Sequence[str],
    matrix: DistanceMatrix,
    results: dict[tuple[int, int], Summary],
) -> None:
    """Write a distance matrix, the list of its pairs, and a picture of it.

    Args:
        folder: Where to write.
        names: The densities as the user gave them.
        matrix: The distances.
        results: The summary of each pair.
    """
    write_csv(folder / MATRIX, matrix_rows(names, matrix))
    pairs = ([names[i], names[j], *map(row.get, _COLUMNS)] for (i, j), row in results.items())
    write_csv(folder / PAIRS, [["first", "second", *_COLUMNS], *pairs])
    figure = new_figure(7.5, 6.2)
    axes = figure.subplots()
    figure.colorbar(axes.imshow(matrix.data, cmap="viridis"), label="distance")
    axes.set(xlabel="density", ylabel="density", title="distances")
    if len(names) <= 30:
        labels = [name if len(name) <= 24 else "..." + name[-21:] for name in names]
        axes.set_xticks(range(len(names)), labels, rotation=45, ha="right", parse_math=False)
        axes.set_yticks(range(len(names)), labels, parse_math=False)
    if matrix.mask.any():
        axes.plot(*np.nonzero(matrix.mask), "rx", markersize=10, label="not converged")
        figure.legend(loc="outside upper right")
    save_figure(figure, folder / MATRIX_PLOT)
