"""CSV files that a spreadsheet opens without changing them."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from feuot.io import atomic

_NOT_TEXT = re.compile(r"\s*[=+\-@]|[\t\r\n]|[\d\s.,:/eE%+-]+$")


def _cell(value: object) -> object:
    """Mark text that would be run as a formula, or turned into a number or a date."""
    if isinstance(value, bool):
        return str(value).lower()
    return f"'{value}" if isinstance(value, str) and _NOT_TEXT.match(value) else value


def write_csv(path: Path, rows: Iterable[Sequence[object]]) -> None:
    """UTF-8, with the byte-order mark that Excel needs only if some text is not ASCII."""
    buffer = io.StringIO()
    csv.writer(buffer).writerows([_cell(value) for value in row] for row in rows)
    text = buffer.getvalue()
    atomic.write_text(path, text, "utf-8" if text.isascii() else "utf-8-sig")
