"""One cell, row or column of a table is changed: the result stays, or a message names the place."""

import contextlib
import re
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import feuot
from feuot.driver.discretization import Discretization
from feuot.settings import Settings

POINTS = [(x / 3, y / 3) for x in range(4) for y in range(4)]
VALUES = [f"{1000.5 + 731 * x + 90 * y**2:.2f}" for x, y in POINTS]
TABLES = {
    "named": [["site", "x", "y", "date", "rho"]]
    + [
        [f"Well {n}", f"{x:.4f}", f"{y:.4f}", f"2024-05-{n + 1:02}", value]
        for n, ((x, y), value) in enumerate(zip(POINTS, VALUES, strict=True))
    ],
    "bare": [[f"{x:.4f}", f"{y:.4f}", v] for (x, y), v in zip(POINTS, VALUES, strict=True)],
    "matrix": [[f"{1000.5 + 7 * i + j * j:.2f}" for j in range(6)] for i in range(5)],
}
CELLS = [
    *(lambda _, text=text: text for text in ("", "n/a", "NaN", "#DIV/0!", "oops", "-", "inf")),
    *(form.format for form in (">{}", "{} kg", "{}%", "~{}", "{}*", "({})", "${}", "{}.1", "{};")),
    *(form.format for form in (" {} ", '"{}"', "+{}", "{}e0", "{}0", "{}D+00", "\xa0{}")),
    lambda cell: f'"{float(cell):,.4f}"',
    lambda cell: f"{float(cell):,.4f}",
    lambda cell: cell.replace(".", ","),
    lambda cell: '"' + cell.replace(".", ",") + '"',
    lambda cell: cell.replace("0", "O"),
    lambda cell: cell.replace("0", "０"),
]
ROWS = [
    lambda row: row[:-1],
    lambda row: [*row, "7"],
    lambda row: [*row, ""],
    lambda row: [""] * len(row),
    lambda row: ["#" + row[0], *row[1:]],
    lambda row: ["n/a"] * len(row),
    lambda row: [";".join(row)],
    lambda row: [" ".join(row)],
    lambda row: ["see below"],
    lambda row: [f'"{cell}"' for cell in row],
]


@pytest.fixture(scope="module")
def read(square):
    """A function from rows to the loads, or None, and to all that was said."""
    spaces = Discretization(square, Settings())

    def read(rows, separator):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            Path("t.csv").write_text("".join(separator.join(row) + "\n" for row in rows), "utf-8")
            with warnings.catch_warnings(record=True) as said:
                warnings.simplefilter("always")
                try:
                    (density,) = spaces.read("t.csv")
                except feuot.InputError as error:
                    return None, str(error)
        lines = [part for part in density.reading["left_out"] if "line" in part]
        return density.loads, " ".join([*lines, *(str(each.message) for each in said)])

    return read


@settings(max_examples=400)
@given(st.data())
def test_a_change_is_harmless_or_is_named(read, data):
    kind, separator = data.draw(st.sampled_from(list(TABLES))), data.draw(st.sampled_from(",;\t"))
    rows, first = [list(row) for row in TABLES[kind]], int(kind == "named")
    line = data.draw(st.sampled_from([first, first + 1, len(rows) - 2, len(rows) - 1]))
    column = data.draw(st.sampled_from([1, 2, 4] if first else [0, 1, len(rows[0]) - 1]))
    part, place = data.draw(st.sampled_from(["cell", "cell", "row", "column"])), f"line {line + 1}"
    if part == "row":
        rows[line] = data.draw(st.sampled_from(ROWS))(rows[line])
    else:
        change = data.draw(st.sampled_from(CELLS))
        for row in rows[first:] if part == "column" else [rows[line]]:
            row[column] = change(row[column])
    if part == "column":
        place = rf"column {column + 1}|line [12]" + (f"|{rows[0][column]}" if first else "")
    (loads, said), sound = read(rows, separator), read(TABLES[kind], separator)
    assert sound[1] == ""
    if loads is None or not np.allclose(loads, sound[0], rtol=1e-12, atol=0):
        assert re.search(rf"\b(?:{place})\b", said), (rows, said)
