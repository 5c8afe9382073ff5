"""How an input was read: the record for the summary, and the line that a run prints."""

from collections.abc import Iterable, Sequence
from typing import Any

from feuot.runtime.arrays import Floats, point_text

type Reading = dict[str, Any]
"""The keys `field`, `shape`, `extent`, `mass` and `left_out`; None where one does not apply."""


def reading_of(
    field: str,
    shape: Sequence[int] | None = None,
    extent: Floats | None = None,
    left_out: Iterable[str] = (),
    mass: float | None = None,
) -> Reading:
    """The record of one input.

    Args:
        field: What was taken for the density, and as what.
        shape: The numbers of its pixels along the axes, or of its values.
        extent: The lowest and the highest coordinates at which it lies.
        left_out: What else the input holds.
        mass: Its integral, if that is known yet.
    """
    return {
        "field": field,
        "shape": None if shape is None else [int(count) for count in shape],
        "extent": None if extent is None else extent.tolist(),
        "mass": mass,
        "left_out": list(left_out),
    }


def with_mass(reading: Reading, mass: float) -> Reading:
    """A record with the mass on the mesh; the rest of any mass that it had counts as left out."""
    outside = 1 - mass / reading["mass"] if reading["mass"] else 0.0
    lost = [f"{100 * outside:.3g}% of its mass, outside the mesh"] if outside > 1e-4 else []
    return reading | {"mass": mass, "left_out": reading["left_out"] + lost}


def extent_text(box: Any) -> str:
    """The two corners of a box, as messages show them."""
    return f"from {point_text(box[0])} to {point_text(box[1])}"


def reading_line(name: str, reading: Reading) -> str:
    """A record as one line."""
    parts = [reading["field"]]
    if reading["shape"]:
        parts.append(" x ".join(map(str, reading["shape"])) + " values")
    if reading["extent"] is not None:
        parts.append(extent_text(reading["extent"]))
    if reading["mass"] is not None:
        parts.append(f"mass {reading['mass']:.6g}")
    left_out = f"; left out: {', '.join(reading['left_out'])}" if reading["left_out"] else ""
    return f"{name}: {', '.join(parts)}{left_out}"
