"""Asked for an accuracy, where does feuot refine, and is its estimate true?

A small disk moves by 0.3, which costs exactly 0.09. The cells gather along its way; the estimate
stays just above the true error, and is the very error that the bounds prove wherever that is less.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import feuot

MU0, MU1 = (f"(x - {x})^2 + (y - {y})^2 < 0.08^2" for x, y in ((0.3, 0.35), (0.54, 0.53)))
COST = 0.09
ACCURACIES = (3e-2, 8e-3, 3e-3, 1e-3, 3e-4)


def main(folder: Path, quick: bool = False) -> dict[str, float]:
    """Write the picture, and return the errors of the finest solve."""
    figure, rows = Figure((14, 3.9), layout="constrained"), []
    *meshes, chart = figure.subplots(1, 4, width_ratios=[1, 1, 1, 1.25])
    for number, accuracy in enumerate(ACCURACIES[: 2 if quick else None]):
        s = feuot.solve("square", MU0, MU1, alpha=0, normalize=True, degree=1, accuracy=accuracy)
        estimate, (lower, upper) = s.cost_error, s.bounds(accuracy / 2)
        proved = max(upper - s.cost, s.cost - lower) / lower
        rows.append([s.unknowns, abs(s.cost / COST - 1), estimate, proved])
        geometry = s.mesh.geometry
        corners = np.concatenate(s.mesh.comm.allgather(geometry.x[geometry.dofmaps[0]]))
        if number % 2 == 0:
            closed = np.concatenate([corners, corners[:, :1], np.nan * corners[:, :1]], axis=1)
            (axes := meshes[number // 2]).plot(*closed.reshape(-1, 3).T[:2], "k", linewidth=0.15)
            axes.set(aspect="equal", xlim=(0, 1), ylim=(0, 1), xlabel="x", ylabel="y")
            axes.set_title(f"accuracy {accuracy:g}: {len(corners):,} cells")

    unknowns, *errors = np.transpose(rows)
    names = ("true error", "cost_error", "proved by the bounds")
    for name, values, style in zip(names, errors, ("o-", "o-", "kx:"), strict=True):
        chart.loglog(unknowns, values, style, markersize=8, label=name)
    chart.set(xlabel="unknowns", ylabel="error of the cost", xlim=(1e4, None))
    chart.tick_params("x", which="minor", labelbottom=False)
    chart.legend()
    if s.mesh.comm.rank == 0:
        figure.savefig(folder / "adaptive.png", dpi=110)
    return dict(zip(names, rows[-1][1:], strict=True)) | {"lower": lower, "upper": upper}


if __name__ == "__main__":
    from feuot.cli.demo import run_script

    run_script(__file__)
