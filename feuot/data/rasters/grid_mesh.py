"""The mesh "grid": the box of the given pixels, which are square, with its longest side 1."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from feuot.data.rasters.images import is_array, pixels_of
from feuot.data.rasters.pixels import Pixels
from feuot.errors import InputError
from feuot.mesh.files.selectors import split_file
from feuot.mesh.shapes import Shape
from feuot.runtime.notes import on_root_with_warnings, warn
from feuot.runtime.ranks import Comm

GRID = "grid"


def _pixels(name: str, spec: Any, invert: bool) -> Pixels | None:
    from feuot.data.density_files import read_density

    if isinstance(spec, str | os.PathLike) and (file := split_file(os.fspath(spec))):
        found = read_density(*file, None, invert, clip=False)
    elif is_array(spec) and not np.isscalar(spec):
        found = pixels_of(name, spec, invert, 2)
    else:
        return None
    assert isinstance(found, Pixels)
    if found.centres is not None:
        warn(f"{name}: the mesh grid has square pixels, and passes over the file's coordinates")
    if found.values.shape[2:] in ((3,), (4,)) and min(found.values.shape[:2]) > 15:
        warn(
            f"{name}, of shape {found.values.shape}, is taken as a thin solid; if it is a "
            "colour image, pass its grey values"
        )
    return replace(found, centres=None)


def box_for(shapes: Sequence[tuple[int, ...]]) -> Shape:
    """The box of arrays of these shapes; refuses shapes of different proportions."""
    if not shapes:
        raise InputError("the mesh grid takes its box from an array or an image, and none is given")
    finest = max(shapes, key=lambda shape: max(shape, default=0))
    if not 1 <= len(finest) <= 3:
        raise InputError(f"the mesh grid takes arrays of 1 to 3 axes, not of the shape {finest}")
    sides = np.divide(finest, max(finest))
    for shape in shapes:
        if len(shape) != len(finest) or np.abs(sides * max(shape) - shape).max() > 0.75:
            raise InputError(
                f"the mesh grid needs arrays of the same proportions, not {finest} and {shape}; "
                "pad them, or name a box such as square, over which each is stretched"
            )
    return Shape("box", sides, gridded=True, pixels=max(finest))


def box_of(densities: Sequence[Any], invert: bool, comm: Comm) -> tuple[Shape, tuple[Any, ...]]:
    """The box, and the densities with their files read. Collective."""

    def read() -> list[Pixels | None]:
        return [_pixels(f"density {n}", spec, invert) for n, spec in enumerate(densities)]

    found = comm.bcast(on_root_with_warnings(comm, read))
    box = box_for([each.values.shape for each in found if each is not None])
    return box, tuple(each or spec for each, spec in zip(found, densities, strict=True))
