"""How much longer is the way round an obstacle?

The bump splits, passes on both sides, and joins again.
"""

from pathlib import Path

import feuot

MU0, MU1 = "exp(-40*((x + 0.65)^2 + y^2))", "exp(-40*((x - 0.65)^2 + y^2))"
CHANNEL = [(-1, -0.6), (1, -0.6), (1, 0.6), (-1, 0.6)]


def main(folder: Path, quick: bool = False) -> dict[str, float]:
    """Write the picture, and return the numbers."""
    options = {"alpha": 0.1, "normalize": True, "steps": 16 if quick else 32}
    blocked = feuot.solve(
        Path(__file__).parents[1] / "meshes" / "obstacle.msh", MU0, MU1, **options
    )
    free = feuot.solve(CHANNEL, MU0, MU1, h=0.05, **options)
    blocked.plot(folder / "obstacle.png")
    return {"distance": blocked.distance, "distance without the obstacle": free.distance}


if __name__ == "__main__":
    from feuot.cli.demo import run_script

    run_script(__file__)
