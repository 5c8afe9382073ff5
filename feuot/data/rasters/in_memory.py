"""Arrays, lists and Pillow's images that a program passes as densities."""

import sys
from typing import Any

import numpy as np

from feuot.data.rasters.images import from_pillow
from feuot.data.rasters.pixels import Pixels, refuse_samples
from feuot.errors import InputError


def _is_image(spec: object) -> bool:
    return "PIL.Image" in sys.modules and isinstance(spec, sys.modules["PIL.Image"].Image)


def is_array(spec: object) -> bool:
    """Whether `pixels_of` is the one to judge it."""
    return isinstance(spec, list | tuple | Pixels) or hasattr(spec, "__array__") or _is_image(spec)


def pixels_of(name: str, spec: Any, invert: bool, dimension: int = 0) -> Pixels:
    """`dimension` is that of the mesh, if there is one yet."""
    if isinstance(spec, Pixels):
        return spec
    if _is_image(spec):
        return from_pillow(spec, invert)
    try:
        array = spec if isinstance(spec, np.ma.MaskedArray) else np.asarray(spec)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{name} is no array of numbers: {error}") from error
    pixels = Pixels.of(name, array, invert)
    refuse_samples(name, array, dimension)
    return pixels
