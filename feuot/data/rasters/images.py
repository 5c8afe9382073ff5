"""Pictures, as files or in memory, and arrays that a program passes, as `Pixels`.

In a picture white is 1, and the top row lies at the largest y.
"""

import re
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from feuot.data.rasters.pixels import Pixels, refuse_samples
from feuot.errors import InputError, refusing
from feuot.runtime import memory
from feuot.runtime.arrays import Floats

SUFFIXES = {".png", ".jpg", ".jpeg", ".bmp", ".gif", ".webp", ".pgm", ".ppm", ".pbm"}
LUMA = np.array([0.299, 0.587, 0.114])
_ORIENTATION = 0x0112


def as_pixels(
    brightness: NDArray[Any], opacity: Floats | float, invert: bool, orientation: int = 1
) -> NDArray[Any]:
    """Turn a picture's rows and columns into an array that is indexed [x, y, ...].

    Args:
        brightness: Shape (..., rows, columns), with white as 1.
        opacity: The factor on each pixel, after any inversion.
        invert: Whether black is 1 and white 0.
        orientation: The EXIF orientation under which the rows are stored.
    """
    if invert:  # white, up to rounding, must become exactly zero
        brightness = np.ma.where(np.abs(brightness - 1) < 1e-12, 1.0, brightness)
    if invert and brightness.max() > 1:
        raise InputError(
            f"an image with values up to {brightness.max():g} cannot be inverted; white is 1"
        )
    values = (1 - brightness if invert else brightness) * opacity
    values = values.swapaxes(-1, -2) if orientation > 4 else values
    values = values[..., ::-1] if orientation in (2, 3, 6, 7) else values
    return (values if orientation in (3, 4, 7, 8) else values[..., ::-1, :]).T


def from_pillow(image: Any, invert: bool) -> Pixels:
    """The brightness of an open Pillow image, times its opacity."""
    if image.mode == "F" or image.mode.startswith("I"):
        pixels = np.asarray(image, dtype=np.float64)
        opacity = 1.0 * (pixels != image.info.get("transparency", np.nan))
        brightness = pixels / (1 if image.mode == "F" else 65535)
    elif image.mode == "L" and "transparency" not in image.info:
        brightness, opacity = np.asarray(image) / 255, 1.0
    else:
        pixels = np.asarray(image.convert("RGBA"))
        brightness, opacity = pixels[..., :3] @ LUMA / 255, pixels[..., 3] / 255
    return Pixels(as_pixels(brightness, opacity, invert, image.getexif().get(_ORIENTATION, 1)))


def _deep_colour(path: Path) -> Floats | None:
    """The channels of a PNG or PPM file of which Pillow would keep only 8 bits."""
    with path.open("rb") as file:
        head = file.read(256)
    if head.startswith(b"\x89PNG") and head[24] == 16 and head[25] != 0:
        import imagecodecs

        return np.asarray(imagecodecs.png_decode(path.read_bytes())) / 65535
    if (match := re.match(rb"P6\s+(\d+)\s+(\d+)\s+(\d+)\s", head)) and int(match[3]) > 255:
        shape = int(match[2]), int(match[1]), 3
        return np.fromfile(path, ">u2", offset=match.end()).reshape(shape) / int(match[3])
    return None


def read_image(path: Path, invert: bool) -> Pixels:
    """Any format but TIFF."""
    from PIL import Image

    limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None  # the estimate below is the limit
    try:
        with refusing(f"read the image {path}"), warnings.catch_warnings(action="ignore"):
            with Image.open(path) as image:
                what = f"the {image.width} x {image.height} image {path}"
                memory.require(48.0 * image.width * image.height, what, "scale it down")
                if getattr(image, "n_frames", 1) > 1 and image.format != "MPO":
                    raise InputError(f"{path} holds several frames; save one, or a TIFF stack")
                image.verify()
            with Image.open(path) as image:
                if (channels := _deep_colour(path)) is None:
                    return from_pillow(image, invert)
                grey = channels[..., :3] @ LUMA if channels.shape[2] > 2 else channels[..., 0]
                opacity = 1.0 if channels.shape[2] == 3 else channels[..., -1]
                orientation = image.getexif().get(_ORIENTATION, 1)
                return Pixels(as_pixels(grey, opacity, invert, orientation))
    finally:
        Image.MAX_IMAGE_PIXELS = limit


def _is_image(spec: object) -> bool:
    return "PIL.Image" in sys.modules and isinstance(spec, sys.modules["PIL.Image"].Image)


def is_array(spec: object) -> bool:
    """Whether a density is an array, a list or an image, which `pixels_of` takes."""
    return isinstance(spec, list | tuple | Pixels) or hasattr(spec, "__array__") or _is_image(spec)


def colours(image: Any) -> Floats | None:
    """The colours of an open Pillow image, from 0 to 1 and indexed [x, y]; None if it is grey.

    The last axis holds red, green and blue, and the opacity if any pixel is transparent.
    """
    if image.getbands()[0] in "1LIF":
        return None
    channels = np.moveaxis(np.asarray(image.convert("RGBA")) / 255, 2, 0)
    channels = channels[:3] if (channels[3] == 1).all() else channels
    return as_pixels(channels, 1.0, False, image.getexif().get(_ORIENTATION, 1))


def values_of(name: str, spec: Any) -> NDArray[Any]:
    """An array, a list or a Pillow image as an array, with any colours in a last axis."""
    if _is_image(spec):
        found = colours(spec)
        return from_pillow(spec, False).values if found is None else found
    try:
        return spec if isinstance(spec, np.ma.MaskedArray) else np.asarray(spec)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{name} is no array of numbers: {error}") from error


def pixels_of(name: str, spec: Any, invert: bool, dimension: int = 0) -> Pixels:
    """The pixels of an array, a list or a Pillow image.

    Args:
        name: What messages call the input.
        spec: The density.
        invert: Whether black is 1 and white 0.
        dimension: The dimension of the mesh, if there is one yet.
    """
    if isinstance(spec, Pixels):
        return spec
    if _is_image(spec):
        return from_pillow(spec, invert)
    array = values_of(name, spec)
    pixels = Pixels.of(name, array, invert)
    refuse_samples(name, array, dimension)
    return pixels
