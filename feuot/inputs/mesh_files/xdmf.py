"""XDMF, with the references, includes, hyperslabs and time series that meshio does not follow."""

import re
from itertools import groupby
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from meshio._common import num_nodes_per_cell
from meshio.xdmf.common import xdmf_idx_to_meshio_type, xdmf_to_meshio_type
from numpy.typing import NDArray

from feuot.inputs.mesh_files.contents import Block, Contents, Field
from feuot.runtime.arrays import Integers
from feuot.runtime.hdf5 import h5py

_INCLUDES = "{*}include"


class _Document:
    def __init__(self, path: Path) -> None:
        self._folder = path.parent
        self.root = ElementTree.parse(path).getroot()

    def _follow(self, pointer: str) -> list[Element]:
        if match := re.fullmatch(r"element\(/1((?:/\d+)*)\)", pointer):
            element = self.root
            for number in match[1].split("/")[1:]:
                element = element[int(number) - 1]
            return [element]
        path = re.sub(r"^xpointer\((.*)\)$", r"\1", pointer.strip())
        path = re.sub(r"\*\[self::.*\]$", "*", path)  # the caller filters by tag
        return self.root.findall("." + path.removeprefix("/Xdmf"))

    def children(self, parent: Element, tag: str) -> list[Element]:
        """The children with this tag, included ones too."""
        pointers = [include.get("xpointer", "") for include in parent.findall(_INCLUDES)]
        included = [element for pointer in pointers for element in self._follow(pointer)]
        return [element for element in [*parent, *included] if element.tag == tag]

    def values(self, parent: Element) -> NDArray[Any]:
        """The array of an element that has exactly one."""
        (item,) = self.children(parent, "DataItem")
        return self._array(item)

    def _array(self, item: Element) -> NDArray[Any]:
        text = (item.text or "").strip()
        if reference := item.get("Reference"):
            return self._array(self._follow(text if reference == "XML" else reference)[0])
        shape = [int(word) for word in item.get("Dimensions", "-1").split()]
        kind, storage = item.get("ItemType", item.get("Type", "Uniform")), item.get("Format", "XML")
        if kind == "HyperSlab":
            slab, whole = map(self._array, self.children(item, "DataItem"))
            return np.asarray(whole[_slices(*slab.reshape(3, -1))].reshape(shape))
        if kind != "Uniform":
            raise ValueError(f"data items of type {kind} are not supported")
        if storage == "XML":
            return np.array(text.split(), dtype=np.float64).reshape(shape)
        if storage == "Binary":
            number = item.get("DataType", item.get("NumberType", "Float"))[0].lower()
            order = ">" if item.get("Endian") == "Big" else "<"
            dtype = np.dtype(f"{order}{number}{item.get('Precision', 4)}")
            return np.fromfile(self._folder / text, dtype, offset=int(item.get("Seek", 0))).reshape(
                shape
            )
        location, _, slab_text = text.partition("|")
        name, dataset = location.rsplit(":", 1)
        with h5py.File(self._folder / name, "r", locking=False) as file:
            part = _slices(*(p.split() for p in slab_text.split(":")[:3])) if slab_text else ()
            return np.asarray(file[dataset][part]).reshape(shape)


def _slices(starts: Any, strides: Any, counts: Any) -> tuple[slice, ...]:
    triples = np.array([starts, strides, counts], dtype=np.int64).T
    return tuple(slice(start, start + stride * count, stride) for start, stride, count in triples)


def _mixed_blocks(stream: Integers) -> list[Block]:
    numbers, position, cells = stream.tolist(), 0, []
    while position < len(numbers):
        kind = {1: "vertex", 3: "polygon"}.get(numbers[position])
        kind = kind or xdmf_idx_to_meshio_type[numbers[position]]
        counted = numbers[position] <= 3  # these state their number of nodes
        size = numbers[position + 1] if counted else num_nodes_per_cell[kind]
        position += 1 + counted + max(size, 0)
        cells.append((kind, numbers[position - size : position]))
    runs = groupby(cells, key=lambda cell: (cell[0], len(cell[1])))
    return [Block(kind, np.array([nodes for _, nodes in run])) for (kind, _), run in runs]


def _blocks(topology: Element, nodes: Integers) -> list[Block]:
    name = topology.get("TopologyType", topology.get("Type", "")).lower()
    if name == "mixed":
        return _mixed_blocks(nodes.ravel())
    kinds = {key.lower(): kind for key, kind in xdmf_to_meshio_type.items()}
    if name not in kinds:
        raise ValueError(f"the topology {name!r} is not supported")
    width = int(topology.get("NodesPerElement", 0)) or num_nodes_per_cell[kinds[name]]
    return [Block(kinds[name], nodes.reshape(-1, width) - int(topology.get("BaseOffset", 0)))]


def read_xdmf(path: Path) -> Contents:
    """The first grid, with the fields of all grids that share its nodes and cells."""
    document = _Document(path)
    if any(grid.get("CollectionType") == "Spatial" for grid in document.root.iter("Grid")):
        raise ValueError("a spatial collection of grids is not supported; merge them first")
    grids = [grid for grid in document.root.iter("Grid") if document.children(grid, "Topology")]
    if not grids:
        raise ValueError("it holds no unstructured grid")

    def mesh_of(grid: Element) -> tuple[Element, Element]:
        return document.children(grid, "Geometry")[0], document.children(grid, "Topology")[0]

    first = mesh_of(grids[0])
    coordinates, nodes = map(document.values, first)
    axes = first[0].get("GeometryType", first[0].get("Type", "XYZ"))
    contents = Contents(
        coordinates.reshape(-1, len(axes)), _blocks(first[1], nodes.astype(np.int64))
    )
    for grid in grids:
        parts = zip(mesh_of(grid), first, (coordinates, nodes), strict=True)
        if all(own is same or np.array_equal(document.values(own), a) for own, same, a in parts):
            for attribute in document.children(grid, "Attribute"):
                centre = attribute.get("Center", "Node")
                if centre in ("Node", "Cell"):
                    field = Field(centre == "Cell", document.values(attribute))
                    contents.fields.setdefault(attribute.get("Name", ""), []).append(field)
    return contents
