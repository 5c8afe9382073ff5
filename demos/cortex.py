"""How does activity spread over a real cortex, along its folds and never across them?

The surface is FreeSurfer's fsaverage5 (Fischl and others, 1999). The activity is that of a left
hand's button press, NeuroVault's image 10426; it moves to a patch that is made up. nilearn ships
both, and comes with `pip install 'feuot[cortex]'`.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from nilearn import datasets, surface

import feuot

TIMES = (0, 1 / 3, 2 / 3, 1)
PATCH = (42, -75, 5)


def main(folder: Path, quick: bool = False) -> dict[str, float]:
    """Write the picture, and return the masses, and the length of the way in millimetres."""
    files = datasets.fetch_surf_fsaverage("fsaverage5")
    white, inflated = (surface.load_surf_mesh(files[f"{n}_right"]) for n in ("white", "infl"))
    scores = surface.vol_to_surf(datasets.load_sample_motor_activation_image(), white)
    activity = np.maximum(scores - 5, 0) * (white.coordinates[:, 2] > 40)  # one value a vertex
    patch = 3 * np.exp(-((white.coordinates - PATCH) ** 2).sum(axis=1) / 15**2)
    options = {"alpha": 0, "normalize": True, "tol": 1e-2 if quick else 1e-4}
    s = feuot.solve(files["white_right"], activity, patch, **options)
    frames = [activity, patch] if quick else [s.density(t, at=white.coordinates) for t in TIMES]

    # Seen from the right, with the folds blown up, and the nearest triangles drawn last.
    (x, y, z), sulci = inflated.coordinates.T, surface.load_surf_data(files["sulc_right"]) > 0
    faces = inflated.faces[np.argsort(x[inflated.faces].mean(axis=1))]
    figure = Figure((13, 2.9), layout="constrained")
    panels, top = figure.subplots(1, len(frames)), np.quantile(frames[0], 0.998)
    for axes, t, density in zip(panels, np.linspace(0, 1, len(frames)), frames, strict=True):
        axes.tripcolor(y, z, faces, sulci, shading="gouraud", cmap="Greys", vmin=-0.6, vmax=2.2)
        values = density[faces].mean(axis=1)
        active = (values > 0.03 * top) & (x[faces].mean(axis=1) > -10)
        shown = axes.tripcolor(
            y, z, faces[active], facecolors=values[active], cmap="autumn", clim=(0, top)
        )
        axes.set(aspect="equal", title=f"t = {t:.2f}")
        axes.set_axis_off()
    figure.colorbar(shown, ax=panels, label="density of the activity", shrink=0.8)
    if s.mesh.comm.rank == 0:
        figure.savefig(folder / "cortex.png", dpi=110)
    centres = [frame @ white.coordinates / frame.sum() for frame in (frames[0], frames[-1])]
    straight = float(np.linalg.norm(centres[1] - centres[0]))
    return {"distance": s.distance, "straight distance": straight, "area": s.volume}


if __name__ == "__main__":
    from feuot.cli.demo import run_script

    run_script(__file__)
