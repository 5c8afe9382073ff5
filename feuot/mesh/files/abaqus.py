"""Abaqus input files, with their parts and the placement of their instances, which meshio lacks."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path

import numpy as np
from meshio._common import num_nodes_per_cell
from scipy.spatial.transform import Rotation

from feuot.errors import InputError
from feuot.mesh.files.contents import Block, Contents, merge_pieces, rows_of
from feuot.runtime.text_files import read_text

type Card = tuple[str, dict[str, str], list[list[str]]]

_FACES = {3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8", 9: "quad9"}
_SOLIDS = {4: "tetra", 5: "pyramid", 6: "wedge", 8: "hexahedron", 10: "tetra10", 20: "hexahedron20"}
_FAMILIES = (
    (r"(?:T[23]D|DC1D|DCC1D|AC1D|R2D|RB[23]D)(\d)", {2: "line", 3: "line3"}),
    (r"(?:B|PIPE|SAX)[23]?([123])", {1: "line", 2: "line3", 3: "line"}),
    (r"(?:[A-Z]{0,3}C3D|COH3D|SC|CSS|Q3D)(\d+)", _SOLIDS),
    (r"(?:CP[ES]G?|C?G?AX|[A-Z]{1,3}(?:2D|AX)|[MR]3D|SFM3D|D?S)(\d)", _FACES),
)
_POINTLIKE = re.compile(r"MASS|ROTARYI|SPRING|DASHPOT|CONN|DCOUP|GAP|HEATCAP|JOINT")
_GENERATORS = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT"}


def _kind(name: str) -> str:
    if name.startswith("STRI"):
        return "triangle6" if name.startswith("STRI6") else "triangle"
    for pattern, kinds in _FAMILIES:
        if (match := re.match(pattern, name)) and int(match[1]) in kinds:
            return kinds[int(match[1])]
    raise InputError(f"its elements of type {name} are not supported")


def _lines(path: Path, depth: int = 0) -> Iterator[str]:
    for line in map(str.strip, read_text(path, fallback="cp1252").split("\n")):
        included = re.search(r'(?i)^\*(include|node|element)\s*,.*\binput\s*=\s*"?([^",]+)', line)
        if line and not line.startswith("**") and not re.match(r"(?i)\*include\s*,", line):
            yield line
        if included and depth < 20:
            yield from _lines(path.parent / included[2].strip(), depth + 1)


def _cards(path: Path) -> list[Card]:
    """Each keyword, its parameters, and the fields of its data lines."""
    cards: list[Card] = [("", {}, [])]
    continued = False
    for line in _lines(path):
        words = [word.strip() for word in line.upper().rstrip(", ").split(",")]
        if line.startswith("*"):
            cards.append((" ".join(words.pop(0)[1:].split()), {}, []))
        elif not (continued and "=" in line):
            cards[-1][2].append(words)
            continued = False
            continue
        pairs = (word.partition("=") for word in words)
        cards[-1][1].update({name.strip(): value.strip(' "') for name, _, value in pairs})
        continued = line.endswith(",")
    return cards


@dataclass
class _Part:
    nodes: list[list[str]] = field(default_factory=list)
    elements: list[tuple[str, list[list[str]]]] = field(default_factory=list)

    def contents(self) -> Contents:
        table = np.array(
            [[w.replace("D", "E") or "0" for w in [*row, "", "", ""][:4]] for row in self.nodes],
            float,
        )
        numbers, blocks, labels = table[:, 0].astype(np.int64), [], []
        for kind, lines in self.elements:
            size = num_nodes_per_cell[kind]
            rows = np.array(list(chain(*lines)), np.int64).reshape(-1, 1 + size)
            nodes = rows_of(numbers, rows[:, [1, 3, 2]] if kind == "line3" else rows[:, 1:])
            blocks.append(Block(kind, nodes))
            labels.append(rows[:, 0])
        return Contents(table[:, 1:], blocks, {}, numbers, np.concatenate(labels))


def _placed(contents: Contents, lines: list[list[str]]) -> Contents:
    """First the translation, then a rotation about the line through two points."""
    points, rows = contents.points, [np.array([w or "0" for w in line], float) for line in lines]
    if rows:
        points = points + np.pad(rows[0], (0, 3 - len(rows[0])))
    if len(rows) > 1:
        start, end, (degrees,) = np.split(rows[1], [3, 6])
        axis = (end - start) / np.linalg.norm(end - start)
        turn = Rotation.from_rotvec(degrees * axis, degrees=True)
        points = start + turn.apply(points - start)
    return replace(contents, points=points)


def read_inp(path: Path) -> Contents:
    """All instances; without any, all parts."""
    parts, instances = {"": _Part()}, list[tuple[_Part, str, list[list[str]]]]()
    current = parts[""]
    for keyword, given, lines in _cards(path):
        is_curvilinear = keyword == "NODE" and given.get("SYSTEM", "R") != "R"
        if keyword in _GENERATORS or is_curvilinear or (keyword == "SYSTEM" and lines):
            raise InputError(f"its *{keyword} is not supported; write plain nodes and elements")
        if keyword == "PART":
            current = parts[given["NAME"]] = _Part()
        elif keyword == "INSTANCE":
            instances.append((current := _Part(), given["PART"], lines))
        elif keyword in ("END PART", "END INSTANCE"):
            current = parts[""]
        elif keyword == "NODE":
            current.nodes += lines
        elif keyword == "ELEMENT" and lines and not _POINTLIKE.match(given["TYPE"]):
            current.elements.append((_kind(given["TYPE"]), lines))
    if current is not parts[""]:
        raise ValueError("a part or an instance does not end")
    placed = [(own if own.elements else parts[name], lines) for own, name, lines in instances]
    placed += [(part, []) for name, part in parts.items() if not name or not instances]
    pieces = [_placed(part.contents(), lines) for part, lines in placed if part.elements]
    return merge_pieces(pieces) if pieces else Contents(np.zeros((0, 3)), [])
