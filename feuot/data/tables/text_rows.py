"""Splitting a text file into rows of cells, with the separator that explains the most of it."""

import csv
import re
from pathlib import Path
from typing import NamedTuple

from feuot.data.tables.number_formats import is_missing, is_number, normalized
from feuot.errors import InputError
from feuot.runtime.text_files import read_text

SAMPLE = 200
"""So many rows, from all over a file, decide its separator and which columns hold numbers."""

LONGEST_CELL = 20
"""A quote that stays open for more lines is a stray one."""

_COMMENT = re.compile(r"\s*(?:#(?!N/A|[A-Z/0]+[!?]|##+\s*(?:[,;|\t]|$))|%|//|```)")
_REMARK = re.compile(r"(?<=\d)\s+#(?!N/A|[A-Z/0]+[!?]|##)|\s#\s")
_OPEN_QUOTE = re.compile(r'(?:^|[,;|\t ])"[^"]*$')
_WORD = re.compile(r"""("[^"]*"|'[^']*')(?!\S)|(\S+(?: [(\[][^)\]]*[)\]])?)""")


class Row(NamedTuple):
    """The number of a line, from 1, and its cells. A blank line has none."""

    line: int
    cells: list[str]


class TextRows(NamedTuple):
    """A whole file.

    Attributes:
        rows: All lines that are neither blank nor comments.
        comments: The comments, split in the same way.
        blank: The numbers of the blank lines.
        separator: What stands between the cells; a space stands for any white space.
    """

    rows: list[Row]
    comments: list[Row]
    blank: list[int]
    separator: str


def sample_of[T](rows: list[T]) -> list[T]:
    """About `SAMPLE` of the rows, with the last among them."""
    return rows[:: -(len(rows) // SAMPLE + 1)]


def _cells(text: str, separator: str) -> list[str]:
    if separator == " ":
        if not re.search(r"""["'(\[]""", text):
            return [normalized(word) for word in re.split(r"[ \t]+", text.strip())]
        words = [quoted[1:-1] if quoted else bare for quoted, bare in _WORD.findall(text)]
    elif '"' in text:
        words = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    else:
        words = text.split(separator)
    return [normalized(word).strip().strip("'") for word in words]


def _logical_lines(text: str) -> list[tuple[int, str]]:
    """The numbered lines; one that ends inside quotes is joined with those up to their end."""
    lines, found, start = text.replace("\ufeff", "").replace("\0", "").split("\n"), [], 0
    while start < len(lines):
        line, end = lines[start], start
        if line.count('"') % 2 and _OPEN_QUOTE.search(line) and not _COMMENT.match(line):
            later = range(start + 1, min(start + LONGEST_CELL, len(lines)))
            end = next((n for n in later if lines[n].count('"') % 2), start)
        found.append((start + 1, " ".join(lines[start : end + 1])))
        start = end + 1
    return found


def _unexplained(lines: list[str], separator: str) -> int:
    """How many characters lie in cells that are no numbers, if the lines are split so."""
    cells = (cell for line in lines for cell in _cells(line, separator))
    return sum(len(c.replace(" ", "")) for c in cells if not (is_number(c) or is_missing(c)))


def _separator(lines: list[str]) -> str:
    lines = [line for line in sample_of(lines) if re.search(r"\d", line)]
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines]
    present = [mark for mark in ";|\t," if 2 * sum(mark in s for s in unquoted) > len(lines)]
    left = {mark: _unexplained(lines, mark) for mark in [*present, " "]}
    # Spaces also split words, so they win over a rarer mark only if every line is then numbers.
    if set(present) - {","} and 2 * sum(_unexplained([s], " ") > 0 for s in lines) > len(lines):
        del left[" "]
    return min(left, key=left.__getitem__)


def _commas_are_decimal(path: Path, lines: list[str], dimension: int | None) -> bool:
    """Whether rows such as 3,25 are one number each, and not two columns of whole numbers."""
    rows = [s.strip().split(",") for s in lines if is_number(s.strip()) and "." not in s]
    wider = sum(line.count(",") > 1 for line in lines)
    if 2 * len(rows) < len(lines) or wider >= len(rows) or not any(len(row) == 2 for row in rows):
        return False
    if not is_number(lines[0].strip()) and len(lines[0].split(",")) == 2:
        return False  # a header names two columns
    firsts = [row[0] for row in rows]
    counting = firsts in ([str(n + start) for n in range(len(rows))] for start in (0, 1))
    if counting or (dimension in (1, None) and len(set(firsts)) == len(firsts)):
        example = ",".join(next(row for row in rows[::-1] if len(row) == 2))
        raise InputError(
            f"{path}: {example!r} may be two columns or one number with "
            "a decimal comma; add a header line, or use decimal points"
        )
    return True


def read_rows(path: Path, dimension: int | None) -> TextRows:
    """Split a file that is meant for a mesh with so many coordinates, if that is known."""
    lines, comments, blank = [], [], []
    for number, line in _logical_lines(read_text(path, fallback="cp1252")):
        if not line.strip(" \xa0"):
            blank.append(number)
        elif match := _COMMENT.match(line):
            comments.append((number, line[match.end() :]))
        else:
            lines.append((number, _REMARK.split(line, 1)[0] if "#" in line else line))
    texts = [text for _, text in lines]
    try:
        separator = _separator(texts)
        if separator == "," and _commas_are_decimal(path, texts, dimension):
            separator = " "
        rows = [Row(number, _cells(text, separator)) for number, text in lines]
        remarks = [Row(n, _cells(s, separator)) for n, s in comments]
        if separator == " ":  # NumPy writes a header as it is given
            remarks = [Row(n, _cells(s, "," if "," in s else " ")) for n, s in comments]
    except csv.Error as error:
        raise InputError(f"{path} is not a table: {error}") from error
    return TextRows(rows, remarks, blank, separator)
