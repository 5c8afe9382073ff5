"""Tables of numbers as people save them. What could mean two things is refused."""

import csv
import re
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

import numpy as np

from feuot.data.column_names import axis_of, numbering_of, plain
from feuot.errors import InputError
from feuot.runtime import memory
from feuot.runtime.arrays import Floats
from feuot.runtime.text_files import read_text

_NUMBER = re.compile(
    r"[+-]?(([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eEdD][+-]?[0-9]+)?|nan|inf(inity)?)", re.I
)
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,][0-9]{3})?")
_COMMENT = re.compile(r"^\s*(#|%|//)|\s#(?![A-Z/]+[0!?A])")

type _Line = tuple[int, str]
type _Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Table:
    """Numbers of shape (rows, columns), and the columns' names in lower case, if there are any."""

    values: Floats
    names: tuple[str, ...] = ()


def _fields(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [word.strip("\"'") for word in line.split()]
    quoted = csv.reader([line], delimiter=separator, skipinitialspace=True)
    words = next(quoted) if '"' in line else line.split(separator)
    return [word.strip().strip("'") for word in words]


def _is_value(word: str) -> bool:
    """A number, or a spreadsheet's mark for one that is missing."""
    return bool(_NUMBER.fullmatch(word) or re.fullmatch(r"(?i)n/?a|null|#[A-Z/0]+[!?]?", word))


def _is_numeric(words: list[str]) -> bool:
    return all(_NUMBER.fullmatch(word) for word in words if word) and any(words)


def _separator(lines: list[_Line], single_column: bool) -> str:
    """The separator of the columns, from the end of the table, which no title can reach."""
    sample = [re.sub(r'"[^"]*"', "0", text).strip() for _, text in lines[-50:]]
    plain = [text for text in sample if not re.search(r"[a-cf-z]", text, re.I)]
    # If every row has a remark, the spaces in it separate nothing.
    sample = plain or [re.sub(r"(?<=[a-z]) +| +(?=[a-z])", "", text, flags=re.I) for text in sample]
    for separator in ";|":
        if any(separator in text for text in sample):
            return separator
    spaced_commas = any(re.search(r",\s|\s,", text) for text in sample)
    if any("\t" in text for text in sample) and not spaced_commas:
        return "\t"
    if any(re.search(r"[^,\s]\s+[^,\s]", text) for text in sample):
        return " "
    if any("," in text for text in sample):
        bare = all(re.fullmatch(r"[+-]?\d+(,\d+)?([eE][+-]?\d+)?", text) for text in sample)
        return " " if bare and single_column else ","
    return " "


def _commas_are_decimal(path: Path, lines: list[_Line], dimension: int) -> bool:
    """Whether rows such as 3,25 would be one number, not two columns."""
    rows = [text.strip().split(",") for _, text in lines if _NUMBER.fullmatch(text.strip())]
    if len(rows) < len(lines) / 2 or not any(len(row) == 2 for row in rows):
        return False
    if any(len(row) == 1 for row in rows):
        return True
    firsts = [row[0] for row in rows]
    counting = firsts in ([str(n + start) for n in range(len(rows))] for start in (0, 1))
    named = not _NUMBER.fullmatch(lines[0][1].strip()) and len(lines[0][1].split(",")) == 2
    could_be_columns = counting or (dimension == 1 and len(set(firsts)) == len(firsts))
    if could_be_columns and not named:
        raise InputError(
            f"{path}: {','.join(rows[-1])!r} may be two columns or one number with a decimal "
            "comma; add a header line, or use decimal points"
        )
    return not could_be_columns


def _check_decimal_mark(path: Path, rows: list[_Row], separator: str) -> None:
    marked = {mark: [(n, w) for n, words in rows for w in words if mark in w] for mark in ",."}
    if marked[","] and marked["."]:
        line, word = min(marked.values(), key=len)[0]
        raise InputError(
            f"{path}, line {line}: {word!r} has another decimal mark than the other numbers; "
            "use one mark, and no thousands separators"
        )
    mark = "," if marked[","] else "." if separator == ";" else ""
    if mark and marked[mark] and all(_GROUPED.fullmatch(word) for _, word in marked[mark]):
        line, word = marked[mark][0]
        raise InputError(
            f"{path}, line {line}: in {word!r} the {mark!r} may mark decimals or thousands; "
            "save with decimal points and commas between columns"
        )


def _lines(text: str) -> tuple[list[_Line], str]:
    """The numbered lines that hold something, and the last comment before the first of them."""
    lines: list[_Line] = []
    comment = ""
    for number, line in enumerate(text.split("\n"), 1):
        line = line.replace("\N{MINUS SIGN}", "-").replace("\ufeff", "")
        if (match := _COMMENT.search(line)) and not re.match(r"\s*#(N/A|[A-Z/0]+[!?])", line):
            comment = comment if lines else line[match.end() :]
            line = line[: match.start()]
        if line.strip(" \t,;\"'|\xa0"):
            lines.append((number, line))
    return lines, comment


def _without_remarks(rows: list[_Row]) -> list[_Row]:
    """Blank the columns that hold text throughout the end of the table."""
    tail = [words for _, words in rows[max(1, len(rows) // 2) :]]
    if len(tail) < 3 or not all(any(map(_NUMBER.fullmatch, words)) for words in tail):
        return rows
    columns = zip_longest(*tail, fillvalue="")
    text = {c for c, words in enumerate(columns) if any(words) and not any(map(_is_value, words))}
    return [(n, ["" if c in text else word for c, word in enumerate(words)]) for n, words in rows]


def _first_data_row(path: Path, rows: list[_Row], separator: str) -> int:
    start = next((n for n, (_, words) in enumerate(rows) if _is_numeric(words)), None)
    if start is None:
        raise InputError(f"{path} holds no rows of numbers")
    before = rows[start - 1][1] if start else []
    # A row that is half numbers is a damaged one, not a header; a title may hold a number too.
    width = max(len(rows[start][1]), len(before) + 2 * (separator == " " and len(before) > 1))
    return start - (2 * sum(map(_is_value, before)) >= width)


def _names(headers: list[list[str]]) -> list[str]:
    """The row above the numbers that names the columns; a row of units may follow it."""
    for words in reversed(headers):
        if any(axis_of(w) == 0 or numbering_of(w) in ("nodes", "cells", "either") for w in words):
            return words
    words = next((words for words in reversed(headers) if any(map(plain, words))), [])
    return [] if len(words) > 2 and not any(words[1:]) else words  # a spreadsheet's title


def read_table(path: Path, dimension: int) -> Table:
    """Read a table that is meant for a mesh with `dimension` coordinates."""
    memory.require(40.0 * path.stat().st_size, f"reading {path}", "save it as .npy")
    lines, comment = _lines(read_text(path, fallback="cp1252"))
    separator = _separator(lines, _commas_are_decimal(path, lines, dimension))
    try:
        rows = [(number, _fields(text, separator)) for number, text in lines]
        headers = [_fields(comment, "," if "," in comment else separator)]
    except csv.Error as error:
        raise InputError(f"{path} is not a table: {error}") from error
    rows = rows if separator == " " else _without_remarks(rows)
    start = _first_data_row(path, rows, separator)
    headers += [words for _, words in rows[:start]]
    names = _names(headers)
    rows = rows[start:]
    numbered = ["", *map(str, range(len(rows[0][1]) - 1))]
    if rows[0][1] == numbered and start == 0 and len(rows) > 1 and rows[1][1][0] == "0":
        # pandas numbers its rows and columns
        names, rows = [], [(n, words[1:]) for n, words in rows[1:]]
    width = max(len(words) for _, words in rows)
    used = [c for c in range(width) if any(len(words) > c and words[c] for _, words in rows)]
    rows = [(n, [words[c] if c < len(words) else "" for c in used]) for n, words in rows]
    for number, words in rows:
        for word in words:
            if not _NUMBER.fullmatch(word):
                cause = f"{word[:30]!r} is not a number" if word else "a value is missing"
                raise InputError(
                    f"{path}, line {number}: {cause}; each row needs {len(used)} number(s)"
                )
    _check_decimal_mark(path, rows, separator)
    english = str.maketrans(",dD", ".ee")
    values = np.array([[float(word.translate(english)) for word in words] for _, words in rows])
    named = len(used) <= len(names) <= width and used[-1] < len(names)
    return Table(values, tuple(names[c].lower() for c in used) if named else ())
