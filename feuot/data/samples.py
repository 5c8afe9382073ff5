"""A cloud of points as a density."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from feuot.data.readings import Reading, reading_of
from feuot.data.tables.column_roles import named_axes, numbering_columns, requested_column
from feuot.data.tables.table import Table
from feuot.errors import InputError
from feuot.runtime.arrays import Floats, box_around
from feuot.runtime.notes import warn


class Cloud(NamedTuple):
    """Checked point masses: a table of their coordinates alone, in the order x, y, z."""

    points: Table
    masses: Floats

    def reading(self) -> Reading:
        """How the cloud was read."""
        rows = self.points.values
        box, mass = box_around(rows), float(self.masses.sum())
        field = "points" if (self.masses == 1).all() else "weighted points"
        return reading_of(field, [len(rows)], box, self.points.left_out, mass)


def _checked(table: Table, masses: Floats | None, column: int | None) -> Cloud:
    """A table's points, with these `masses`, which may be those of one `column` of it."""
    named, numbering = named_axes(table, column), numbering_columns(table)
    others = [c for c in table.numeric if c != column and c not in numbering]
    columns = list(named.values()) or others
    if not 1 <= len(columns) <= 3:
        raise table.refusal(
            f"{table.name} has {len(columns)} columns of numbers; name the coordinates x, y and z "
            "in a header, and any weights as in samples:FILE:COLUMN"
        )
    doubts = list(table.doubts)
    if masses is None and (spare := [c for c in others if c not in columns]):
        doubts.append(f"each point has mass 1; its column {table.titles(spare)} is no weight")
    masses = np.ones(len(table.values)) if masses is None else masses
    if (wrong := ~(masses >= 0) | np.isinf(masses)).any():
        place = f"{table.name}, {table.row_text(row := int(wrong.argmax()))}"
        raise InputError(f"{place}: the weight {masses[row]:g} is negative or not finite")
    points, names = table.complete(columns), tuple(table.names[c] for c in columns if named)
    for doubt in doubts:
        warn(f"{table.name}: {doubt}")
    unused = (c for c in range(table.values.shape[1]) if c not in (*columns, column))
    left_out = (*table.left_out, *(f"the column {table.title(c)}" for c in unused))
    return Cloud(Table(table.name, points, names, lines=table.lines, left_out=left_out), masses)


def cloud_of_table(table: Table, dimension: int | None) -> Cloud:
    """The points in a file's rows, for a mesh with so many coordinates if that is known."""
    column, width = requested_column(table), table.values.shape[1]
    # Without names, one more column holds the weights, unless it is a z of zeros.
    if not table.names and width - 1 == dimension and table.values[:, -1].any() and not table.text:
        column = dimension
        warn(f"{table.name}: its last column is taken for the weights")
    return _checked(table, None if column is None else table.complete([column])[:, 0], column)


def _array(what: str, given: Any) -> Floats:
    try:
        array = np.ma.asarray(given)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"the {what} of Samples are no array of numbers: {error}") from error
    if array.dtype.kind not in "buif":
        raise InputError(f"the {what} of Samples must be real numbers, not {array.dtype}")
    return np.array(np.ma.filled(array.astype(np.float64), np.nan))


def _masses(given: Any, count: int) -> Floats | None:
    """The weights that a caller gave for so many points, if any."""
    if given is None:
        return None
    if (masses := _array("weights", given)).shape not in ((), (count,)):
        raise InputError(f"Samples has {count} points, and weights of the shape {masses.shape}")
    return masses + np.zeros(count)


class Samples:
    """A cloud of points, as a density: the sum of a point mass at each.

    Every rank gives the whole cloud. Each point's mass is shared among the nodes of its cell, so
    the path begins with the cloud at the resolution of the mesh.

    Args:
        points: Shape (n, d), or (n,) on an interval; or a DataFrame, whose columns may be named
            x, y and z, or on a sphere lon and lat.
        weights: The mass of each point, or one number for all; 1 by default.

    Raises:
        InputError: If there is no point, a number is not finite, or a weight is negative.

    Example:
        >>> cloud = feuot.Samples([[0.2, 0.3], [0.7, 0.6]], weights=[1, 2])
        >>> round(feuot.solve("square", cloud, cloud).mass0, 9)
        3.0
    """

    def __init__(self, points: ArrayLike, weights: ArrayLike | None = None) -> None:
        frame: Any = points
        if hasattr(frame, "columns") and hasattr(frame, "iloc"):
            from feuot.data.tables.frames import table_of_frame  # pandas is slow to import

            table = table_of_frame("Samples", frame.reset_index(drop=True))
        else:
            rows = _array("points", points)
            if rows.ndim not in (1, 2) or not rows.size or rows.size > 3 * len(rows):
                raise InputError(f"the points of Samples need the shape (n, d), not {rows.shape}")
            table = Table.of_array("Samples", rows)
        self._cloud = _checked(table, _masses(weights, len(table.values)), None)

    def __repr__(self) -> str:
        points, weights = self._cloud
        return (
            f"<Samples: {len(weights)} points in {points.values.shape[1]}D, mass {weights.sum():g}>"
        )
