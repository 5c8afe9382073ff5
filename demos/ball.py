"""In a ball, how much does the source save over moving a bump rigidly?

A rigid shift by 0.8 costs 0.64 for each unit of mass. The picture is a cut through both bumps.
"""

from pathlib import Path

import feuot

MU0 = "exp(-12*((x + 0.4)^2 + y^2 + z^2))"
MU1 = "exp(-12*((x - 0.4)^2 + y^2 + z^2))"


def main(folder: Path, quick: bool = False) -> dict[str, float]:
    """Write the picture, and return the numbers."""
    options = {"h": 0.2, "steps": 8} if quick else {"h": 0.4, "degree": 3}
    s = feuot.solve("ball", MU0, MU1, alpha=100, **options)
    s.plot(folder / "ball.png")
    return {"cost": s.cost, "cost of the shift": 0.64 * s.mass0, "volume": s.volume}


if __name__ == "__main__":
    from feuot.cli.demo import run_script

    run_script(__file__)
