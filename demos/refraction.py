"""Where moving becomes dearer, does mass refract as light does?

A bump fans out across an interface, beyond which a unit of way counts 1.5 times. Each parcel turns
there by Snell's law, although nothing in the solver knows it.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import feuot

INDEX = 1.5
MU0 = "max(1 - ((x - 0.2)^2 + (y - 0.25)^2)/0.16^2, 0)^2"
MU1 = "max(1 - ((x - 0.82)/0.14)^2 - ((y - 0.56)/0.4)^2, 0)^2"


def main(folder: Path, quick: bool = False) -> dict[str, float]:
    """Write the picture, and return the index that the parcels' angles give."""
    metric, h = f"where(x < 0.5, 1, {INDEX}^2)", 1 / (32 if quick else 80)
    s = feuot.solve("square", MU0, MU1, metric=metric, alpha=0, normalize=True, h=h)
    starts = np.column_stack([np.full(13, 0.2), np.linspace(0.14, 0.36, 13)])
    rays = s.trajectories(starts, np.linspace(0, 1, 41))
    before, after = (
        (b - a)[:, 1] / np.hypot(*(b - a).T) for a, b in (rays[[0, 6]], rays[[34, 40]])
    )
    frames = [s.density(t, shape=(40, 40) if quick else (240, 240)) for t in (0, 0.5, 1)]

    figure = Figure((10, 4.4), layout="constrained")
    plane, law = figure.subplots(1, 2)
    shown = plane.imshow(
        np.max(frames, axis=0).T, origin="lower", extent=(0, 1, 0, 1), cmap="Blues"
    )
    plane.axvspan(0.5, 1, color="orange", alpha=0.12, linewidth=0)
    plane.plot(*rays.transpose(2, 0, 1), color="tab:red", linewidth=0.8)
    plane.set(xlabel="x", ylabel="y", title=f"t = 0, 1/2 and 1; on the right, A = {INDEX}²")
    figure.colorbar(shown, label="density")
    law.plot([0, 0.8], [0, 0.8 / INDEX], color="black", label="Snell's law")
    law.plot(before, after, "o", color="tab:red", label="trajectories")
    law.set(xlabel="sine of the angle before", ylabel="sine of the angle after")
    law.legend()
    if s.mesh.comm.rank == 0:
        figure.savefig(folder / "refraction.png", dpi=110)
    return {"distance": s.distance, "index": float(before @ before / (before @ after))}


if __name__ == "__main__":
    from feuot.cli.demo import run_script

    run_script(__file__)
