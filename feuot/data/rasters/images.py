"""Pictures, as files or as Pillow holds them.

In a picture white is 1, and the top row lies at the largest y.
"""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from feuot.data.rasters import georeferencing
from feuot.data.rasters.gridded_data import GriddedData
from feuot.errors import InputError, refusing
from feuot.runtime import memory
from feuot.runtime.arrays import Floats
from feuot.runtime.notes import warn

SUFFIXES = {".png", ".jpg", ".jpeg", ".bmp", ".gif", ".webp", ".pgm", ".ppm", ".pbm"}
LUMA = np.array([0.299, 0.587, 0.114])
_ORIENTATION = 0x0112
_UNREAD_CHUNKS = {b"pCAL": "calibration", b"sCAL": "scale", b"oFFs": "offset", b"sTER": "stereo"}
_TIFF_MEANINGS = {270, 33550, 33922, 34264, 42112, 42113}
"""The tags that ImageJ, OME, GeoTIFF and GDAL describe values and positions in."""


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


def with_print_resolution(data: GriddedData, resolution: Any, orientation: int) -> GriddedData:
    """A picture whose pixels have the shape that its dots per inch, across and down, give them."""
    across, down = map(float, resolution[::-1] if orientation > 4 else resolution)
    if not (across > 0 and down > 0) or np.isclose(across, down, rtol=1e-3):
        return data
    return data.with_spacing([1, across / down, 1][: data.values.ndim], "shape")


def _brightness(image: Any) -> tuple[Floats, Floats | float, str]:
    """The grey values of an open Pillow image, their opacity, and what they are."""
    if image.mode == "F" or image.mode.startswith("I"):
        pixels = np.asarray(image, dtype=np.float64)
        opacity = 1.0 * (pixels != image.info.get("transparency", np.nan))
        if image.mode.startswith("I;16") or image.format in ("PNG", "PPM"):
            return pixels / (1 if image.mode == "F" else 65535), opacity, "grey levels"
        return pixels, opacity, "values as stored"
    if image.mode == "L" and "transparency" not in image.info:
        return np.asarray(image) / 255, 1.0, "grey levels"
    pixels = np.asarray(image.convert("RGBA"))
    return pixels[..., :3] @ LUMA / 255, pixels[..., 3] / 255, "brightness"


def _deep_brightness(path: Path) -> tuple[Floats, Floats | float, str] | None:
    """As `_brightness`, for a PNG or PPM file of which Pillow would keep only 8 bits."""
    with path.open("rb") as file:
        head = file.read(4096)
    number = rb"(?:\s|#[^\r\n]*)+(\d+)"
    if head.startswith(b"\x89PNG") and head[24] == 16 and head[25] != 0:
        import imagecodecs

        channels = np.asarray(imagecodecs.png_decode(path.read_bytes())) / 65535
    elif (match := re.match(rb"P6" + number * 3 + rb"\s", head)) and int(match[3]) > 255:
        shape = int(match[2]), int(match[1]), 3
        channels = np.fromfile(path, ">u2", offset=match.end()).reshape(shape) / int(match[3])
    else:
        return None
    grey = channels[..., :3] @ LUMA if channels.shape[2] > 2 else channels[..., 0]
    return grey, 1.0 if channels.shape[2] == 3 else channels[..., -1], "brightness"


def from_pillow(name: str, image: Any, invert: bool, path: Path | None = None) -> GriddedData:
    """The brightness of an open Pillow image times its opacity; `path` is its file, if known."""
    affine = georeferencing.world_file(path) if path else None
    grey, opacity, field = (path and _deep_brightness(path)) or _brightness(image)
    orientation = image.getexif().get(_ORIENTATION, 1) if affine is None else 1
    values = as_pixels(np.ma.masked_array(grey, np.isnan(grey)), opacity, invert, orientation)
    data = GriddedData.of(name, values, False, field + ", inverted" * invert)
    if {"gamma", "icc_profile", "chromaticity"} & set(image.info):
        data = data.leaving_out("its colour profile")
    if _TIFF_MEANINGS & set(getattr(image, "tag_v2", ())):
        data = data.leaving_out("its description")
        if max(_TIFF_MEANINGS & set(image.tag_v2)) > 270 or "unit=" in str(image.tag_v2[270]):
            warn(f"{name}: Pillow passes over a TIFF's positions and scales; give the file's name")
    if affine is not None:
        return georeferencing.georeferenced(data, affine, {})
    stated = (image.info.get(key) for key in ("dpi", "aspect", "jfif_density"))
    return with_print_resolution(data, next(filter(None, stated), (1, 1)), orientation)


def _warn_of_chunks(path: Path) -> None:
    """Name the chunks of a PNG file that would change its values or its position."""
    with path.open("rb") as file:
        file.seek(8)
        while len(head := file.read(8)) == 8:
            if kind := _UNREAD_CHUNKS.get(head[4:]):
                warn(f"{path}: its {kind} chunk, {head[4:].decode()}, is left out")
            file.seek(int.from_bytes(head[:4]) + 4, 1)


def read_image(path: Path, invert: bool) -> GriddedData:
    """Read a picture in any format but TIFF."""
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
                if image.format == "PNG":
                    _warn_of_chunks(path)
                return from_pillow(str(path), image, invert, path)
    finally:
        Image.MAX_IMAGE_PIXELS = limit


def colours(image: Any) -> Floats | None:
    """The colours of an open Pillow image, from 0 to 1 and indexed [x, y]; None if it is grey.

    The last axis holds red, green and blue, and the opacity if any pixel is transparent.
    """
    if image.getbands()[0] in "1LIF":
        return None
    channels = np.moveaxis(np.asarray(image.convert("RGBA")) / 255, 2, 0)
    channels = channels[:3] if (channels[3] == 1).all() else channels
    return as_pixels(channels, 1.0, False, image.getexif().get(_ORIENTATION, 1))
