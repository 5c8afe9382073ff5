"""On a sphere's surface, does mass follow great circles?

Two narrow bumps a quarter turn apart are nearly π/2 apart along the surface, and √2 through space.
"""

from pathlib import Path

import feuot

MU0 = "exp(-8*(x^2 + (y + 1)^2 + z^2))"
MU1 = "exp(-8*((x - 0.8)^2 + y^2 + (z - 0.6)^2))"


def main(folder: Path, quick: bool = False) -> dict[str, float]:
    """Write the picture, and return the numbers."""
    mesh = feuot.load_mesh(Path(__file__).parents[1] / "meshes" / "sphere.msh")
    s = feuot.solve(mesh, MU0, MU1, alpha=0.1, normalize=True, steps=12 if quick else 24)
    s.plot(folder / "sphere.png")
    return {"distance": s.distance, "area": s.volume}


if __name__ == "__main__":
    from feuot.cli.demo import run_script

    run_script(__file__)
