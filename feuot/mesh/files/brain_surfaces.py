"""GIFTI and FreeSurfer surfaces, and the values at their vertices, through nibabel."""

from pathlib import Path
from typing import Any

import numpy as np

from feuot.errors import InputError, refusing
from feuot.mesh.files.contents import Block, Contents, Field
from feuot.runtime.arrays import Floats
from feuot.runtime.notes import warn

POINTS, TRIANGLES, LABELS, TIME_SERIES, NODE_INDEX = 1008, 1009, 1002, 2001, 2002
"""GIFTI's codes for what an array holds."""


def freesurfer_kind(path: Path) -> str | None:
    """Whether a file is FreeSurfer's "surface" or its "values"; their endings are many."""
    with path.open("rb") as file:
        head = file.read(7)
    if head[:3] == b"\xff\xff\xff" and path.stat().st_size == 15 + 4 * int.from_bytes(head[3:]):
        return "values"
    return "surface" if head[:3] in (b"\xff\xff\xfe", b"\xff\xff\xfd") else None


def read_freesurfer(path: Path) -> Contents:
    """A surface such as lh.white, in its own coordinates."""
    import nibabel.freesurfer  # slow to import

    points, faces = nibabel.freesurfer.read_geometry(path)
    return Contents(points, [Block("triangle", faces.astype(np.int64))])


def vertex_series(name: str, image: Any) -> dict[str, list[Floats]]:
    """The arrays of values in a GIFTI image by name, each with its time steps."""
    series: dict[str, list[Floats]] = {}
    for number, array in enumerate(image.darrays):
        if array.intent == NODE_INDEX:
            raise InputError(f"{name} has values for some vertices only; save one for each")
        if array.intent == LABELS:
            warn(f"{name} holds labels, which are taken as numbers")
        if array.intent not in (POINTS, TRIANGLES):
            own = array.meta.get("Name") or f"array{number}"
            key = "data" if array.intent == TIME_SERIES else own
            series.setdefault(key, []).append(np.asarray(array.data, np.float64))
    return series


def has_surface(path: Path) -> bool:
    """Whether a GIFTI file holds triangles, and not just values."""
    import nibabel

    with refusing(f"read {path} as a GIFTI file"):
        return bool(nibabel.load(path).get_arrays_from_intent(TRIANGLES))


def read_gifti(path: Path) -> Contents:
    """A surface, with any values that its file holds."""
    import nibabel

    image: Any = nibabel.load(path)
    points, faces = map(image.get_arrays_from_intent, (POINTS, TRIANGLES))
    if (len(points), len(faces)) != (1, 1):
        raise InputError(f"it holds {len(points)} sets of points and {len(faces)} of triangles")
    if points[0].coordsys is not None and not np.allclose(points[0].coordsys.xform, np.eye(4)):
        warn(f"{path} keeps its stored coordinates; its transform to another space is left out")
    series = vertex_series(str(path), image).items()
    fields: Any = {name: [Field(False, step) for step in steps] for name, steps in series}
    block = Block("triangle", np.asarray(faces[0].data, np.int64))
    return Contents(np.asarray(points[0].data, np.float64), [block], fields)
