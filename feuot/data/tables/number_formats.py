"""Numbers as people write them: with decimal points or commas, and separators of thousands.

Most cells have one reading. One such as 1,234 has two, and takes the one that other cells prove.
"""

import re
import unicodedata
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from feuot.runtime.arrays import Floats

type Fault = tuple[int, str]
"""A row, and why its cell cannot be read."""


class ParsedColumn(NamedTuple):
    """A column's numbers, with NaN where there is none.

    Attributes:
        fault: Its first cell that cannot be read.
        doubt: A cell such as 1,234 whose reading only other columns prove.
    """

    values: Floats
    fault: Fault | None = None
    doubt: str | None = None


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}([{thousands} '’])\d{{3}}(?:\1\d{{3}})*(?:[{decimal}]\d+)?"
    fraction = r"\.\d*" if decimal == "." else r",\d+"
    plain = rf"(?:\d+(?:{fraction})?|[{decimal}]\d+)(?:[ed][+-]?\d+)?"
    return re.compile(rf"[+-]?(?:{plain}|{grouped}|inf(?:inity)?)", re.I | re.A)


_BY_MARK = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_MISSING = re.compile(r"|[+-]?nan|#?n/?a|<na>|null|none|--?|\?", re.I)
_NUMBER_LIKE = re.compile(r"[^\w\s]{0,2}\s*[^\w\s]{0,2}\d|#[A-Z/0]+[!?]|#+$")
_DATE = re.compile(
    r"\d{1,4}([-/.])\d{1,2}\1\d{2,4}\b|\d{1,4}-\d\d$|\d\d?:\d\d|\d\d?[ -][^\W\d]{3,}"
)
_PLAIN_COLUMN = re.compile(r"[-+.0-9eE\n]*")


def normalized(cell: str) -> str:
    """A cell with the wide digits, the minus signs and the spaces of Unicode made plain."""
    return cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-")


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return any(grammar.fullmatch(cell) for grammar in _BY_MARK.values())


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or holds a usual mark for a missing value."""
    return bool(_MISSING.fullmatch(cell))


def is_number_like(cell: str) -> bool:
    """Whether a cell is a number or stands in the place of one, as >100, 5% or #DIV/0! do."""
    return is_number(cell) or bool(_NUMBER_LIKE.match(cell) and not _DATE.match(cell))


def holds_numbers(cells: Sequence[str]) -> bool:
    """Whether a column has a number, or mostly what stands in the place of one."""
    if any(map(is_number, cells)):
        return True
    filled = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(map(is_number_like, filled)) > len(filled)


def _readings(cell: str) -> dict[str, float]:
    """The cell's value for each decimal mark that it can be read with."""
    digits = {
        mark: re.sub(rf"[^\w{mark}+-]", "", cell).replace(mark, ".").lower().replace("d", "e")
        for mark, grammar in _BY_MARK.items()
        if grammar.fullmatch(cell)
    }
    return {mark: float(text) for mark, text in digits.items()}


def _plain_numbers(columns: Sequence[Sequence[str]]) -> dict[int, Floats]:
    """The columns that NumPy can convert as they stand, which is much quicker."""
    found = {}
    for number, cells in enumerate(columns):
        if _PLAIN_COLUMN.fullmatch("\n".join(cells)):
            try:
                found[number] = np.array(cells, np.float64)
            except ValueError:
                continue
    return found


def _proved_mark(columns: Sequence[Sequence[str]]) -> tuple[str | None, bool]:
    """The decimal mark that most cells demand, and whether any of those has thousands too."""
    cells = [cell for cell in chain(*columns) if "," in cell or "." in cell]
    marks = {cell: "".join(_readings(cell)) for cell in set(cells)}
    proofs = {mark: [cell for cell in cells if marks[cell] == mark] for mark in ".,"}
    mark = max(proofs, key=lambda mark: len(proofs[mark]))
    other = "," if mark == "." else "."
    return mark if proofs[mark] else None, any(other in cell for cell in proofs[mark])


def _value(cell: str, mark: str | None, groups: bool) -> float | str:
    """A cell's value, or why it has none."""
    if not (readings := _readings(cell)):
        return np.nan if is_missing(cell) else f"{cell[:30]!r} is not a number"
    if len(readings) == 1:
        if mark in readings:
            return readings[mark]
        return f"{cell!r} has another decimal mark than the other numbers"
    if readings["."] == readings[","]:
        return readings["."]
    own = "," if "," in cell else "."
    if mark is not None and (mark == own or groups):
        return readings[mark]
    return (
        f"in {cell!r} the {own!r} may mark decimals or thousands; save with decimal points and "
        "no separator of thousands"
    )


def _parsed(cells: Sequence[str], mark: str | None, groups: bool) -> ParsedColumn:
    known = {cell: _value(cell, mark, groups) for cell in set(cells)}
    read = [known[cell] for cell in cells]
    faults = ((row, value) for row, value in enumerate(read) if isinstance(value, str))
    values = np.array([np.nan if isinstance(value, str) else value for value in read])
    return ParsedColumn(values, next(faults, None))


def parse_columns(columns: Sequence[Sequence[str]], usual_mark: str | None) -> list[ParsedColumn]:
    """Read the numbers in each column.

    Args:
        columns: The cells of all columns that hold numbers.
        usual_mark: The decimal mark, if no cell proves one and the table's dialect has a usual one.
    """
    plain, proved, groups, result = _plain_numbers(columns), None, False, []
    if usual_mark is None or any("," in "".join(cells) for cells in columns):
        proved, groups = _proved_mark(columns)
    mark = proved or usual_mark
    for number, cells in enumerate(columns):
        is_plain = number in plain and mark == "."
        own = ParsedColumn(plain[number]) if is_plain else _parsed(cells, mark, groups)
        is_whole = own.fault and proved and proved not in "".join(cells)
        if own.fault and is_whole and not (grouped := _parsed(cells, mark, True)).fault:
            row = own.fault[0]
            own = grouped._replace(doubt=f"{cells[row]!r} is read as {grouped.values[row]:.0f}")
        result.append(own)
    return result


def split_numbers(columns: Sequence[Sequence[str]]) -> list[int]:
    """The columns that, with the next, look like numbers that were cut at a comma inside them.

    That is a whole number and then one such as 008.5, or two whole ones among decimals.
    """

    def has_form(n: int, form: str) -> bool:
        return all(re.fullmatch(form, cell) for cell in columns[n])

    found = []
    for n in range(len(columns) - 1):
        if has_form(n, r"-?[1-9]\d{0,2}") and has_form(n + 1, r"\d{3}(\.\d+)?"):
            is_cut = has_form(n + 1, r".*\..*") or any(c[0] == "0" for c in columns[n + 1])
        else:
            digits, others = len(columns[n + 1][0]), {*range(len(columns))} - {n, n + 1}
            is_cut = digits > 1 and has_form(n, r"-?\d+") and has_form(n + 1, rf"\d{{{digits}}}")
            is_cut = is_cut and len(others) > 1 and all(has_form(k, r".*\..*") for k in others)
        found += [n] * is_cut
    return found
