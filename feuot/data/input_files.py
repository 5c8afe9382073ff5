"""Which files a mesh or a density is read from."""

import os
import re
from contextlib import suppress
from pathlib import Path

from dolfinx.mesh import Mesh

from feuot.mesh import meshes, shapes
from feuot.mesh.files.selectors import SAMPLES, split_file
from feuot.runtime.ranks import Comm

_XML_LINK = r"""\b(?:file|Source|href)=["']([^"']+)|>\s*([^<>\n]+\.(?:h5|hdf5?|bin))\s*[:<]"""
_LINKS = dict.fromkeys((".xdmf", ".xmf", ".pvd", ".pvtu", ".vtm"), _XML_LINK) | {
    ".geo": r'\b(?:Include|Merge|ShapeFromFile)\W+?"([^"]+)"',
    ".inp": r"(?i)\bINPUT\s*=\s*\"?([^\",\r\n]+)",
}
"""For the formats that refer to other files: a pattern whose last matching group is such a name."""


def _with_linked(path: Path, found: list[Path]) -> None:
    """Add a file to `found`, and in turn those that it refers to."""
    with suppress(OSError, ValueError):  # its reader will say what is wrong
        if not path.is_file() or (path := path.resolve()) in found:
            return
        found.append(path)
        if pattern := _LINKS.get(path.suffix.lower()):
            for link in re.finditer(pattern, path.read_text("utf-8", "replace")):
                _with_linked(path.parent / link[link.lastindex or 0].strip(), found)


def input_files(comm: Comm, *specs: object) -> tuple[Path, ...]:
    """The existing files behind any meshes and densities, as absolute paths. Not collective.

    Rank 0 alone reads inputs whole and decides what may be written, so the others get none.
    """
    found: list[Path] = []
    for spec in specs if comm.rank == 0 else ():
        if isinstance(spec, Mesh) and (origin := meshes.origin_of(spec)):
            _with_linked(origin.path, found)
        elif isinstance(spec, str | os.PathLike) and not shapes.is_shape(text := os.fspath(spec)):
            _with_linked(Path(text), found)
            with suppress(RuntimeError):  # a home folder that does not exist
                if file := split_file(text.removeprefix(SAMPLES)):
                    _with_linked(file[0], found)
    return tuple(found)
