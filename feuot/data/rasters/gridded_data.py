"""The one form that every image, array and gridded file takes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from feuot.data.readings import Reading, reading_of
from feuot.errors import InputError
from feuot.fem.loads import Clip, non_negative_data
from feuot.runtime import memory
from feuot.runtime.arrays import Floats
from feuot.runtime.notes import warn

EVEN = 1e-3
"""Edges within this share of a pixel of even ones are even; float32 and printing move them so."""


def is_even(edges: Floats) -> bool:
    """Whether the pixels between these edges are equally wide."""
    even, width = np.linspace(edges[0], edges[-1], len(edges), retstep=True)
    return bool(np.abs(edges - even).max() <= EVEN * abs(width))


def _unwrapped(longitudes: Floats) -> Floats:
    """Longitudes without a jump at the date line, if they then rise or fall throughout."""
    steps = np.diff(unwrapped := np.unwrap(longitudes, period=360))
    jumps = np.ptp(np.sign(np.diff(longitudes))) if len(steps) else 0
    return unwrapped if jumps and ((steps > 0).all() or (steps < 0).all()) else longitudes


@dataclass(frozen=True)
class GriddedData:
    """Values that are constant in each pixel of a grid, indexed [x], [x, y] or [x, y, z].

    Attributes:
        name: What messages call the input.
        values: Masked where they are missing.
        edges: The pixels' edges along each axis, ascending. A single layer may have no width.
        field: What the values are in the input.
        position: What the edges tell: where the pixels lie, only their size, or only their shape.
        binding: Whether a mesh that its coordinates miss is refused; else they are passed over.
        geographic: Whether x and y are longitude and latitude, in degrees.
        units: Those of the coordinates, as far as the input names them.
        left_out: What else the input holds.
        place: Says where the input has the pixel of an index, if that is not plain.
    """

    name: str
    values: np.ma.MaskedArray[Any, Any]
    edges: tuple[Floats, ...]
    field: str
    position: Literal["coordinates", "spacing", "shape"] = "shape"
    binding: bool = True
    geographic: bool = False
    units: frozenset[str] = frozenset()
    left_out: tuple[str, ...] = ()
    place: Callable[[tuple[int, ...]], str] | None = None

    @classmethod
    def of(cls, name: str, array: NDArray[Any], invert: bool, field: str) -> Self:
        """Square pixels that lie nowhere yet.

        Args:
            name: What messages call the input.
            array: Real numbers, indexed [x, y, z]; masked where they are missing.
            invert: Whether black is 1 and white 0.
            field: What the values are in the input.
        """
        if array.dtype.kind not in "buif" or array.size == 0:
            raise InputError(f"{name} must hold real numbers, not {array.shape} of {array.dtype}")
        memory.require(32.0 * array.size, name, "scale it down")
        values = np.ma.masked_array(array, dtype=np.float64)
        if invert:
            is_image = array.dtype.kind == "u" and array.itemsize <= 2
            white = np.iinfo(array.dtype).max if is_image else 1.0
            if np.ma.filled(values > white, False).any():
                raise InputError(
                    f"{name} cannot be inverted: white is 1, or the largest of 8 or 16 "
                    f"unsigned bits, and it holds {values.max():g}"
                )
            values, field = white - values, f"{field}, inverted"
        return cls(name, values, tuple(np.arange(count + 1.0) for count in array.shape), field)

    @property
    def box(self) -> Floats:
        """The lowest and the highest edges."""
        return np.array([[line[end] for line in self.edges] for end in (0, -1)])

    def leaving_out(self, *parts: str) -> Self:
        """The same data, with a record of more that the input holds."""
        return replace(self, left_out=(*self.left_out, *parts))

    def with_spacing(self, spacing: Sequence[float], position: Any = "spacing") -> Self:
        """The pixels with these sides; with the `position` "shape", only their ratios count."""
        if not all(0 < side < np.inf for side in spacing):
            raise InputError(f"{self.name}: its pixels have the sides {[*map(float, spacing)]}")
        edges = tuple(line * side for line, side in zip(self.edges, spacing, strict=True))
        return replace(self, edges=edges, position=position)

    def at_edges(self, lines: Sequence[Floats]) -> Self:
        """The pixels between these coordinates, which rise or fall along each axis."""
        steps = [slice(None, None, -1 if line[-1] < line[0] else 1) for line in lines]
        edges = tuple(np.array(line[step], float) for line, step in zip(lines, steps, strict=True))
        for axis, line in zip("xyz", edges, strict=False):
            if not np.isfinite(line).all() or (len(line) > 2 and not (np.diff(line) > 0).all()):
                raise InputError(f"{self.name}: its edges along {axis} neither rise nor fall")
        values = self.values[tuple(steps)]
        return replace(self, values=values, edges=edges, position="coordinates", place=None)

    def at_centres(self, lines: Sequence[Floats], bounds: Sequence[Floats | None] = ()) -> Self:
        """The pixels at these coordinates, in any order.

        Args:
            lines: The centres along each axis.
            bounds: For each axis, both ends of each pixel. Without them, pixels reach half way to
                their neighbours.
        """
        values, edges = self.values, []
        for axis, given in enumerate(lines):
            line, what = np.asarray(given, float), f"{self.name}: its coordinate {'xyzw'[axis]}"
            if not np.isfinite(line).all():
                raise InputError(f"{what} is missing at index {np.isfinite(line).argmin()}")
            line = _unwrapped(line) if self.geographic and axis == 0 else line
            order = np.argsort(line, kind="stable")
            if not (steps := np.diff(line[order])).all():
                raise InputError(f"{what} has the value {line[order][steps.argmin()]:g} twice")
            if (np.diff(order) != 1).any():
                values = values[(slice(None),) * axis + (order,)]
            if bounds and (ends := bounds[axis]) is not None:
                ends = ends - np.asarray(given, float)[:, None]
                ends = (ends + 180) % 360 - 180 if self.geographic and axis == 0 else ends
                values, own = _between(what, values, axis, np.sort(ends + line[:, None])[order])
            else:
                extended = np.pad(line[order], 1, "reflect", reflect_type="odd")
                own = (extended[1:] + extended[:-1]) / 2
            edges.append(own)
        return replace(self, values=values).at_edges(edges)

    def squeezed(self, dimension: int) -> Self:
        """The data without axes of one pixel, last first, as long as it has too many."""
        shape = self.values.shape
        single = [axis for axis in range(len(shape))[::-1] if shape[axis] == 1]
        if not (dropped := single[: max(len(shape) - dimension, 0)]):
            return self
        edges = tuple(line for axis, line in enumerate(self.edges) if axis not in dropped)
        data = replace(self, values=self.values.squeeze(tuple(dropped)), edges=edges, place=None)
        data = replace(data, geographic=self.geographic and min(dropped) > 1)
        return data.leaving_out(f"{len(dropped)} axis(es) of one pixel")

    def padded(self, box: Floats) -> Self:
        """The data with a layer of zeros wherever it stops short of a box."""
        widths, edges = [], []
        for line, (low, high) in zip(self.edges, box.T, strict=True):
            slack = EVEN * np.diff(line).min()
            below, above = int(low < line[0] - slack), int(high > line[-1] + slack)
            widths.append((below, above))
            edges.append(np.concatenate([[low] * below, line, [high] * above]))
        if not np.any(widths):
            return self
        values = np.ma.masked_array(np.pad(self.values.filled(0.0), widths))
        return replace(self, values=values, edges=tuple(edges))

    def checked(self, clip: Clip) -> Self:
        """The data with missing values as zero; refuses negative ones unless they are clipped."""
        mask, data = np.ma.getmask(self.values), self

        def place(flat: int) -> str:
            index = tuple(int(k) for k in np.unravel_index(flat, self.values.shape))
            return self.place(index) if self.place else f"[x, y, ...] index {list(index)}"

        if missing := int(np.sum(mask)):
            first = place(int(np.argmax(mask)))
            warn(
                f"{self.name}: {missing / self.values.size:.3g} of its pixels are missing, and "
                f"hold no mass; one is at {first}"
            )
            data = data.leaving_out(f"{missing} missing value(s)")
        values = non_negative_data(self.name, given := self.values.filled(0.0), place, clip)
        if clip and (negative := int((given < 0).sum())):
            data = data.leaving_out(f"{negative} negative value(s)")
        return replace(data, values=np.ma.masked_array(values), place=None)

    def reading(self) -> Reading:
        """How the data was read, with its mass between its own edges."""
        mass = self.values.filled(0.0)
        for line in self.edges[::-1]:
            mass = mass @ np.diff(line)
        field = self.field + (f", in {' and '.join(sorted(self.units))}" if self.units else "")
        return reading_of(field, self.values.shape, self.box, self.left_out, float(mass))


def _between(what: str, values: Any, axis: int, ends: Floats) -> tuple[Any, Floats]:
    """Values and edges for pixels with these two `ends` each; a gap becomes a missing pixel."""
    gaps, widths = ends[1:, 0] - ends[:-1, 1], np.diff(ends)[:, 0]
    slack = EVEN * np.minimum(widths[1:], widths[:-1]) + 1e-7 * np.abs(ends[1:, 0])
    if not (widths > 0).all() or (gaps < -slack).any():
        raise InputError(f"{what} has bounds that overlap, are empty or are missing")
    edges, after = np.append(ends[:, 0], ends[-1, 1]), np.flatnonzero(gaps > slack) + 1
    if len(after):
        mask = np.insert(np.ma.getmaskarray(values), after, True, axis)
        values = np.ma.masked_array(np.insert(values.data, after, 0.0, axis), mask)
    return values, np.insert(edges, after, ends[after - 1, 1])
