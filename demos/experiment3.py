"""The paper's Experiment 3: half the mass must go, so is the source negative throughout?

It is not. Mass is created for the first third of the way.
"""

from pathlib import Path

from scipy.optimize import brentq

import feuot

MASS = 0.06266233  # of each bump on the unit square
MU0 = f"(exp(-50*((x-0.3)^2 + (y-0.3)^2)) + exp(-50*((x-0.7)^2 + (y-0.3)^2))) / {MASS}"
MU1 = f"exp(-50*((x-0.7)^2 + (y-0.7)^2)) / {MASS}"


def main(folder: Path, quick: bool = False) -> dict[str, float]:
    """Write the picture, and return the numbers."""
    s = feuot.solve(
        "square",
        MU0,
        MU1,
        alpha=100,
        degree=3,
        h=1 / 8 if quick else 1 / 24,
        steps=12 if quick else 24,
    )
    s.plot(folder / "experiment3.png")
    return {"cost": s.cost, "f changes sign at": brentq(s.source, 0.1, 0.9)}


if __name__ == "__main__":
    from feuot.cli.demo import run_script

    run_script(__file__)
