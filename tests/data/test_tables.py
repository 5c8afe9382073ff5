import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from feuot import InputError
from feuot.data.tables.text_tables import read_table


def read(data, dimension=2):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        path.write_bytes(data if isinstance(data, bytes) else data.encode())
        table = read_table(path, None, dimension)
    table.complete(table.numeric)
    return table


@given(
    seed=st.integers(0, 99),
    columns=st.sampled_from([1, 3]),
    dialect=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    preamble=st.sampled_from([[], ["Dichte für Lauf 12"], ["# run 3, 2 mm", ""], ["sep=;"]]),
    header=st.booleans(),
    gaps=st.booleans(),
    quoted=st.booleans(),
)
def test_every_dialect_gives_the_same_numbers(
    seed, columns, dialect, encoding, ending, preamble, header, gaps, quoted
):
    values = np.random.default_rng(seed).normal(size=(6, columns)) * 10.0 ** (seed % 13 - 6)
    separator, mark = dialect
    rows = [[repr(value).replace(".", mark) for value in row] for row in values.tolist()]
    rows = [["x", "y", "value"][-columns:]] * header + rows
    lines = [separator.join(f'"{word}"' if quoted else word for word in row) for row in rows]
    if gaps:
        lines[3:3] = ["", separator * (columns - 1), "# half way"]
    table = read(ending.join([*preamble, *lines, ""]).encode(encoding))
    np.testing.assert_array_equal(table.values, values)
    assert not header or table.names[-1] == "value"


@given(st.text('0123456789.,;\t\n "#e-ax', max_size=40) | st.binary(max_size=30))
def test_anything_is_a_table_or_is_refused(data):
    try:
        table = read(data)
    except InputError:
        return
    assert table.values.ndim == 2
    assert table.values.size > 0


def test_units_and_remarks_are_passed_over():
    table = read("rho,note,y,x\nkg,,m,m\n" + "".join(f"{n},see page {n},2,3\n" for n in range(6)))
    assert table.names == ("rho", "note", "y", "x")
    assert table.left_out == ("the units in line 2",)
    assert table.values[:, table.numeric].tolist() == [[n, 2, 3] for n in range(6)]


@pytest.mark.parametrize(
    ("above", "names"),
    [
        ("node,a,b\n-,kg,kg\n", ("node", "a", "b")),
        ("a,b,c\n[m],(kg),-\n", ("a", "b", "c")),
        ("A report,,\n,,\n", ()),
    ],
)
def test_neither_units_nor_titles_are_names(above, names):
    assert read(above + "1,2,3\n4,5,6\n").names == names


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no rows"),
        ("x,y,v\n", "no rows"),
        ("1,2,3\n4,5\n", "line 2: it has 2 cell"),
        ("1,2,3\n4,,6\n", "line 2: a value is missing"),
        ("1,2,oops\n4,5,6\n7,8,9\n", "line 1: 'oops'"),
        ("1.5\n#N/A\n2.5\n", "line 2"),
        ("rho\nn/a\n1.5\n", "line 2"),
        ("1,234\n1,500\n12,000\n", "thousands"),
        ("1;2;1.234\n3;4;5.678\n", "thousands"),
        ("1,5;2.5;3,5\n", "another decimal mark"),
        ("0,5\n1,5\n2,5\n", "two columns"),
    ],
)
def test_ambiguous_and_damaged_tables(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)
