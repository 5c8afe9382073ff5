"""Which rows of a text file are its titles, its header, its data and its footer.

A row that holds a number where the data has one is data, however damaged, so that it is refused by
its line. Every other row is named: as left out, or as a doubt if it might have been data.
"""

import re
from collections import Counter
from dataclasses import dataclass, field

from feuot.data.tables.column_names import axis_of, is_unit, numbering_of, plain
from feuot.data.tables.number_formats import is_missing, is_number, is_number_like
from feuot.data.tables.text_rows import Row, TextRows, sample_of
from feuot.errors import InputError

LONGEST_PREAMBLE = 40
"""Rows of numbers above a header count as titles only if the header comes within so many rows."""


@dataclass
class Layout:
    """The parts of a file; `Table` describes the last two.

    Attributes:
        body: The rows of data, each with a cell for every column.
        header: The row that names the columns, if there is one.
    """

    body: list[Row]
    header: Row | None = None
    left_out: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def pass_over(self, row: Row, what: str, doubtful: bool) -> None:
        """Record a row that is not used."""
        if doubtful:
            text = " ".join(filter(None, row.cells))[:40]
            self.doubts.append(f"line {row.line} ({text!r}) is taken for {what}, and not for data")
        else:
            self.left_out.append(f"{what} in line {row.line}")


class _Columns:
    """What most rows are like, and the tests of one row against that."""

    def __init__(self, name: str, rows: list[Row], request: str | None) -> None:
        sample = [row.cells for row in sample_of(rows) if any(map(is_number, row.cells))]
        sample = sample or [row.cells for row in rows if any(map(is_number, row.cells))]
        if not sample:
            raise InputError(f"{name} holds no rows of numbers")
        widths: Counter[int] = Counter()
        for cells in sample:  # a title with a number in it weighs less than a row of numbers
            widths[len(cells)] += 1 + all(map(is_number, cells))
        self.width = max(widths, key=lambda width: (widths[width], width))
        columns = zip(*(cells for cells in sample if len(cells) == self.width), strict=True)
        filled = ([cell for cell in column if not is_missing(cell)] for column in columns)
        self.numeric = [
            n for n, cells in enumerate(filled) if 2 * sum(map(is_number, cells)) >= len(cells) > 0
        ] or list(range(self.width))
        self._request = request and plain(request)

    def _at_numbers(self, row: Row) -> list[str]:
        return [row.cells[n] for n in self.numeric if n < len(row.cells)]

    def fits(self, row: Row) -> bool:
        """Whether a row has as many cells as the others, apart from empty ones after its last."""
        end = self.numeric[-1] + 1
        surplus = len(row.cells) > self.width and any(row.cells[end:])
        return len(row.cells) >= end and not surplus

    def is_sound(self, row: Row) -> bool:
        """Whether a row is data with nothing wrong."""
        cells = [cell for cell in self._at_numbers(row) if not is_missing(cell)]
        return self.fits(row) and bool(cells) and all(map(is_number, cells))

    def is_data(self, row: Row) -> bool:
        """Whether a row is data, though perhaps damaged."""
        filled = [cell for cell in row.cells if cell]
        like = [cell for cell in filled if is_number_like(cell) or is_missing(cell)]
        return len(like) == len(filled) or (self.fits(row) and 2 * len(like) >= len(self.numeric))

    def is_heading(self, row: Row) -> bool:
        """Whether a row has words over the numbers, as a header or a row of units does."""
        words = [cell for cell in self._at_numbers(row) if cell]
        enough = len(words) >= max(len(self.numeric) - 1, min(len(self.numeric), 2))
        return self.fits(row) and enough and not self.is_data(row)

    def has_known_names(self, row: Row) -> bool:
        """Whether a row names coordinates, node numbers or the column that was asked for."""
        words = self._at_numbers(row)
        known = [
            w for w in words if axis_of(w) is not None or numbering_of(w) not in (None, "rows")
        ]
        asked = bool(self._request) and any(plain(cell) == self._request for cell in row.cells)
        named = bool(known) and (len(known) > 1 or known[0] == words[0] or not self.is_data(row))
        return self.fits(row) and (asked or named) and not self.is_sound(row)

    def is_units(self, row: Row) -> bool:
        """Whether a row has units over the numbers."""
        words = self._at_numbers(row)
        marked = [w for w in words if is_unit(w) or (w == "-" and len(words) > 1)]
        return bool(marked) and not any(is_number(word) and word != "1" for word in words)


def _header(columns: _Columns, above: list[Row]) -> Row | None:
    """The row that names the columns, among those above the first sound one."""
    known = [row for row in above if columns.has_known_names(row)]
    headings = [row for row in above if columns.is_heading(row) and not columns.is_units(row)]
    return next(iter(known or headings[::-1]), None)


def _first_sound_row(name: str, columns: _Columns, rows: list[Row]) -> int:
    known = (n for n, row in enumerate(rows[:LONGEST_PREAMBLE]) if columns.has_known_names(row))
    later = range(next(known, 0), len(rows))
    if (start := next((n for n in later if columns.is_sound(rows[n])), None)) is None:
        start = next((n for n in later if any(map(is_number, rows[n].cells))), None)
    if start is None:
        raise InputError(f"{name} holds no rows of numbers below its header")
    return start


def _with_row_names(rows: list[Row], columns: _Columns) -> list[Row]:
    """R writes no name over its column of row numbers."""
    head, *body = rows
    counted = [row.cells[0] for row in body] == [str(n + 1) for n in range(len(body))]
    if counted and len(head.cells) == columns.width - 1 and not any(map(is_number, head.cells)):
        return [Row(head.line, ["", *head.cells]), *body]
    return rows


def _above(name: str, columns: _Columns, above: list[Row], layout: Layout) -> None:
    """Add the damaged rows among those `above` the body to it, and account for the others."""
    header, start = layout.header, len(above)
    below = above.index(header) + 1 if header else 0
    while start > below and not columns.is_units(row := above[start - 1]):
        if not (columns.is_data(row) or (header and any(map(is_number_like, row.cells)))):
            break
        start -= 1
    while 0 < start < len(above) and not header and not any(above[start].cells):
        start += 1  # the space under a title
    layout.body[:0] = above[start:]
    for n, row in enumerate(above[:start]):
        axes = {axis_of(cell) for cell in row.cells}
        if not header and n == start - 1 and {0, 1} <= axes and not any(map(is_number, row.cells)):
            raise InputError(
                f"{name}, line {row.line}: the header has {len(row.cells)} cells, and the rows "
                f"have {columns.width}; is there a separator inside a name or a number?"
            )
        if row is header or not any(row.cells):
            continue
        if columns.is_units(row):
            layout.pass_over(row, "the units", False)
        elif header and n >= below:
            layout.pass_over(row, "a second header", True)
        else:
            layout.pass_over(row, "a title", any(map(is_number, row.cells)))
            beside = header and row.line + 1 == header.line and columns.is_heading(row)
            if header and beside and not columns.has_known_names(header):
                layout.pass_over(header, "the header", True)


def _comments(columns: _Columns, comments: list[Row], layout: Layout) -> None:
    """The last comment above the data may be the header, and one among the data a damaged row."""
    above = [row for row in comments if row.line < layout.body[0].line]
    if layout.header is None and above and len(above[-1].cells) == columns.width:
        sentence = any(re.search(r"[:=]$|^=", cell) for cell in above[-1].cells)
        if columns.has_known_names(above[-1]) or (columns.is_heading(above[-1]) and not sentence):
            layout.header = above[-1]
    others = [row for row in comments if row is not layout.header]
    rowlike = [r for r in others if any(map(is_number, r.cells)) and columns.is_data(r)]
    for row in rowlike[:3]:
        layout.pass_over(row, "a comment", True)
    if others:
        layout.left_out.append(f"{len(others)} line(s) of comments")


def find_layout(name: str, file: TextRows, request: str | None) -> Layout:
    """Sort the rows of a file, and refuse one whose cells do not line up with the others'."""
    columns = _Columns(name, file.rows, request)
    rows = _with_row_names(file.rows, columns)
    start, end = _first_sound_row(name, columns, rows), len(rows)
    for n in range(len(rows) - 1, start, -1):
        if any(map(is_number_like, rows[n].cells)) or columns.is_heading(rows[n]):
            break
        end = end if columns.is_data(rows[n]) else n
    layout = Layout(rows[start:end], _header(columns, rows[:start]))
    _above(name, columns, rows[:start], layout)
    for row in rows[end:]:
        if any(row.cells):
            layout.pass_over(row, "a footer", True)
    _comments(columns, file.comments, layout)
    width = columns.width
    for n, row in enumerate(layout.body):
        if len(row.cells) != width:
            if any(row.cells) and not columns.fits(row):
                odd = [c for c in row.cells if not (is_number(c) or is_missing(c))]
                text = f"; {odd[0][:30]!r} is not a number" if len(odd) == 1 else ""
                raise InputError(
                    f"{name}, line {row.line}: it has {len(row.cells)} cell(s), and the other "
                    f"rows have {width}{text if len(columns.numeric) == width else ''}"
                )
            layout.body[n] = Row(row.line, (row.cells + [""] * width)[:width])
    if layout.header:
        layout.header = Row(layout.header.line, (layout.header.cells + [""] * width)[:width])
    return layout
