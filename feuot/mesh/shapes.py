"""The built-in shapes: their names and sizes."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from feuot.errors import InputError
from feuot.runtime.arrays import Floats

USAGE = (
    "grid, interval, square, cube, disk, ball, sphere, interval:a,b, ellipse:a,b, rectangle:a,b, "
    "box:a,b,c, polygon:n, polygon:x1,y1;x2,y2;x3,y3"
)
_PLAIN = {
    "interval": ("box", 1),
    "square": ("box", 2),
    "cube": ("box", 3),
    "disk": ("round", 2),
    "ball": ("round", 3),
    "sphere": ("round", 3),
}
_SIZED = {"ellipse": ("round", 2), "rectangle": ("box", 2), "box": ("box", 3)}
_NAMES = {*_PLAIN, *_SIZED, "polygon"}


@dataclass(frozen=True)
class Shape:
    """A "box" with these sides, a "round" body with these half axes, or a "polygon"'s corners.

    A box that is `gridded` is cut along its axes at every degree, so that opposite sides match.
    It may have been made for so many `pixels` along its longest side, and may have its lowest
    `corner` off the origin. Of a round body that is `hollow`, only the surface is meant.
    """

    kind: str
    sizes: Floats
    gridded: bool = False
    pixels: int = 0
    corner: Floats | float = 0.0
    hollow: bool = False

    @property
    def dimension(self) -> int:
        """The dimension of its cells."""
        return int(self.sizes.shape[-1]) - self.hollow

    @property
    def box(self) -> Floats:
        """The lowest and the highest corner of a box."""
        return np.array([0 * self.sizes, self.sizes]) + self.corner

    @property
    def volume(self) -> float:
        """The length, area or volume."""
        if self.kind == "polygon":
            corners = self.sizes - self.sizes[0]
            return abs(float(_cross(corners, np.roll(corners, -1, axis=0)).sum())) / 2
        if self.hollow:
            return 4 * math.pi * float(self.sizes[0]) ** 2
        factor = 1.0 if self.kind == "box" else math.pi * (self.dimension + 1) / 3
        return factor * math.prod(self.sizes.tolist())

    @property
    def extent(self) -> Floats:
        """The sides of the bounding box."""
        if self.kind == "polygon":
            return np.asarray(np.ptp(self.sizes, axis=0))
        return self.sizes * (2 if self.kind == "round" else 1)

    @property
    def feature_size(self) -> float:
        """The largest edge length at which cells of good shape can follow the boundary."""
        if self.kind == "polygon":
            sides = np.linalg.norm(np.roll(self.sizes, -1, axis=0) - self.sizes, axis=1)
            return float(min(sides.min(), 4 * self.volume / sides.sum()))
        least = float(self.sizes.min())
        return least if self.kind == "box" else 0.4 * least**2 / float(self.sizes.max())

    @property
    def is_convex(self) -> bool:
        """Whether the outline turns one way only."""
        if self.kind != "polygon":
            return not self.hollow
        sides = np.roll(self.sizes, -1, axis=0) - self.sizes
        turns = _cross(sides, np.roll(sides, -1, axis=0))
        slack = 1e-9 * np.abs(turns).max()
        return bool((turns >= -slack).all() or (turns <= slack).all())

    def default_h(self, degree: int) -> float:
        """An edge length for a solve of about a second, whatever the size of the shape."""
        cells_across = {1: 128, 2: 32, 3: 12}[self.dimension] / min(degree, 4)
        h = float(self.volume ** (1 / self.dimension) / cells_across)
        if not self.pixels:
            return h
        # Pixels have edges, so whole cells fill a pixel, or whole pixels a cell of about half that.
        pixel = float(self.sizes.max()) / self.pixels
        in_a_cell = h / pixel
        finer = {1: 8, 2: 2, 3: 1.5}[self.dimension]
        if in_a_cell < 1:
            return pixel / math.ceil(1 / in_a_cell - 1e-9)
        return math.ceil(in_a_cell / finer - 1e-9) * pixel

    def node_count(self, h: float, degree: int) -> float:
        """Roughly how many nodes the space will have; may be infinite."""
        with np.errstate(over="ignore"):
            spacing = np.float64(h) / degree
            inside = 1.2 * self.volume * (1 / spacing) ** self.dimension
            return float(inside + self.extent.sum() / spacing)


def _cross(a: Floats, b: Floats) -> Floats:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def polygon(corners: ArrayLike) -> Shape:
    """The polygon with these corners, in either sense."""
    try:
        points = np.array(corners, dtype=np.float64)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim != 2 or points.shape[1] != 2 or not np.isfinite(points).all():
        raise InputError(
            "a mesh is a DOLFINx mesh, a file, a shape, or a polygon's corners as (x, y) pairs"
        )
    points = points[(points != np.roll(points, -1, axis=0)).any(axis=1)]
    if len(points) < 3:
        raise InputError("a polygon needs at least 3 different corners")
    ends = np.roll(points, -1, axis=0)
    low, high = np.minimum(points, ends), np.maximum(points, ends)
    for side in range(len(points) - 2):
        others = slice(side + 2, len(points) - (side == 0))
        a, b, c, d = points[side], ends[side], points[others], ends[others]
        straddles = _cross(b - a, c - a) * _cross(b - a, d - a) <= 0
        meet = straddles & (_cross(d - c, a - c) * _cross(d - c, b - c) <= 0)
        if (meet & ((low[side] <= high[others]) & (low[others] <= high[side])).all(axis=1)).any():
            raise InputError("the polygon's sides cross or touch; give the corners in order")
    shape = Shape("polygon", points)
    if shape.volume <= 1e-12 * np.ptp(points, axis=0).max() ** 2:
        raise InputError("the polygon has no area")
    return shape


def is_shape(text: str) -> bool:
    """Whether `text` starts with a shape's name."""
    return text.partition(":")[0].strip() in _NAMES


def parse_shape(text: str) -> Shape:
    """The shape that a name such as "ellipse:2,1" stands for."""
    name, colon, arguments = (part.strip() for part in text.partition(":"))
    if name in _PLAIN and not colon:
        return Shape(_PLAIN[name][0], np.ones(_PLAIN[name][1]), hollow=name == "sphere")
    try:
        rows = [[float(word) for word in row.split(",")] for row in arguments.split(";")]
    except ValueError:
        rows = [[]]
    numbers = rows[0]
    if name == "polygon" and len(rows) > 1:
        return polygon(rows)
    if name == "polygon" and len(numbers) == 1:
        if not (numbers[0].is_integer() and 3 <= numbers[0] <= 10_000):
            raise InputError(f"{text}: a regular polygon has from 3 to 10000 corners")
        angles = 2 * np.pi * np.arange(numbers[0]) / numbers[0]
        return Shape("polygon", np.column_stack([np.cos(angles), np.sin(angles)]))
    if name == "interval" and len(rows) == 1 and len(numbers) == 2:
        if not max(1e-50, 1e-9 * abs(numbers[0])) < numbers[1] - numbers[0] < 1e50:
            raise InputError(
                f"{text}: its ends must be finite, and the second well above the first"
            )
        return Shape("box", np.diff(numbers), corner=numbers[0])
    if name in _SIZED and len(rows) == 1 and len(numbers) == _SIZED[name][1]:
        if not all(1e-50 < number < 1e50 for number in numbers):
            raise InputError(f"{text}: its sizes must be positive and finite")
        return Shape(_SIZED[name][0], np.array(numbers))
    raise InputError(f"cannot read the shape {text!r}; the shapes are {USAGE}")
