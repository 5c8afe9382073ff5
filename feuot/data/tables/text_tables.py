"""A text file as a `Table`, or as a matrix of pixels if that is what it holds."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from feuot.data.rasters.gridded_data import GriddedData
from feuot.data.tables.column_names import axis_of, is_geographic, is_numbered_series
from feuot.data.tables.layout import Layout, find_layout
from feuot.data.tables.number_formats import (
    Fault,
    holds_numbers,
    is_missing,
    is_number,
    parse_columns,
    split_numbers,
)
from feuot.data.tables.table import Table
from feuot.data.tables.text_rows import Row, read_rows
from feuot.data.target_mesh import TargetMesh
from feuot.errors import InputError
from feuot.runtime import memory
from feuot.runtime.arrays import Floats
from feuot.runtime.notes import warn

SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".xyz"}


def _has_pandas_header(name: str, layout: Layout) -> bool:
    """Whether the first row is 0, 1, 2, ..., as pandas names columns, and is no data."""
    (line, first), cells = layout.body[0], [c for row in layout.body[1:] for c in row.cells if c]
    numbers = [str(n) for n in range(len(first))]
    if layout.header or not cells or first not in (numbers, ["", *numbers[:-1]]):
        return False
    if not first[0]:  # over the column of row numbers
        return layout.body[1].cells[0].isdigit()
    whole = [cell.lstrip("+-").isdigit() for cell in cells]
    if all(whole) and len(first) > 2:
        raise InputError(
            f"{name}, line {line}: 0, 1, 2, ... may be pandas' names of the columns, or values; "
            "save with header=False, or write a value as 0.0"
        )
    return not any(whole) and (len(first) > 2 or any(re.search(r"[.,]0$", c) for c in cells))


def _table(name: str, layout: Layout, separator: str, request: str | None) -> Table:
    columns = list(zip(*(row.cells for row in layout.body), strict=True))
    numeric = [n for n, cells in enumerate(columns) if holds_numbers(cells)]
    parsed = parse_columns([columns[n] for n in numeric], None if separator == ";" else ".")
    values, faults = np.full((len(layout.body), len(columns)), np.nan), dict[int, Fault]()
    for n, (column, fault, _) in zip(numeric, parsed, strict=True):
        values[:, n] = column
        faults |= {n: fault} if fault else {}
    text = frozenset(range(len(columns))) - set(numeric)
    for n in text:
        if found := next(((r, c) for r, c in enumerate(columns[n]) if not is_missing(c)), None):
            faults[n] = found[0], f"{found[1][:30]!r} is not a number"
    names = tuple(layout.header.cells) if layout.header else ()
    lines = np.array([row.line for row in layout.body])
    doubts = [
        f"in column {n + 1}, {c.doubt}" for n, c in zip(numeric, parsed, strict=True) if c.doubt
    ]
    for n in split_numbers(columns) if separator == "," and not names else ():
        doubts.append(f"column {n + 1} and column {n + 2} may be one number with a comma in it")
    notes = tuple(layout.left_out), (*layout.doubts, *doubts)
    return Table(name, values, names, request, lines, faults, text, False, *notes)


def _ends_in_totals(table: Table) -> bool:
    """Whether the last row holds the sum of each column, as a spreadsheet adds it."""
    values = table.values[:, table.numeric]
    values = values[:, np.isfinite(values[-1])]
    above, last = values[:-1], values[-1]
    has_terms = (np.count_nonzero(above, axis=0) > 3).any()
    return bool(has_terms and np.allclose(above.sum(axis=0), last, rtol=1e-4, atol=0))


def _without_empty_rows(name: str, layout: Layout, separator: str, request: str | None) -> Table:
    """In a table of points, a row without cells says nothing. In a list, it is a missing value."""
    filled = [row for row in layout.body if any(row.cells)]
    is_list = len(filled[0].cells) == 1
    empty = [r for r in layout.body if not any(r.cells) and r.line < filled[-1].line]
    doubts = [f"line {row.line} is empty, and is passed over" for row in empty[:3] if not is_list]
    padding = [f"empty rows from line {r.line} on" for r in layout.body if r.line > filled[-1].line]
    kept = replace(layout, body=filled, doubts=layout.doubts + doubts)
    kept = layout if is_list else replace(kept, left_out=layout.left_out + padding[:1])
    table = _table(name, kept, separator, request)
    last = max(table.numeric, default=0)
    kinds = {n: "holds text" if n in table.faults else "is empty" for n in sorted(table.text)}
    marked = [n for n in kinds if n < last or any(row.cells[n] for row in filled)]
    unnamed = (f"column {n + 1} {kinds[n]}, and is passed over" for n in marked if not table.names)
    table = replace(table, doubts=(*table.doubts, *unnamed))
    if not _ends_in_totals(table):
        return table
    if table.names and len(table.numeric) > 1:
        rest = replace(layout, body=filled[:-1], doubts=list(layout.doubts))
        rest.pass_over(filled[-1], "the totals", doubtful=True)
        return _without_empty_rows(name, rest, separator, request)
    doubt = f"line {filled[-1].line} is the sum of the others, and is taken as data all the same"
    return replace(table, doubts=(*table.doubts, doubt))


def _is_monotonic(line: Floats) -> bool:
    return len(line) > 2 and bool((np.diff(line) > 0).all() or (np.diff(line) < 0).all())


def _labelled_matrix(table: Table, invert: bool) -> GriddedData | None:
    """A matrix with coordinates in its first row and column, whose corner names the column's."""
    corner, *labels = table.names or ("",)
    axis = axis_of(re.split(r"[\\/]", corner)[0])
    if axis not in (0, 1) or len(labels) < 2 or not all(map(is_number, labels)):
        return None
    table.refuse_faults(range(len(table.names)))
    lines = [table.complete([0])[:, 0], parse_columns([labels], ".")[0][0]]
    values = np.ma.masked_array(table.values[:, 1:], np.isnan(table.values[:, 1:]))
    data = GriddedData.of(table.name, values.T if axis else values, invert, "a labelled matrix")
    data = replace(data, geographic=is_geographic(corner), left_out=table.left_out)
    return data.at_centres(lines[::-1] if axis else lines)


def _matrix(table: Table, layout: Layout, blank: list[int], invert: bool) -> GriddedData:
    """The cells as a picture, with its first row at the top."""
    name, doubts, left_out = table.name, list(table.doubts), list(table.left_out)
    table.refuse_faults(range(table.values.shape[1]))
    values, body, first = table.values, layout.body, 0
    if table.names and not table.names[0] and values.shape[1] > 1:
        if not np.array_equal(values[:, 0] - values[0, 0], np.arange(len(values))):
            raise InputError(f"{name}: its first column has no name, and does not count the rows")
        values, first = values[:, 1:], 1
        left_out.append("the row numbers")
    left_out += [f"the header in line {layout.header.line}"] if layout.header else []
    if np.isnan(values[0, 0]) and _is_monotonic(values[0, 1:]) and _is_monotonic(values[1:, 0]):
        raise InputError(
            f"{name}, line {body[0].line}: the first value is missing; if the first row and column "
            "are coordinates, write there which the column has, x or y"
        )
    # Spreadsheets pad a table with empty cells, which is also how pandas writes missing ones.
    filled = np.argwhere([[bool(cell) for cell in row.cells[first:]] for row in body])
    rows, columns = filled.max(axis=0) + 1
    is_padding = not np.isnan(values[:rows, :columns]).any()
    meaning = "passed over; write nan for missing data" if is_padding else "taken as missing data"
    if rows < len(values):
        doubts.append(f"the rows from line {body[rows].line} on are empty, and {meaning}")
    if columns < values.shape[1]:
        doubts.append(f"the columns from column {first + columns + 1} on are empty, and {meaning}")
    values = values[:rows, :columns] if is_padding else values
    gaps = [line for line in blank if body[0].line < line < body[-1].line]
    doubts += [f"line {line} is blank, and is taken for no row of pixels" for line in gaps[:1]]
    if 1 in values.shape and table.doubts:  # a lost value would shift all the others
        raise table.refusal(f"{name}: it is unclear where its values begin and end")
    for doubt in doubts:
        warn(f"{name}: {doubt}")

    def place(index: tuple[int, ...]) -> str:
        if 1 in values.shape:
            row, column = np.unravel_index(index[0], values.shape)
            return f"line {body[row].line}, column {first + column + 1}"
        return f"line {body[len(values) - 1 - index[1]].line}, column {first + index[0] + 1}"

    pixels = values.ravel() if 1 in values.shape else values[::-1].T
    data = GriddedData.of(name, np.ma.masked_array(pixels, np.isnan(pixels)), invert, "a matrix")
    return replace(data, left_out=tuple(left_out), place=place)


def _as_column(table: Table) -> Table:
    """A list of values that is written in one line."""
    table.refuse_faults(range(table.values.shape[1]))
    lines = None if table.lines is None else np.repeat(table.lines, table.values.size)
    return replace(table, values=table.values.T, lines=lines, text=frozenset())


def _read(path: Path, request: str | None, dimension: int | None) -> tuple[Layout, str, list[int]]:
    memory.require(60.0 * path.stat().st_size, f"reading {path}", "save it as .npy")
    file = read_rows(path, dimension)
    layout = find_layout(str(path), file, request)
    if _has_pandas_header(str(path), layout):
        layout.header = Row(*layout.body.pop(0))
    return layout, file.separator, file.blank


def read_table(path: Path, request: str | None, dimension: int | None) -> Table:
    """Read a text file as rows of points, for a mesh with so many coordinates if that is known."""
    layout, separator, _ = _read(path, request, dimension)
    return _without_empty_rows(str(path), layout, separator, request)


def read_table_or_matrix(
    path: Path, request: str | None, target: TargetMesh, invert: bool
) -> Table | GriddedData:
    """Read a text file, as pixels unless its header or its shape makes it a table.

    Args:
        path: The file.
        request: The name of the column of values, if the user gave one.
        target: The mesh that it is meant for.
        invert: Whether black is 1 and white 0.
    """
    layout, separator, blank = _read(path, request, target.dimension)
    table = _without_empty_rows(str(path), layout, separator, request)
    if request is None and (labelled := _labelled_matrix(table, invert)):
        for doubt in table.doubts:
            warn(f"{path}: {doubt}")
        return labelled
    named = [name for name in table.names if name]
    is_anonymous = len(table.names) <= 1 or is_numbered_series(named)
    columns = [n for n in table.numeric if not table.names or table.names[n] or len(named) < 2]
    if request or not is_anonymous or target.lists(table.name, table.values[:, columns], text=True):
        return _as_column(table) if len(table.values) == 1 and not table.names else table
    if table.text or len(table.values) < len(layout.body):  # in a matrix, every cell counts
        table = _table(table.name, layout, separator, None)
    return _matrix(table, layout, blank, invert)
