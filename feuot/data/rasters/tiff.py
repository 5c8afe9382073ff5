"""TIFF at its full depth: pictures, stacks as volumes, and GDAL's missing data and coordinates."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from feuot.data.rasters.images import LUMA, as_pixels
from feuot.data.rasters.pixels import Pixels
from feuot.errors import InputError, refusing
from feuot.runtime import memory
from feuot.runtime.arrays import Floats

WHITE_IS_ZERO, _, RGB, PALETTE, _, CMYK, YCBCR = range(7)
JPEG = (6, 7)
NO_DATA, PIXEL_SCALE, TIEPOINT = 42113, 33550, 33922


def _samples(path: Path, file: Any) -> tuple[Any, NDArray[Any]]:
    """The first page, and all planes as (planes, rows, columns, channels), less what is missing."""
    series = [s for s in file.series if not (s.keyframe.is_reduced or s.keyframe.is_mask)]
    first, *others = series or file.series
    size = first.keyframe.imagelength * first.keyframe.imagewidth
    others = [s for s in others if s.keyframe.imagelength * s.keyframe.imagewidth >= size / 3]
    if any((each.shape, each.axes) != (first.shape, first.axes) for each in others):
        raise InputError(f"{path} holds images of different sizes; save one, or a stack")
    memory.require(40.0 * first.size * (1 + len(others)), f"the image {path}", "scale it down")
    data, axes = np.stack([each.asarray() for each in (first, *others)]), "Z" + first.axes
    channel = "S" if "S" in axes or "C" not in axes else "C"
    if channel not in axes:
        data, axes = data[..., None], axes + channel
    data = np.moveaxis(data, [axes.index(name) for name in "YX" + channel], [-3, -2, -1])
    if sum(count > 1 for count in data.shape[:-3]) > 1:
        raise InputError(
            f"{path} has the axes {first.axes}, and only one may stack; save a part of it"
        )
    data, missing = data.reshape(-1, *data.shape[-3:]), np.zeros((), bool)
    if text := first.keyframe.tags.valueof(NO_DATA):
        value = np.float64(text.strip("\0 ").replace(",", "."))
        with np.errstate(over="ignore"):
            stored = value.astype(data.dtype) if data.dtype.kind == "f" else value
            missing = np.isnan(data) if np.isnan(value) else data == stored
    for mask in (page for page in file.pages[:3] if page.is_mask and not page.is_reduced):
        missing = missing | (mask.asarray() == 0)[..., None]
    return first.keyframe, np.ma.masked_array(data, np.broadcast_to(missing, data.shape))


def _brightness(path: Path, page: Any, data: Any, band: str | None) -> tuple[Any, Floats | float]:
    """The grey values and the opacity of all planes, or the values of one `band`."""
    bits, kind, count = int(np.max(page.bitspersample)), page.photometric, data.shape[-1]
    white = {"f": 1.0, "b": 1.0}.get(data.dtype.kind, 2.0 ** min(bits, 16) - 1)
    values, absent = np.ma.filled(data, 0).astype(np.float64) / white, np.ma.getmaskarray(data)
    if band is not None:
        if not (band.isdigit() and 1 <= int(band) <= count):
            raise InputError(f"{path} has the bands 1 to {count}, not {band!r}")
        return np.ma.masked_array(values, absent)[..., int(band) - 1], 1.0
    colours = {RGB: 3, YCBCR: 3, CMYK: 4}.get(kind, 1)
    transparency = page.extrasamples[0] if page.extrasamples and count == colours + 1 else 0
    opacity = values[..., -1] if transparency else 1.0
    if kind == RGB or (kind == YCBCR and page.compression in JPEG):
        grey = values[..., :3] @ LUMA
    elif kind == CMYK:
        grey = (1 - values[..., :3]) @ LUMA * (1 - values[..., 3])
    elif kind == PALETTE:
        palette = LUMA @ page.colormap / (65535 if page.colormap.max() % 256 else 65280)
        grey = palette[data.data[..., 0].astype(int)]
    elif kind > YCBCR:
        raise InputError(
            f"{path}: the colour space {kind.name} is not supported; save it as grey or RGB"
        )
    elif count > colours + bool(transparency):
        raise InputError(f"{path} has {count} bands; choose one, as in {path}:1")
    else:
        grey = 1 - values[..., 0] if kind == WHITE_IS_ZERO else values[..., 0]
    if transparency == 1:  # the colours are already multiplied by it
        grey = np.minimum(grey / np.maximum(opacity, 1e-300), 1.0)
    return np.ma.masked_array(grey, absent[..., :colours].all(axis=-1)), opacity


def _centres(file: Any, page: Any, shape: tuple[int, ...]) -> list[Floats] | None:
    scale, tie = page.tags.valueof(PIXEL_SCALE), page.tags.valueof(TIEPOINT)
    if scale is None or tie is None or len(shape) != 2 or min(scale[:2]) <= 0:
        return None
    half = 0.0 if (file.geotiff_metadata or {}).get("GTRasterTypeGeoKey") == 2 else 0.5
    columns, rows = np.arange(shape[0]) + half - tie[0], np.arange(shape[1]) + half - tie[1]
    return [tie[3] + scale[0] * columns, (tie[4] - scale[1] * rows)[::-1]]


def read_tiff(path: Path, band: str | None, invert: bool) -> Pixels:
    """Read a picture or a stack; `band`, counted from 1, chooses one channel."""
    logger, faults = logging.getLogger("tifffile"), list[logging.LogRecord]()
    logger.addFilter(collect := lambda record: faults.append(record) or False)  # type: ignore[func-returns-value]
    try:
        with refusing(f"read the image {path}"), tifffile.TiffFile(path) as file:
            page, data = _samples(path, file)
            if any(fault.levelno >= logging.ERROR for fault in faults):
                raise ValueError(faults[-1].getMessage().rpartition("> ")[2])
            grey, opacity = _brightness(path, page, data, band)
            values = as_pixels(grey, opacity, invert, int(page.tags.valueof("Orientation", 1)))
            values = values[..., 0] if values.shape[2] == 1 else values
            return Pixels(values, _centres(file, page, values.shape), binding=False)
    finally:
        logger.removeFilter(collect)
