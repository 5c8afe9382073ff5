"""Images and arrays, laid over the mesh's bounding box."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import ndimage, sparse

from feuot.errors import InputError, first_line
from feuot.runtime import memory
from feuot.runtime.arrays import Floats

IMAGE_SUFFIXES = {".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".gif", ".webp", ".pgm"}
MOST_PIXELS = 2**24
"""Every rank keeps the pixels for the path; more than these are averaged."""

_LUMA = np.array([0.299, 0.587, 0.114])


def read_image(path: Path, invert: bool) -> Floats:
    """Brightness with white as 1, indexed [x, y] both ascending. Transparency holds no mass."""
    from PIL import Image, ImageOps

    limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None  # the estimate below is the limit
    try:
        with warnings.catch_warnings(action="ignore"):
            with Image.open(path) as image:
                what = f"the {image.width} x {image.height} image {path}"
                memory.require(48.0 * image.width * image.height, what, "scale it down")
                if getattr(image, "n_frames", 1) > 1 and image.format != "MPO":
                    raise InputError(f"{path} holds several frames; save one, or a 3D .npy array")
                image.verify()
            # Given a name, Pillow maps the file, and then scrambles a rotated TIFF.
            with path.open("rb") as stream, Image.open(stream) as image:
                upright = ImageOps.exif_transpose(image)
                if upright.mode == "F" or upright.mode.startswith("I"):
                    pixels = np.asarray(upright, dtype=np.float64)
                    opacity = 1.0 * (pixels != upright.info.get("transparency", np.nan))
                    brightness = pixels / (1 if upright.mode == "F" else 65535)
                else:
                    pixels = np.asarray(upright.convert("RGBA"))
                    brightness, opacity = pixels[..., :3] @ _LUMA / 255, pixels[..., 3] / 255
    except InputError:
        raise
    except Exception as error:  # Pillow's decoders raise many kinds
        raise InputError(f"cannot read the image {path}: {first_line(error)}") from error
    finally:
        Image.MAX_IMAGE_PIXELS = limit
    brightness[np.abs(brightness - 1) < 1e-12] = 1.0
    return np.asarray(((1 - brightness if invert else brightness) * opacity)[::-1].T)


def read_array(path: Path) -> Floats:
    """A `.npy` file of real numbers."""
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
        kind = array.dtype.kind
    except Exception as error:  # a damaged header raises many kinds
        raise InputError(f"cannot read {path} as a .npy array: {first_line(error)}") from error
    if kind not in "buif" or array.size == 0:
        raise InputError(f"{path} must hold real numbers, not {array.shape} of {array.dtype}")
    memory.require(32.0 * array.size, f"the array {path}", "scale it down")
    return np.array(array, dtype=np.float64, order="C")


def _overlaps(old: int, new: int) -> sparse.csr_array:
    """The share of each of `new` equal intervals that each of `old` ones covers."""
    cuts = np.union1d(np.arange(old + 1) * new, np.arange(new + 1) * old)
    return sparse.csr_array((np.diff(cuts) / old, (cuts[:-1] // old, cuts[:-1] // new)), (new, old))


def _resampled(pixels: Floats, counts: Floats, most: float) -> Floats:
    """The means over about `counts` boxes along the axes, and `most` in all."""
    counts = counts * min(1.0, (most / counts.prod()) ** (1 / len(counts)))
    for axis, count in enumerate(np.ceil(counts).astype(int)):
        if count != pixels.shape[axis]:
            front = np.moveaxis(pixels, axis, 0)
            means = _overlaps(len(front), count) @ front.reshape(len(front), -1)
            pixels = np.moveaxis(means.reshape(count, *front.shape[1:]), 0, axis)
    return np.ascontiguousarray(pixels)


@dataclass(frozen=True)
class Raster:
    """A continuous function on a box that has the mass of the `pixels` that it was made from."""

    pixels: Floats
    low: Floats
    high: Floats
    spacing: float

    @classmethod
    def averaged(cls, pixels: Floats, low: Floats, high: Floats, spacing: float) -> "Raster":
        """To be averaged onto boxes of side `spacing`, which the quadrature can resolve."""
        return cls(
            _resampled(pixels, np.array(pixels.shape, float), MOST_PIXELS), low, high, spacing
        )

    @cached_property
    def values(self) -> Floats:
        """The means over those boxes."""
        return _resampled(self.pixels, np.ceil((self.high - self.low) / self.spacing), 2e7)

    def __call__(self, points: Floats) -> Floats:
        """Interpolate between the boxes' centres, at DOLFINx's (3, n) points."""
        fractions = (points[: len(self.low)].T - self.low) / (self.high - self.low)
        places = (fractions * self.values.shape - 0.5).T
        return np.asarray(ndimage.map_coordinates(self.values, places, order=1, mode="nearest"))
