"""What a reader knows of the mesh, and whether an array without labels is pixels or a list."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from feuot.errors import InputError
from feuot.mesh.distribution import local_arrays
from feuot.mesh.meshes import Origin, origin_of
from feuot.runtime.arrays import Floats, box_around
from feuot.runtime.notes import warn
from feuot.runtime.ranks import bounds

if TYPE_CHECKING:
    from feuot.mesh.files.cleaning import MeshFile

NARROW = 8
"""An array of up to 4 columns, and so many times as many rows, is hardly a picture."""

ROUND = 0.95
"""A closed surface is a sphere if its least radius is this share of its largest."""

SLACK = 0.2
"""Columns are taken for coordinates if they span the mesh to within this share of its sides."""


def _is_scattered(rows: Floats) -> bool:
    """Whether neighbouring rows have little in common, as those of a cloud of points do."""
    steps = np.abs(np.diff(rows, axis=0)).mean(axis=0)
    return bool((steps > 0.3 * rows.std(axis=0)).any() and np.ptp(rows, axis=1).any())


def _is_lattice(points: Floats) -> bool:
    """Whether the rows are all combinations of a few values for each column, once each."""
    counts = [len(np.unique(column)) for column in points.T]
    return min(counts) > 1 and np.prod(counts) == len(points) == len(np.unique(points, axis=0))


@dataclass(frozen=True)
class TargetMesh:
    """What is known of the mesh without gathering it; nothing yet for the mesh "grid".

    Attributes:
        box: Its lowest and its highest coordinates.
        origin: The file that it was read from.
        radius: Its radius, if it is a sphere round the origin.
        counts: The numbers of its nodes and of its cells.
    """

    box: Floats | None = None
    origin: Origin | None = None
    radius: float | None = None
    counts: tuple[int, ...] = ()

    @classmethod
    def of(cls, mesh: Mesh) -> Self:
        """Describe a DOLFINx mesh. Collective."""
        comm, cells, radius = mesh.comm, local_arrays(mesh), None
        box = bounds(comm, cells.points)
        if (cells.dimension, box.shape[1]) == (2, 3):
            least, most = bounds(comm, np.linalg.norm(cells.points, axis=1, keepdims=True))[:, 0]
            is_closed = np.abs(box).min() > most / 2 and (box[0] * box[1] < 0).all()
            radius = float(least + most) / 2 if least > ROUND * most and is_closed else None
        maps = mesh.geometry.index_map(), mesh.topology.index_map(cells.dimension)
        return cls(box, origin_of(mesh), radius, tuple(each.size_global for each in maps))

    @property
    def dimension(self) -> int | None:
        """The number of coordinates."""
        return None if self.box is None else int(self.box.shape[1])

    @property
    def is_sphere(self) -> bool:
        """Whether data on longitude and latitude can lie on it."""
        return self.radius is not None

    @property
    def axes(self) -> list[int]:
        """Which of its file's x, y and z it keeps."""
        return (
            list(range(self.dimension or 0)) if self.origin is None else self.origin.axes.tolist()
        )

    def file(self) -> "MeshFile | None":
        """All of the file that it was read from. Only rank 0 calls this."""
        return self.origin.whole() if self.origin else None

    def lists(self, name: str, array: NDArray[Any], text: bool = False) -> bool:
        """Whether an array has a row for each node, cell or point, and so is no pixels.

        Args:
            name: What messages call the input.
            array: The numbers.
            text: Whether they are from a text file, in which tables are more usual than pixels.

        Raises:
            InputError: If it seems to be a cloud of points.
        """
        if array.size == max(array.shape, default=0):
            return self._lists_values(array, text)
        if array.ndim != 2 or 1 in array.shape:
            return False
        if self.dimension == 2 and not text and array.shape[1] in self.counts:
            self._check_batch(name, array.shape)
        if min(array.shape) > 4:
            return text and self.dimension not in (None, 2) and not self.is_sphere
        rows = np.asarray(np.ma.filled(array.astype(np.float64), np.nan))
        if rows.shape[1] <= 4 and self._lists_points(rows[np.isfinite(rows).all(axis=1)], text):
            return True
        if text and self.box is not None:
            return self.dimension != 2 or (rows.shape[1] <= 4 and len(rows) > rows.shape[1] + 1)
        self._check_narrow(name, rows if len(rows) > rows.shape[1] else rows.T)
        return False

    def _lists_values(self, array: NDArray[Any], text: bool) -> bool:
        if self.origin is not None:
            file = self.origin.whole()
            counts = len(file.contents.points), len(file.elements), file.contents.element_count
            if text or array.size in counts:
                return True
        return self.dimension not in (None, 1) and (
            text or array.ndim == 1 or array.size in self.counts
        )

    def _check_batch(self, name: str, shape: tuple[int, ...]) -> None:
        """Speak up before several values for each node are taken for pixels."""
        if shape[1] > 2 * shape[0]:
            warn(
                f"{name}, of the shape {shape}, is taken as pixels, though the mesh has "
                f"{shape[1]} nodes or cells; for a loss on a batch of their values, pass ndim=1"
            )

    def _lists_points(self, rows: Floats, text: bool) -> bool:
        """Whether all columns but the last are coordinates."""
        count, points = len(rows), rows[:, :-1]
        if count <= (2 if text else 3 * rows.shape[1]):
            return self.dimension == 1 and rows.shape[1] == 2
        if self.box is None:
            if points.shape[1] > 1:
                return _is_lattice(points)
            steps = np.diff(points[:, 0])
            return bool((steps > 0).all() or (steps < 0).all()) and (text or count > 2 * NARROW)
        if points.shape[1] == 3:
            points = points[:, self.origin.axes if self.origin else slice(self.dimension)]
        if points.shape[1] != self.dimension:
            return False
        spans = np.abs(box_around(points) - self.box)
        fits = (spans <= SLACK * np.ptp(self.box, axis=0)).all()
        return self.dimension != 2 or bool(fits and 2 * len(np.unique(points, axis=0)) > count)

    def _check_narrow(self, name: str, rows: Floats) -> None:
        """Speak up before what may be a list of points is taken for a long and narrow picture."""
        count, width = rows.shape
        sides = np.ones(1) if self.box is None else np.ptp(self.box, axis=0)
        as_narrow = len(sides) == 2 and 2 * sides.max() / sides.min() > count / width
        if width > 4 or count < NARROW * width or as_narrow:
            return
        if self.dimension == 3 or _is_scattered(np.nan_to_num(rows)):
            raise InputError(
                f"{name}, with {count} rows of {width} numbers, looks like a list of sample "
                "points, not pixels. Give a cloud as feuot.Samples(points), or as samples:FILE; "
                "give values at points in a table whose columns are named x, y, ..."
            )
        warn(
            f"{name} is taken as {count} by {width} pixels; a cloud of points needs feuot.Samples, "
            "and values at points need columns named x, y, ..."
        )
