"""Values on a grid of pixels, and the box that they span over a mesh."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from feuot.data.rasters.averaging import resampled
from feuot.errors import InputError
from feuot.fem.loads import non_negative_data
from feuot.runtime import memory
from feuot.runtime.arrays import Floats, along_axis, point_text
from feuot.runtime.notes import warn

MOST_PIXELS = 2**24
"""Every rank keeps the pixels for the path; more than these are averaged."""


@dataclass(frozen=True)
class Pixels:
    """Values indexed [x], [x, y] or [x, y, z].

    Attributes:
        values: Masked where they are missing.
        centres: The pixels' coordinates along each axis, if the file has them.
        binding: Whether a mesh that those do not cover is refused; else they are passed over.
    """

    values: NDArray[Any]
    centres: list[Floats] | None = None
    binding: bool = True

    @classmethod
    def of(
        cls, name: str, array: NDArray[Any], invert: bool, centres: list[Floats] | None = None
    ) -> Self:
        """The pixels of an array of real numbers.

        Args:
            name: What messages call the input.
            array: The values, indexed [x, y, z]; masked where they are missing.
            invert: Whether black is 1 and white 0.
            centres: The pixels' coordinates along each axis, if they are known.
        """
        if array.dtype.kind not in "buif" or array.size == 0:
            raise InputError(f"{name} must hold real numbers, not {array.shape} of {array.dtype}")
        memory.require(32.0 * array.size, name, "scale it down")
        values = array.astype(np.float64)
        if invert:
            is_image = array.dtype.kind == "u" and array.itemsize <= 2
            white = np.iinfo(array.dtype).max if is_image else 1.0
            if np.ma.filled(values > white, False).any():
                raise InputError(
                    f"{name} cannot be inverted: white is 1, or the largest of 8 or 16 "
                    f"unsigned bits, and it holds {values.max():g}"
                )
            values = white - values
        return cls(values, centres)

    def checked(self, name: str, clip: bool) -> Self:
        """The pixels with missing values as zero; refuses negative ones unless they are clipped."""
        if missing := int(np.ma.count_masked(self.values)):
            warn(
                f"{name}: {missing / self.values.size:.3g} of its pixels are missing, and "
                "hold no mass"
            )
        shape = self.values.shape

        def place(flat: int) -> str:
            return f"[x, y, ...] index {[int(k) for k in np.unravel_index(flat, shape)]}"

        values = non_negative_data(name, np.ma.filled(self.values, 0.0), place, clip)
        return replace(self, values=values)

    def over(self, name: str, box: Floats) -> tuple[Floats, Floats]:
        """Even pixels, and the two corners that they span; `box` has those of the mesh."""
        values = self.values
        if values.ndim != box.shape[1]:
            raise InputError(
                f"{name} has {values.ndim} axes, and the mesh has {box.shape[1]} coordinates"
            )
        if self.centres is not None and min(values.shape) > 1:
            even, own = _evened(name, values, self.centres)
            overhang = np.maximum(own[0] - box[0], box[1] - own[1])
            if (overhang <= 1.01 * np.ptp(own, axis=0) / even.shape).all():
                if (used := np.prod(np.ptp(box, axis=0) / np.ptp(own, axis=0))) < 0.25:
                    warn(f"{name} lies {_extent(own)}, and the mesh covers only {used:.2%} of that")
                values, box = even, own
            elif self.binding:
                raise InputError(
                    f"{name} does not cover the mesh: it lies {_extent(own)}, and the mesh "
                    f"{_extent(box)}; use a mesh in its coordinates, or the mesh grid"
                )
            else:
                warn(f"{name} lies {_extent(own)}, off the mesh, and is stretched over it")
        return resampled(values, np.array(values.shape, float), MOST_PIXELS), box


def _extent(box: Floats) -> str:
    return f"from {point_text(box[0])} to {point_text(box[1])}"


def _evened(name: str, values: Floats, centres: list[Floats]) -> tuple[Floats, Floats]:
    """Pixels reach half way to their neighbours. Uneven ones are averaged onto finer even ones."""
    box = []
    for axis, line in enumerate(centres):
        if not (np.diff(line) > 0).all():
            raise InputError(
                f"{name}: its {'xyz'[axis]} coordinates neither rise nor fall throughout"
            )
        extended = np.pad(line, 1, "reflect", reflect_type="odd")
        edges = (extended[1:] + extended[:-1]) / 2
        widths = np.diff(edges)
        if np.ptp(widths) > 1e-2 * widths.min():
            count = min(int(4 * np.ptp(edges) / widths.min()), 16 * len(line))
            even, width = np.linspace(edges[0], edges[-1], count + 1, retstep=True)
            shares = np.diff(np.clip(even[:, None], edges[:-1], edges[1:]), axis=0) / width
            values = along_axis(shares, values, axis)
        box.append(edges[[0, -1]])
    return values, np.transpose(box)


def ascending(values: NDArray[Any], centres: list[Floats]) -> tuple[NDArray[Any], list[Floats]]:
    """The values and their coordinates, with the axes whose coordinates fall turned round."""
    steps = [slice(None, None, -1 if line[-1] < line[0] else 1) for line in centres]
    lines = [np.asarray(line[step], float) for line, step in zip(centres, steps, strict=True)]
    return values[tuple(steps)], lines


def refuse_samples(name: str, array: NDArray[Any], dimension: int) -> None:
    """Refuse what is a list of points, whose neighbouring rows have nothing in common."""
    if array.ndim == 2 and min(array.shape) == dimension > 1 and max(array.shape) >= 20 * dimension:
        rows = np.asarray(array if array.shape[1] == dimension else array.T, np.float64)
        scattered = np.abs(np.diff(rows, axis=0)).mean(axis=0) > 0.3 * rows.std(axis=0)
        if dimension > 2 or (scattered.any() and (rows[:, 0] != rows[:, 1]).any()):
            raise InputError(
                f"{name}, of shape {array.shape}, looks like a list of sample points, not a "
                "density; bin them with numpy.histogramdd, or add a column of values"
            )
