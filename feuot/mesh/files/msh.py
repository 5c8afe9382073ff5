"""Gmsh's MSH format, versions 2, 4.0 and 4.1, as text and binary.

The libraries lose what densities depend on: gmsh forgets the order of the nodes (and runs a file
that it does not recognise as a script), and meshio ignores the tags of data values.
"""

import re
from collections.abc import Iterator
from itertools import chain, groupby
from pathlib import Path
from typing import Any

import numpy as np
from meshio._common import num_nodes_per_cell
from meshio.gmsh import gmsh_to_meshio_type
from numpy.typing import NDArray

from feuot.errors import InputError
from feuot.mesh.files.contents import Block, Contents, Field, LazyField, rows_of
from feuot.runtime.arrays import Floats, Integers
from feuot.runtime.text_files import read_text


class _Numbers:
    """The numbers of one section; `order` is the byte order, or "" for text."""

    def __init__(self, body: bytes, order: str) -> None:
        self._body, self._order, self._position = body, order, 0
        if not order:
            self._text = np.array(body.split(), dtype=np.float64)

    def records(self, count: int, *columns: tuple[str, int]) -> list[NDArray[Any]]:
        """The next `count` records, as one array of shape (count, width) for each (type, width)."""
        if not self._order:
            widths = [width for _, width in columns]
            start, self._position = self._position, self._position + count * sum(widths)
            table = self._text[start : self._position].reshape(count, sum(widths))
            parts = np.split(table, np.cumsum(widths)[:-1], axis=1)
        else:
            record = np.dtype([("", self._order + kind, (width,)) for kind, width in columns])
            rows: Any = np.frombuffer(self._body, record, count, self._position)
            self._position += rows.nbytes
            parts = [rows[name] for name in record.names or ()]
        kinds = [np.float64 if kind == "f8" else np.int64 for kind, _ in columns]
        return [part.astype(kind) for part, kind in zip(parts, kinds, strict=True)]

    def header(self, *kinds: str) -> list[int]:
        return [int(part[0, 0]) for part in self.records(1, *((kind, 1) for kind in kinds))]


def _name(kind: int) -> str:
    if kind not in gmsh_to_meshio_type and 0 < kind <= 140:
        raise InputError(f"gmsh's element type {kind} is not supported; save complete cells")
    return str(gmsh_to_meshio_type[kind])


def _sections(data: bytes) -> Iterator[tuple[str, bytes]]:
    opening, position = re.compile(rb"\$(\w+)[ \t]*\r?\n"), 0
    while match := opening.search(data, position):
        end = data.find(b"$End" + match[1], match.end())
        if end < 0:
            raise ValueError(f"its ${match[1].decode()} section does not end")
        yield match[1].decode(), data[match.end() : end]
        position = end + 4 + len(match[1])
    if data[position:].strip().startswith(b"$"):
        raise ValueError("it ends in the middle of a section's name")


class _Reader:
    def __init__(self, header: bytes) -> None:
        version, binary, size = header.split()[:3]
        self.version, self.size = float(version), f"u{int(size)}"
        if not (2 <= self.version < 3 or 4 <= self.version < 5):
            raise InputError(f"MSH version {self.version} is not supported; save as 4.1 or 2.2")
        one = header.partition(b"\n")[2][:4]
        self.order = "" if binary == b"0" else "<" if one == b"\1\0\0\0" else ">"

    def _start(self, body: bytes) -> tuple[_Numbers, int]:
        """The numbers after a section's header, and how many items or blocks it announces."""
        if self.version < 4:
            count, _, body = body.partition(b"\n")
            return _Numbers(body, self.order), int(count)
        numbers = _Numbers(body, self.order)
        return numbers, numbers.header(*[self.size] * (2 if self.version == 4 else 4))[0]

    def nodes(self, body: bytes) -> tuple[Integers, Floats]:
        numbers, count = self._start(body)
        parts = [numbers.records(count, ("i4", 1), ("f8", 3))] if self.version < 4 else []
        for _ in range(count if self.version >= 4 else 0):
            first, second, parametric, size = numbers.header("i4", "i4", "i4", self.size)
            if self.version == 4:
                parts.append(numbers.records(size, ("i4", 1), ("f8", 3 + parametric * second)))
            else:
                tags = numbers.records(size, (self.size, 1))
                parts.append(tags + numbers.records(size, ("f8", 3 + parametric * first)))
        return np.vstack([t for t, _ in parts])[:, 0], np.vstack([x[:, :3] for _, x in parts])

    def elements(self, body: bytes) -> Iterator[tuple[int, Integers]]:
        """Each run's type, and its rows of an element tag and node tags."""
        if self.version < 4 and not self.order:
            yield from _text_elements(body)
            return
        numbers, left = self._start(body)
        while left > 0:
            if self.version < 4:
                kind, size, labels = numbers.header("i4", "i4", "i4")
            else:
                (_, _, kind, size), labels = numbers.header("i4", "i4", "i4", self.size), 0
            width = 1 + labels + num_nodes_per_cell[_name(kind)]
            (rows,) = numbers.records(size, (self.size if self.version > 4 else "i4", width))
            yield kind, np.delete(rows, slice(1, 1 + labels), axis=1) if labels else rows
            left -= max(size, 1) if self.version < 4 else 1

    def data(self, body: bytes) -> tuple[str, int, Integers, Floats]:
        """A field's name, time step, tags and values."""
        groups = []
        for _ in range(3):  # strings, reals, integers
            count, _, body = body.partition(b"\n")
            *lines, body = body.split(b"\n", int(count))
            groups.append(lines)
        step, width, size = map(int, groups[2][:3])
        tags, values = _Numbers(body, self.order).records(size, ("i4", 1), ("f8", width))
        return groups[0][0].decode(errors="replace").strip().strip('"'), step, tags[:, 0], values


def _text_elements(body: bytes) -> Iterator[tuple[int, Integers]]:
    count, *lines = (line.split() for line in body.splitlines() if line.strip())
    if len(lines) != int(count[0]):
        raise ValueError(f"it announces {int(count[0])} elements and holds {len(lines)}")
    for kind, run in groupby(lines, key=lambda words: int(words[1])):
        yield kind, np.array([[words[0], *words[3 + int(words[2]) :]] for words in run], np.int64)


def read_msh(path: Path) -> Contents:
    """Raises ValueError, KeyError or IndexError if the file is damaged."""
    data = path.read_bytes()
    if b"$MeshFormat" not in data[:4096]:  # an editor may have saved it as UTF-16
        data = read_text(path, fallback="cp1252").encode()
    sections = list(_sections(data))
    found = dict(sections)
    if "NOD" in found:
        raise InputError("MSH version 1 is not supported; save as 4.1 or 2.2")
    if "MeshFormat" not in found and data.lstrip().startswith(b"("):
        raise InputError("it is Fluent's MSH, which is not supported; export VTU, or gmsh's MSH")
    if "ParametricNodes" in found:
        raise InputError(
            "parametric nodes are supported from MSH 4 on; set Mesh.SaveParametric = 0"
        )
    for name in ("MeshFormat", "Nodes", "Elements"):
        if name not in found:
            raise ValueError(f"it has no ${name} section")
    reader = _Reader(found["MeshFormat"])
    parts = [reader.nodes(body) for name, body in sections if name == "Nodes"]
    node_tags, points = (np.concatenate(each) for each in zip(*parts, strict=True))
    first = rows_of(node_tags, node_tags)
    if (points != points[first]).any():
        raise ValueError("two of its nodes have the same number")
    node_tags, points = node_tags[np.unique(first)], points[np.unique(first)]
    contents = Contents(points, [], node_numbers=node_tags)
    element_tags: list[Integers] = [np.zeros(0, np.int64)]
    elements = chain(*(reader.elements(body) for name, body in sections if name == "Elements"))
    for kind, runs in groupby(elements, key=lambda run: run[0]):
        rows = np.vstack([rows for _, rows in runs])
        contents.blocks.append(Block(_name(kind), rows_of(node_tags, rows[:, 1:]), kind))
        element_tags.append(rows[:, 0])
    contents.element_numbers = np.concatenate(element_tags)
    series: dict[str, dict[int, Field]] = {}
    for section, body in sections:
        if section in ("NodeData", "ElementData"):
            name, step, tags, values = reader.data(body)
            known = node_tags if section == "NodeData" else contents.element_numbers
            empty = Field(section == "ElementData", np.full((len(known), values.shape[1]), np.nan))
            field = series.setdefault(name, {}).setdefault(step, empty)
            field.values[rows_of(known, tags)] = values
    for name, steps in series.items():
        contents.fields[name] = list[Field | LazyField](steps[n] for n in sorted(steps))
    return contents
