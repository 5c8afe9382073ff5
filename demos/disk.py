"""How far apart are two densities of unequal mass on a disk, and how does one become the other?

Two bumps merge into one that is lighter. The uniform source f(t) first adds mass, which shortens
the way, and then removes more than it added.
"""

from pathlib import Path

import feuot

MU0 = "exp(-20*((x + 0.5)^2 + (y - 0.3)^2)) + exp(-20*((x + 0.3)^2 + (y + 0.5)^2))"
MU1 = "1.5*exp(-20*((x - 0.5)^2 + y^2))"
RESULT = "disk"


def main(folder: Path, quick: bool = False) -> dict[str, float]:
    """Write the picture and the ParaView files, and return the numbers."""
    s = feuot.solve("disk", MU0, MU1, alpha=10, h=0.1 if quick else 0.03, steps=8 if quick else 24)
    s.plot(folder / "disk.png")
    s.save(folder / RESULT, overwrite=True)
    return {"distance": s.distance, "cost": s.cost, "mass0": s.mass0, "mass1": s.mass1}


if __name__ == "__main__":
    from feuot.cli.demo import run_script

    run_script(__file__)
