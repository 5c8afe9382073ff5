"""XDMF, with the references, includes, hyperslabs and time series that meshio does not follow."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import h5py
import numpy as np
from meshio._common import num_nodes_per_cell
from meshio.xdmf.common import xdmf_idx_to_meshio_type, xdmf_to_meshio_type
from numpy.typing import NDArray

from feuot.errors import InputError
from feuot.mesh.files.contents import Block, Contents, Field, merge_pieces, with_series
from feuot.runtime.arrays import Integers

_MORE_KINDS = {
    "mixed": "mixed",
    "polygon": "polygon",
    "polyline": "polyline",
    "quadrilateral_9": "quad9",
    "hexahedron_27": "hexahedron27",
}


LAST = 2**62
"""The step at which every series has ended."""


class Grid(NamedTuple):
    """A piece of the mesh at one step; `current` unless its series ended before that."""

    geometry: Element
    topology: Element
    attributes: dict[str, Element]
    current: bool


class Dataset(NamedTuple):
    """An array that is one whole dataset of an HDF5 file."""

    file: Path
    name: str

    def open(self) -> h5py.File:
        """The file, for reading."""
        return h5py.File(self.file, "r", locking=False)


class Document:
    """The XML of a file. Arrays are read when they are asked for."""

    def __init__(self, path: Path) -> None:
        self._path, self._root = path, ElementTree.parse(path).getroot()
        self._follow, self.children = cache(self._find), cache(self._children)

    def _find(self, pointer: str, href: str = "") -> list[Element]:
        root = self._root
        if href and (other := self._path.parent / href).resolve() != self._path.resolve():
            if other.parent.resolve() != self._path.parent.resolve():
                raise InputError(f"it includes {href} from another folder, which is not supported")
            root = ElementTree.parse(other).getroot()
        if not pointer:
            return [root]
        if match := re.fullmatch(r"element\(/1((?:/\d+)*)\)", pointer):
            for number in match[1].split("/")[1:]:
                root = root[int(number) - 1]
            return [root]
        path = re.sub(r"^xpointer\((.*)\)$", r"\1", pointer.strip())
        path = re.sub(r"\*\[self::.*\]$", "*", path)  # the caller filters by tag
        if not (found := root.findall("." + re.sub(r"^//?Xdmf", "", path))):
            raise InputError(f"its pointer {pointer} finds nothing, or is not supported")
        return found

    def _resolved(self, element: Element) -> Element:
        if not (reference := element.get("Reference")):
            return element
        pointer = (element.text or "").strip() if reference == "XML" else reference
        return self._resolved(self._follow(pointer)[0])

    def _children(self, parent: Element, tag: str) -> list[Element]:
        """The children of an element that have this tag, included and referred ones too."""
        found: list[Element] = []
        for child in parent:
            link = child.get("xpointer", ""), child.get("href", "")
            found += self._follow(*link) if child.tag.endswith("include") else [child]
        return [self._resolved(element) for element in found if element.tag == tag]

    def _walk(self, parent: Element, step: int, current: bool) -> Iterator[Grid]:
        grids = self.children(parent, "Grid")
        if parent.get("CollectionType", "").lower() == "temporal":
            grids, current = grids[: step + 1][-1:], step < len(grids)
        for grid in grids:
            if grid.get("GridType", "").lower() == "subset":
                continue
            if self.children(grid, "Grid"):
                yield from self._walk(grid, step, current)
            elif topologies := self.children(grid, "Topology"):
                listed = self.children(grid, "Attribute")
                fields = (each for each in listed if each.get("Center", "Node") in ("Node", "Cell"))
                attributes = {each.get("Name", ""): each for each in fields}
                yield Grid(self.children(grid, "Geometry")[0], topologies[0], attributes, current)

    def grids(self, step: int = LAST) -> list[Grid]:
        """All pieces at a step."""
        domains = self.children(self._root, "Domain")
        return [grid for domain in domains for grid in self._walk(domain, step, step == 0)]

    def series(self) -> dict[str, list[tuple[int, bool]]]:
        """The steps of each field, each with whether the field is on the cells."""
        found: dict[str, list[tuple[int, bool]]] = {}
        for step in range(LAST):
            if not (grids := [grid for grid in self.grids(step) if grid.current]):
                break
            for name, each in {n: a for grid in grids for n, a in grid.attributes.items()}.items():
                found.setdefault(name, []).append((step, each.get("Center") == "Cell"))
        return found

    def dataset(self, parent: Element) -> Dataset | None:
        """The HDF5 dataset of an element's array, or None unless it can be read in slices."""
        item, *others = self.children(parent, "DataItem")
        name, _, dataset = (item.text or "").strip().rpartition(":")
        plain = item.get("Format") == "HDF" and not others and len(item) == 0 and "|" not in name
        return Dataset((self._path.parent / name).resolve(), dataset) if plain else None

    def values(self, parent: Element) -> NDArray[Any]:
        """An element's array; several are its columns."""
        first, *others = map(self._array, self.children(parent, "DataItem"))
        return np.column_stack([each.ravel() for each in (first, *others)]) if others else first

    def _array(self, item: Element) -> NDArray[Any]:
        text = (item.text or "").strip()
        shape = [int(word) for word in item.get("Dimensions", "-1").split()]
        kind, storage = item.get("ItemType", item.get("Type", "Uniform")), item.get("Format", "XML")
        if kind == "HyperSlab":
            hyperslab, whole = map(self._array, self.children(item, "DataItem"))
            return np.asarray(whole[_slices(*hyperslab.reshape(3, -1))].reshape(shape))
        if kind != "Uniform":
            raise InputError(f"data items of type {kind} are not supported; save plain arrays")
        if storage == "XML":
            return np.array(text.split(), dtype=np.float64).reshape(shape)
        if storage == "Binary":
            number = item.get("DataType", item.get("NumberType", "Float"))[0].lower()
            order = ">" if item.get("Endian") == "Big" else "<"
            dtype = np.dtype(f"{order}{number}{item.get('Precision', 4)}")
            start = int(item.get("Seek", 0))
            return np.fromfile(self._path.parent / text, dtype, offset=start).reshape(shape)
        location, _, selection = text.partition("|")
        name, dataset = location.rsplit(":", 1)
        if not (self._path.parent / name).is_file():
            raise InputError(f"its data file {name} is missing; keep both in one folder")
        with h5py.File(self._path.parent / name, "r", locking=False) as file:
            part = _slices(*(p.split() for p in selection.split(":")[:3])) if selection else ()
            return np.asarray(file[dataset][part]).reshape(shape)


def _slices(starts: Any, strides: Any, counts: Any) -> tuple[slice, ...]:
    triples = np.array([starts, strides, counts], dtype=np.int64).T
    return tuple(slice(start, start + stride * count, stride) for start, stride, count in triples)


def _mixed(stream: Integers, points: NDArray[Any]) -> Contents:
    numbers, position = stream.tolist(), 0
    groups: dict[tuple[str, int], list[list[int]]] = {}
    for place in range(LAST):
        if position >= len(numbers):
            break
        kind = {1: "vertex", 2: "polyline", 3: "polygon"}.get(numbers[position])
        if not (kind := kind or xdmf_idx_to_meshio_type.get(numbers[position])):
            raise InputError(f"its cells of type {numbers[position]} are not supported")
        counted = numbers[position] <= 3  # these state their number of nodes
        size = numbers[position + 1] if counted else num_nodes_per_cell[kind]
        position += 1 + counted + max(size, 0)
        groups.setdefault((kind, size), []).append([place, *numbers[position - size : position]])
    tables = [np.array(rows) for rows in groups.values()]
    blocks = [Block(kind, table[:, 1:]) for (kind, _), table in zip(groups, tables, strict=True)]
    return Contents(points, blocks, order=np.concatenate([table[:, 0] for table in tables]))


def cell_kind(topology: Element) -> tuple[str, int]:
    """meshio's name of the cells, or "mixed", and the number of their nodes."""
    name = topology.get("TopologyType", topology.get("Type", "")).lower()
    kinds = {key.lower(): kind for key, kind in xdmf_to_meshio_type.items()} | _MORE_KINDS
    if name not in kinds:
        raise InputError(
            f"the topology {name!r} is not supported; save an unstructured grid, or VTK"
        )
    stated = topology.get("NodesPerElement") or topology.get("Dimensions", "").partition(" ")[2]
    return kinds[name], int(stated or 0) or num_nodes_per_cell.get(kinds[name], 0)


def _piece(document: Document, grid: Grid) -> Contents:
    (kind, width), geometry = cell_kind(grid.topology), grid.geometry
    axes = geometry.get("GeometryType", geometry.get("Type", "XYZ")).replace("_", "")
    points = document.values(geometry).reshape(-1, len(axes))
    nodes = document.values(grid.topology).astype(np.int64)
    if kind == "mixed":
        return _mixed(nodes.ravel(), points)
    offset = int(grid.topology.get("BaseOffset", 0))
    return Contents(points, [Block(kind, nodes.reshape(-1, width or nodes.shape[-1]) - offset)])


def _at(document: Document, step: int, name: str | None = None) -> Contents:
    pieces, known = [], dict[tuple[Element, Element], Contents]()
    for grid in document.grids(step):
        if grid[:2] not in known:
            known[grid[:2]] = _piece(document, grid)
        pieces.append(replace(known[grid[:2]], fields={}))
        if name is not None and (attribute := grid.attributes.get(name)) is not None:
            if attribute.get("ItemType") == "FiniteElementFunction":
                raise InputError(f"{name} is a checkpoint of legacy FEniCS; save it with write()")
            field = Field(attribute.get("Center") == "Cell", document.values(attribute))
            pieces[-1].fields[name] = [field]
    if not pieces:
        raise InputError("it holds no unstructured grid")
    return merge_pieces(pieces)


def read_xdmf(path: Path) -> Contents:
    """All pieces, at the end of their series."""
    document = Document(path)
    return with_series(_at(document, LAST), document.series(), partial(_at, document))
