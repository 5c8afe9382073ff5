"""In the hyperbolic plane, does mass follow the circles that are its straight lines?

In Poincaré's disk, ways near the rim are long. So a bump that moves along the rim dips towards the
centre and narrows there, and each parcel keeps to a circle that meets the rim at right angles.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import feuot

METRIC = "4/(1 - r^2)^2"
CENTRES = (-0.55 + 0.35j, 0.55 + 0.35j)


def moved(z: np.ndarray, centre: np.ndarray | complex) -> np.ndarray:
    """The isometry that takes the origin to a centre."""
    return (z + centre) / (1 + np.conj(centre) * z)


def bump(x: np.ndarray, centre: complex) -> np.ndarray:
    """A bump that is round in the hyperbolic plane, for a unit of ordinary area."""
    z = x[0] + 1j * x[1]
    return np.maximum(1 - np.abs(moved(z, -centre) / 0.3) ** 2, 0) ** 3 / (1 - np.abs(z) ** 2) ** 2


def main(folder: Path, quick: bool = False) -> dict[str, float]:
    """Write the picture, and return how far the trajectories are from the true geodesics."""
    ends = [lambda x, centre=centre: bump(x, centre) for centre in CENTRES]
    options = {"alpha": 0, "normalize": True, "h": 0.05 if quick else 0.02}
    s = feuot.solve("ellipse:0.85,0.85", *ends, metric=METRIC, **options)
    starts, times = moved(0.17 * np.linspace(-1, 1, 5) * 1j, CENTRES[0]), np.linspace(0, 1, 17)
    found = s.trajectories(np.column_stack([starts.real, starts.imag]), times) @ [1, 1j]
    goal = moved(found[-1], -found[0])
    true = moved(np.tanh(times[:, None] * np.arctanh(abs(goal))) * goal / abs(goal), found[0])
    frames = [s.density(t, shape=(40, 40) if quick else (260, 260)) for t in (0, 0.5, 1)]

    figure = Figure((6.6, 5.4), layout="constrained")
    axes, rim = figure.subplots(), np.exp(2j * np.pi * np.linspace(0, 1, 200))
    style = {"origin": "lower", "extent": (-0.85, 0.85, -0.85, 0.85), "cmap": "Blues"}
    figure.colorbar(axes.imshow(np.max(frames, axis=0).T, **style), label="density")
    axes.plot(rim.real, rim.imag, color="black", linewidth=1)
    lines = axes.plot(true.real, true.imag, color="black", linewidth=0.7)
    dots = axes.plot(found.real, found.imag, ".", color="tab:red", markersize=4)
    axes.legend([lines[0], dots[0]], ["true geodesics", "trajectories"], loc=(0.31, 0.25))
    axes.set(xlabel="x", ylabel="y", title=f"t = 0, 1/2 and 1: distance {s.distance:.3f}")
    axes.set(xlim=(-1.05, 1.05), ylim=(-1.05, 1.05))
    if s.mesh.comm.rank == 0:
        figure.savefig(folder / "hyperbolic.png", dpi=110)
    between = 2 * np.arctanh(abs(moved(CENTRES[1], -CENTRES[0])))
    miss = np.abs(found - true).max()
    return {"distance": s.distance, "distance of the centres": between, "largest miss": miss}


if __name__ == "__main__":
    from feuot.cli.demo import run_script

    run_script(__file__)
