"""The paper's UW1 fluxes: which way does mass flow when time drops out?

For p = 1 the source is constant, and the flux follows the steepest ascent of the potential.
The densities are those of Experiments 3 and 4.
"""

import runpy
from pathlib import Path

import feuot

MORE_PICTURES = ["uw1_silhouettes.png"]


def main(folder: Path, quick: bool = False) -> dict[str, float]:
    """Write a picture for each pair, and return the numbers."""
    bumps, shapes = (
        runpy.run_path(str(Path(__file__).with_name(f"experiment{n}.py"))) for n in (3, 4)
    )
    pairs = {
        "uw1": (bumps["MU0"], bumps["MU1"]),
        "uw1_silhouettes": (shapes["CAT"], shapes["FISH"]),
    }
    mesh, numbers = feuot.load_mesh("square", h=1 / 24 if quick else 1 / 96), {}
    for name, (mu0, mu1) in pairs.items():
        s = feuot.solve(mesh, mu0, mu1, alpha=100, p=1)
        s.plot(folder / f"{name}.png")
        numbers |= {f"{name} flux": s.transport_cost, f"{name} source": s.source_cost}
    return numbers


if __name__ == "__main__":
    from feuot.cli.demo import run_script

    run_script(__file__)
