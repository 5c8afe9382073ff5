"""Wavefront OBJ and OFF.

meshio takes only their plainest forms. VTK splits a vertex whose faces differ in their normals or
texture coordinates, which would open seams and change the order of the nodes.
"""

import itertools
from pathlib import Path

import numpy as np

from feuot.errors import InputError
from feuot.mesh.files.contents import Block, Contents, polygons
from feuot.runtime.text_files import read_text


def _lines(path: Path) -> list[list[str]]:
    text = read_text(path, fallback="cp1252").replace("\\\n", " ")
    return [words for line in text.split("\n") if (words := line.partition("#")[0].split())]


def read_obj(path: Path) -> Contents:
    """The faces of all objects and groups."""
    points: list[list[str]] = []
    faces: list[list[int]] = []
    segments: list[list[int]] = []
    for key, *words in _lines(path):
        if key == "v":
            points.append(words[:3])
        elif key in ("f", "l"):
            numbers = (int(word.partition("/")[0]) for word in words)
            nodes = [n - 1 if n >= 0 else len(points) + n for n in numbers]
            if key == "f":
                faces.append(nodes)
            else:
                segments += map(list, itertools.pairwise(nodes))
        elif key == "surf":
            raise InputError("its free-form surfaces are not supported; export it as polygons")
    coordinates = np.array(points, dtype=np.float64)
    if segments and not faces:
        return Contents(coordinates, [Block("line", np.array(segments))])
    return polygons(faces, coordinates)


def read_off(path: Path) -> Contents:
    """Normals, colours and texture coordinates, which follow on each line, are passed over."""
    (key, *counts), *lines = _lines(path)
    if "OFF" not in key:
        raise ValueError("it does not begin with OFF")
    prefix, _, glued = key.partition("OFF")
    if "BINARY" in counts or set(prefix) - set("STCN"):
        raise InputError(
            f"only text in three dimensions is supported, not {key} {' '.join(counts[:1])}"
        )
    nodes, faces = map(int, ([glued] * bool(glued) + counts or lines.pop(0))[:2])
    rows = [(int(size), words) for size, *words in lines[nodes : nodes + faces]]
    if len(rows) < faces or any(len(words) < size for size, words in rows):
        raise ValueError(f"it announces {faces} faces and holds fewer")
    points = np.array([words[:3] for words in lines[:nodes]], dtype=np.float64)
    corners = [[int(word) for word in words[:size]] for size, words in rows if size > 2]
    return polygons(corners, points)
