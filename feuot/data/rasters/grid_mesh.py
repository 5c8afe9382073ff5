"""The mesh "grid": the box of the given data, in its own units if it has any."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from feuot.data.rasters.gridded_data import EVEN, GriddedData
from feuot.data.readings import extent_text
from feuot.data.samples import Cloud
from feuot.data.sources import is_data, read_data, warn_if_ranks_differ
from feuot.data.tables.column_roles import own_roles
from feuot.data.tables.table import Table
from feuot.data.target_mesh import TargetMesh
from feuot.errors import InputError
from feuot.fem.loads import Clip
from feuot.mesh.shapes import Shape
from feuot.runtime.arrays import Floats, box_around
from feuot.runtime.notes import on_root_with_warnings, warn
from feuot.runtime.ranks import Comm

GRID = "grid"

MISFIT = 0.75
"""Arrays have the same proportions if their sides agree to within this many pixels."""

type Boxed = GriddedData | Table | Cloud


def read_for_grid(name: str, spec: Any, invert: bool, clip: Clip) -> Boxed:
    """Read a density for which there is no mesh yet; pixels are checked and squeezed."""
    found = read_data(name, spec, TargetMesh(), invert)
    if not isinstance(found, GriddedData | Table | Cloud):
        raise InputError(f"the mesh grid needs pixels or points, and {found.name} is on a mesh")
    if not isinstance(found, GriddedData):
        return found
    found = found.squeezed(1).checked(clip)
    shape = found.values.shape
    if found.position == "shape" and shape[2:] in ((3,), (4,)) and min(shape[:2]) > 15:
        warn(
            f"{name}, of shape {shape}, is taken as a thin solid; if it is a colour image, pass "
            "its grey values"
        )
    return found


def _sides(arrays: Sequence[tuple[tuple[int, ...], Floats]]) -> tuple[Floats, int]:
    """For arrays with these shapes and sides: the common sides, the longest 1, and its pixels."""
    finest, sides = max(arrays, key=lambda array: max(array[0], default=0))
    if not 1 <= len(finest) <= 3:
        raise InputError(f"the mesh grid takes arrays of 1 to 3 axes, not of the shape {finest}")
    sides = sides / sides.max()
    for shape, own in arrays:
        if (
            len(shape) != len(finest)
            or (np.abs(sides * own.max() / own - 1) * shape > MISFIT).any()
        ):
            raise InputError(
                f"the mesh grid needs arrays of the same proportions, not {finest} and {shape}; "
                "pad them, or name a box such as square, over which each is stretched"
            )
    return sides, finest[int(sides.argmax())]


def box_for(shapes: Sequence[tuple[int, ...]]) -> Shape:
    """The box of arrays of these shapes, with square pixels and its longest side 1."""
    squeezed = [tuple(count for count in shape if count != 1) or (1,) for shape in shapes]
    sides, pixels = _sides([(shape, np.array(shape, float)) for shape in squeezed])
    return Shape("box", sides, gridded=True, pixels=pixels)


def own_box(data: Boxed) -> Floats | None:
    """The corners between which data lies in its own units; None if it has no units."""
    if isinstance(data, GriddedData):
        return None if data.position == "shape" else data.box
    if isinstance(data, Cloud):
        points = data.points.values
    elif coordinates := own_roles(data).coordinates:
        points = data.complete(coordinates)
    else:
        raise data.refusal(
            f"the mesh grid needs pixels or points, and {data.name} has no coordinates"
        )
    return box_around(points)


def _common_box(found: Sequence[Boxed]) -> Shape:
    grids = [each for each in found if isinstance(each, GriddedData)]
    located = [box for each in found if (box := own_box(each)) is not None]
    arrays = [(g.values.shape, np.ptp(g.box, axis=0)) for g in grids if g.position == "shape"]
    if not located:
        sides, pixels = _sides(arrays)
        return Shape("box", sides, gridded=True, pixels=pixels)
    if len({box.shape for box in located}) > 1:
        raise InputError("the mesh grid needs densities with the same number of coordinates")
    if len(units := {" and ".join(sorted(each.units)) for each in grids if each.units}) > 1:
        raise InputError(f"the mesh grid needs densities in one unit, not {sorted(units)}")
    low, high = np.min(located, axis=(0, 1)), np.max(located, axis=(0, 1))
    if len(low) > 3 or not (high > low).all():
        raise InputError(f"the densities reach {extent_text([low, high])}, which is no box")
    for shape, own in arrays:
        _sides([(shape, own), (shape, high - low)] if len(shape) == len(low) else arrays)
        warn(f"an array of the shape {shape} has no coordinates, and takes those of the other data")
    longest = int((high - low).argmax())
    widths = [np.median(np.diff(each.edges[longest])) for each in grids if each.position != "shape"]
    pixels = round((high - low)[longest] / min(widths)) if widths else 0
    return Shape("box", high - low, gridded=True, pixels=pixels, corner=low)


def _filling(data: Boxed | None, shape: Shape) -> Boxed | None:
    """Gridded data with its own units, made to fill the box."""
    if not isinstance(data, GriddedData) or data.position == "shape":
        return data
    wider = data.padded(box := shape.box)
    if np.abs(wider.box - data.box).max() > EVEN * shape.sizes.min():
        warn(
            f"{data.name} lies {extent_text(data.box)}, and holds no mass in the rest of the "
            f"grid, which reaches {extent_text(box)}"
        )
    return replace(wider, position="coordinates")


def box_of(
    densities: Sequence[Any], names: Sequence[str], invert: bool, clip: Clip, comm: Comm
) -> tuple[Shape, tuple[Any, ...]]:
    """The box, and the densities with their data read. Collective.

    Args:
        densities: The densities, of which one at least is data.
        names: What messages call each.
        invert: Whether black is 1 and white 0.
        clip: Whether negative values become zero, in place of being refused.
        comm: The ranks that take part.
    """

    def read() -> tuple[Shape, list[Boxed | None]]:
        pairs = zip(names, densities, strict=True)
        found = [read_for_grid(*pair, invert, clip) if is_data(pair[1]) else None for pair in pairs]
        if not (given := [each for each in found if each is not None]):
            raise InputError(
                "the mesh grid takes its box from an array, an image or points, and none is given"
            )
        shape = _common_box(given)
        return shape, [_filling(each, shape) for each in found]

    for name, spec in zip(names, densities, strict=True):
        warn_if_ranks_differ(comm, name, spec)
    shape, found = comm.bcast(on_root_with_warnings(comm, read))
    pairs = zip(found, densities, strict=True)
    return shape, tuple(spec if each is None else each for each, spec in pairs)
