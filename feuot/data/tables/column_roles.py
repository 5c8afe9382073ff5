"""What a table's columns are for: coordinates, numbers of nodes or cells, and the values."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from feuot.data.tables.column_names import axis_of, is_date, is_geographic, numbering_of, plain
from feuot.data.tables.table import Table
from feuot.errors import InputError


@dataclass(frozen=True)
class Roles:
    """The columns that are used. Without coordinates or numbers, rows follow the mesh's order.

    Attributes:
        value: The column of values.
        coordinates: Those of the mesh's coordinates, in its order; or of longitude and latitude.
        numbers: The column that numbers the rows.
        numbered: What that numbers, as `numbering_of` says it.
    """

    value: int
    coordinates: tuple[int, ...] = ()
    numbers: int | None = None
    numbered: str = "either"

    def unused(self, table: Table) -> list[int]:
        """The other columns that hold anything."""
        used = {self.value, self.numbers, *self.coordinates}
        filled = ~np.isnan(table.values).all(axis=0)
        return [c for c, some in enumerate(filled) if c not in used and (some or c in table.faults)]


def requested_column(table: Table) -> int | None:
    """The column that the user asked for, if any."""
    if table.request is None:
        return None
    for spelled in (str, str.lower, plain):
        found = [c for c, name in enumerate(table.names) if spelled(name) == spelled(table.request)]
        if len(found) > 1:
            raise InputError(f"{table.name} has {len(found)} columns named {table.request!r}")
        if found:
            return found[0]
    listed = ", ".join(table.names) or "not named"
    raise table.refusal(f"{table.name} has no column {table.request!r}; its columns are: {listed}")


def named_axes(table: Table, besides: int | None = None) -> dict[int, int]:
    """The column for each axis that has a name. Where both are there, x and y win over degrees."""
    named = [(c, axis_of(name)) for c, name in enumerate(table.names) if c != besides]
    found: dict[int, int] = {}
    for axis in sorted({axis for _, axis in named if axis is not None}):
        columns = [c for c, own in named if own == axis]
        columns = [c for c in columns if not is_geographic(table.names[c])] or columns
        if len(columns) > 1:
            raise InputError(f"{table.name}: its columns {table.titles(columns)} are the same axis")
        found[axis] = columns[0]
    return found


def numbering_columns(table: Table) -> dict[int, str]:
    """The columns of whole numbers that are named like a numbering, with what each numbers."""
    kinds = {c: numbering_of(table.names[c]) for c in table.numeric if table.names}
    columns = ((c, kind, table.values[:, c]) for c, kind in kinds.items() if kind)
    with np.errstate(invalid="ignore"):
        whole = [(c, kind, column) for c, kind, column in columns if not (column % 1 > 0).any()]
    # A column named n or number may as well hold counts, unless no two of its rows are equal.
    return {
        c: kind
        for c, kind, column in whole
        if kind in ("nodes", "cells") or len(np.unique(column, equal_nan=False)) == len(column)
    }


def _only_one(table: Table, candidates: Sequence[int]) -> int:
    """The column of values, if only one can be meant."""
    if len(candidates) == 1:
        return candidates[0]
    if not candidates:
        table.refuse_faults(sorted(table.text, reverse=True)[:1])
        listed = table.titles(range(table.values.shape[1]))
        raise table.refusal(f"{table.name} has no column of values; its columns are {listed}")
    raise table.refusal(
        f"{table.name} has values in the columns {table.titles(candidates)}. Choose it, as in "
        f"{table.name}:{table.title(candidates[-1])}"
    )


def coordinate_columns(table: Table, axes: Sequence[int], besides: int | None) -> tuple[int, ...]:
    """The columns that are named as the mesh's `axes` are; none if no column names an axis."""
    named = named_axes(table, besides)
    if set(axes) <= set(named):
        return tuple(named[axis] for axis in axes)
    on_globe = len(axes) == 3 and all(is_geographic(table.names[c]) for c in named.values())
    if list(named) in ([], list(range(len(axes)))) or (on_globe and len(named) == 2):
        return tuple(named.values())
    raise table.refusal(
        f"{table.name} has the columns {', '.join(table.names)}, and the mesh needs "
        f"{', '.join('xyz'[axis] for axis in axes)}"
    )


def find_roles(table: Table, axes: Sequence[int], has_order: bool) -> Roles:
    """Tell the columns apart by their names, and else by their number.

    Args:
        table: The table.
        axes: Which of x, y and z the mesh has.
        has_order: Whether the mesh is from a file, whose order the rows might follow.
    """
    asked, numbering, d = requested_column(table), numbering_columns(table), len(axes)
    numbering.pop(-1 if asked is None else asked, None)
    others = [c for c in table.numeric if c not in numbering and c != asked]
    if len(table.numeric) == 1:
        if {"nodes", "cells"} & set(numbering.values()):
            raise table.refusal(f"{table.name} has only the numbers of its rows, and no values")
        return Roles(table.numeric[0] if asked is None else asked)
    if coordinates := coordinate_columns(table, axes, asked):
        rest = [c for c in others if c not in coordinates]
        # Over the plane, a z that varies may be the value; a second set of coordinates is not.
        values = [
            c
            for c in rest
            if (axis := axis_of(table.names[c])) is None
            or (axis not in axes and np.ptp(table.values[:, c]) != 0)
        ]
        values = [c for c in values if not is_date(table.names[c])] or values
        values = values or rest or [c for c in numbering if numbering[c] in ("rows", "either")][-1:]
        return Roles(_only_one(table, values) if asked is None else asked, coordinates)
    if not numbering and asked is None and len(others) == 2 and d > 1:
        with np.errstate(invalid="ignore"):
            if not (table.values[:, others[0]] % 1 > 0).any():
                numbering = {others.pop(0): "either"}
    of_the_mesh = {"nodes", "cells"} & set(numbering.values())
    if of_the_mesh or (asked is not None and has_order) or (asked is None and len(others) == 1):
        value = _only_one(table, others) if asked is None else asked
        column = min(numbering, key=lambda c: numbering[c] == "rows", default=None)
        return Roles(value, (), column, "either" if column is None else numbering[column])
    if asked is None and not others:
        _only_one(table, others)
    value, places = (others[-1], others[:-1]) if asked is None else (asked, others)
    if len(places) == d:
        return Roles(value, tuple(places))
    if len(places) == 3:
        dropped = table.complete(np.delete(places, axes).tolist())
        if not np.ptp(dropped, axis=0).any():
            return Roles(value, tuple(places[axis] for axis in axes))
    if asked is not None:
        return Roles(asked)
    table.refuse_faults(others)
    hint = f", or choose one as in {table.name}:{table.title(others[-1])}" if table.names else ""
    empty = "".join(f", and column {c + 1} is empty" for c in table.text if c not in table.faults)
    raise table.refusal(
        f"{table.name} has {len(others)} columns of numbers{empty}; expected one of values, or "
        f"{d} of coordinates and one of values. Name the coordinates in a header line{hint}"
    )


def own_roles(table: Table) -> Roles:
    """The roles where no mesh says which axes there are. Unnamed, the last column is the value."""
    asked, named = requested_column(table), named_axes(table, requested_column(table))
    plain = [c for c in table.numeric if c not in {*numbering_columns(table), *named.values()}]
    if 2 in named and len(named) > 1:  # a z is the value if nothing else can be, or is constant
        is_flat = not np.ptp(table.values[:, named[2]])
        named = {a: c for a, c in named.items() if a < 2} if is_flat or not plain else named
    count = min(max(len(plain) - 1, 1), 3) if asked is None or not named else 0
    return find_roles(table, list(named) or list(range(count)), has_order=False)
