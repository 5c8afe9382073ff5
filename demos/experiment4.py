"""The paper's Experiment 4: can two silhouettes of unequal mass be morphed into each other?

A sitting cat becomes a smaller fish. Both are unions of ellipses and wedges.
"""

from pathlib import Path

import feuot


def oval(x: float, y: float, a: float, b: float) -> str:
    """The indicator of an ellipse."""
    return f"((x - {x})/{a})^2 + ((y - {y})/{b})^2 < 1"


CAT = " or ".join(
    [
        oval(0.34, 0.33, 0.17, 0.24),
        oval(0.34, 0.64, 0.13, 0.11),
        "0.66 < y < 0.86 - 3*abs(abs(x - 0.34) - 0.08)",
        f"({oval(0.5, 0.3, 0.2, 0.2)} and not {oval(0.5, 0.32, 0.14, 0.16)}"
        " and x > 0.4 and y < 0.38)",
    ]
)
FISH = f"{oval(0.6, 0.65, 0.2, 0.11)} or (x < 0.92 and abs(y - 0.65) < 0.8*(x - 0.76))"


def main(folder: Path, quick: bool = False) -> dict[str, float]:
    """Write the picture, and return the numbers."""
    s = feuot.solve(
        "square", CAT, FISH, alpha=10, h=1 / 24 if quick else 1 / 160, steps=12 if quick else 32
    )
    s.plot(folder / "experiment4.png")
    return {"cost": s.cost, "source_cost": s.source_cost, "mass0": s.mass0, "mass1": s.mass1}


if __name__ == "__main__":
    from feuot.cli.demo import run_script

    run_script(__file__)
