"""TIFF at its full depth: pictures, measured values, and stacks as volumes."""

import logging
import re
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from feuot.data.rasters import georeferencing
from feuot.data.rasters.gridded_data import GriddedData
from feuot.data.rasters.images import LUMA, as_pixels
from feuot.data.rasters.tiff_calibration import GDAL_METADATA, scale_and_offset, with_pixel_size
from feuot.errors import InputError, refusing
from feuot.mesh.files.selectors import choose_step
from feuot.runtime import memory
from feuot.runtime.arrays import Floats
from feuot.runtime.notes import warn

WHITE_IS_ZERO, BLACK_IS_ZERO, RGB, PALETTE, _, CMYK, YCBCR = range(7)
JPEG = (6, 7)
NO_DATA = 42113


def _series(path: Path, file: Any) -> tuple[list[Any], list[str]]:
    """The images that make up the picture or the stack, and what else the file holds."""
    whole = [s for s in file.series if not (s.keyframe.is_reduced or s.keyframe.is_mask)]
    first, *others = whole or file.series
    size = first.keyframe.imagelength * first.keyframe.imagewidth
    large = [s for s in others if s.keyframe.imagelength * s.keyframe.imagewidth >= size / 3]
    if any((each.shape, each.axes) != (first.shape, first.axes) for each in large):
        raise InputError(f"{path} holds images of different sizes; save one, or a stack")
    memory.require(40.0 * first.size * (1 + len(large)), f"the image {path}", "scale it down")
    small = len(others) - len(large) + len(first.levels) - 1
    return [first, *large], [f"{small} smaller image(s)"] if small else []


def _planes(path: Path, series: list[Any], step: str, solid: bool) -> NDArray[Any]:
    """One time step, as (planes, rows, columns, channels); on a `solid` mesh, time may be z."""
    data, axes = np.stack([each.asarray() for each in series]), "Z" + series[0].axes
    channel = "S" if "S" in axes or "C" not in axes else "C"
    if channel not in axes:
        data, axes = data[..., None], axes + channel
    if "T" in axes and solid and not step and "Z" not in series[0].axes:
        warn(f"{path}: its time steps are stacked along z")
    elif "T" in axes or step:
        steps = range(data.shape[axes.index("T")] if "T" in axes else 1)
        chosen = choose_step(str(path), step or None, {"": steps}, only=True)[1]
        data = data.take([chosen], axes.index("T")) if "T" in axes else data
    data = np.moveaxis(data, [axes.index(name) for name in "YX" + channel], [-3, -2, -1])
    if sum(count > 1 for count in data.shape[:-3]) > 1:
        raise InputError(
            f"{path} has the axes {series[0].axes}, and only one may stack; save a part of it"
        )
    return data.reshape(-1, *data.shape[-3:])


def _masked(file: Any, page: Any, data: NDArray[Any]) -> Any:
    """The planes without what is NaN, what GDAL marks as no data, and what a mask hides."""
    missing = np.isnan(data)
    if text := page.tags.valueof(NO_DATA):
        value = np.float64(text.strip("\0 ").replace(",", "."))
        with np.errstate(over="ignore"):
            missing |= data == (value.astype(data.dtype) if data.dtype.kind == "f" else value)
    firsts = (each.keyframe for each in file.pages[:3])
    for mask in (each for each in firsts if each.is_mask and not each.is_reduced):
        missing |= (mask.asarray() == 0)[..., None]
    return np.ma.masked_array(data, missing)


def _white(page: Any, data: Any) -> float:
    return 1.0 if data.dtype.kind in "fb" else 2.0 ** int(np.max(page.bitspersample)) - 1


def _opacity(page: Any, data: Any, colours: int) -> tuple[Floats | float, bool]:
    """The opacity, and whether the colours are already multiplied by it."""
    kinds = [int(kind) for kind in page.extrasamples]
    if not any(kinds) or data.shape[-1] != colours + len(kinds):
        return 1.0, False
    alpha = int(np.flatnonzero(kinds)[0])
    return data.data[..., colours + alpha] / _white(page, data), kinds[alpha] == 1


def _brightness(path: Path, page: Any, data: Any) -> tuple[Any, Floats | float]:
    """The grey values of a picture, with white as 1, and their opacity."""
    kind, values = page.photometric, data.filled(0) / np.float64(_white(page, data))
    colours = {RGB: 3, YCBCR: 3, CMYK: 4}.get(kind, 1)
    opacity, is_multiplied = _opacity(page, data, colours)
    if (extra := data.shape[-1] - colours - np.ndim(opacity) // 3) > 0:
        if colours == 1:
            raise InputError(f"{path} has {data.shape[-1]} bands; choose one, as in {path}:1")
        warn(f"{path}: {extra} band(s) beside its colours are left out; see {path}:{colours + 1}")
    if kind == RGB or (kind == YCBCR and page.compression in JPEG):
        grey = values[..., :3] @ LUMA
    elif kind == CMYK:
        grey = (1 - values[..., :3]) @ LUMA * (1 - values[..., 3])
    elif kind == PALETTE:
        palette = LUMA @ page.colormap / (65535 if page.colormap.max() % 256 else 65280)
        grey = palette[data.data[..., 0].astype(int)]
    elif kind >= YCBCR:
        raise InputError(
            f"{path}: the colour space {kind.name} is not supported; save it as grey or RGB"
        )
    else:
        grey = 1 - values[..., 0] if kind == WHITE_IS_ZERO else values[..., 0]
    if is_multiplied:
        grey = np.minimum(grey / np.maximum(opacity, 1e-300), 1.0)
    return np.ma.masked_array(grey, data.mask[..., :colours].all(axis=-1)), opacity


def _values(
    path: Path, file: Any, page: Any, data: Any, band: str, on_map: bool
) -> tuple[Any, Floats | float, str]:
    """The values of all planes, their opacity, and what they are.

    Unsigned numbers of up to 16 bits are shades of grey, unless the file says that they measure
    something: by a scale, or by being a band of a map.
    """
    count = data.shape[-1]
    if band and not (band.isdigit() and 1 <= int(band) <= count):
        raise InputError(f"{path} has the bands 1 to {count}, not {band!r}")
    is_band = bool(band) or (count == 1 and page.photometric == BLACK_IS_ZERO)
    line = scale_and_offset(str(path), file, page, int(band or 1) - 1)
    if line and not is_band and count > 1 and line != (1, 0):
        raise InputError(f"{path} has {count} bands with scales; choose one, as in {path}:1")
    values, field = data[..., int(band or 1) - 1].astype(np.float64), f"band {band or 1}"
    if line and (is_band or count == 1):
        return values * line[0] + line[1], 1.0, f"{field}, times {line[0]:g} plus {line[1]:g}"
    if not is_band:
        return *_brightness(path, page, data), "brightness"
    is_measured = on_map or NO_DATA in page.tags or GDAL_METADATA in page.tags
    if is_measured or data.dtype.kind != "u" or data.itemsize > 2:
        return values, 1.0, f"{field} as stored"
    return values / _white(page, data), 1.0, f"{field} as shares of {_white(page, data):g}"


def _read(path: Path, file: Any, request: str, invert: bool, solid: bool) -> GriddedData:
    (series, left_out), (band, step) = _series(path, file), re.split("(?=@)|$", request, maxsplit=1)
    page, keys = series[0].keyframe, file.geotiff_metadata or {}
    data = _masked(file, page, _planes(path, series, step, solid))
    if data.dtype.kind == "c":
        raise InputError(f"{path} holds complex numbers; save their size or their real part")
    beside = georeferencing.world_file(path)
    if (affine := georeferencing.geotiff_affine(str(path), page.tags, keys)) is None:
        affine = beside
    grey, opacity, field = _values(path, file, page, data, band, affine is not None)
    orientation = int(page.tags.valueof("Orientation", 1)) if affine is None else 1
    values = as_pixels(grey, opacity, invert, orientation)
    values = values[..., 0] if values.shape[2] == 1 else values
    found = GriddedData.of(str(path), values, False, field + ", inverted" * invert)
    found = found.leaving_out(*left_out, *["the other bands"] * bool(band and data.shape[-1] > 1))
    if affine is not None:
        return georeferencing.georeferenced(found, affine, keys)
    return with_pixel_size(found, file, page, orientation)


def read_tiff(path: Path, request: str | None, invert: bool, solid: bool) -> GriddedData:
    """Read a picture or a stack.

    Args:
        path: The file.
        request: BAND, @STEP or BAND@STEP, if the user chose one; bands count from 1.
        invert: Whether black is 1 and white 0.
        solid: Whether the mesh has three coordinates.
    """
    logger, faults = logging.getLogger("tifffile"), list[logging.LogRecord]()
    logger.addFilter(collect := lambda record: faults.append(record) or False)  # type: ignore[func-returns-value]
    try:
        with refusing(f"read the image {path}"), tifffile.TiffFile(path) as file:
            data = _read(path, file, request or "", invert, solid)
            if errors := [fault for fault in faults if fault.levelno >= logging.ERROR]:
                raise ValueError(errors[-1].getMessage().rpartition("> ")[2])
            return data
    finally:
        logger.removeFilter(collect)
