"""Recognising, by their content, the files of the releases that kept no record of them.

Results, checkpoints and summaries say what they are. Tables and ParaView files have a layout of
their own. A picture counts if Matplotlib drew it, at exactly the size that feuot gave that name.
"""

import json
import re
from contextlib import suppress
from pathlib import Path

import h5py

HEAD = 2**16
"""So many bytes at either end of a file show what it is."""

_TABLE = rb"distance,cost,transport_cost,source_cost,iterations,converged(,cost_error)?\r\n"
_LAYOUTS = {
    r"path\.pvd": rb'<\?xml version="1.0"\?>\n<VTKFile type="Collection" version="0.1">\n'
    rb'  <Collection>\n(    <DataSet timestep="[\d.e-]+" file="paraview/frame_\d+.vtu"/>\n)+'
    rb"  </Collection>\n</VTKFile>\n\Z",
    r"sweep\.csv": rb"alpha," + _TABLE,
    r"pairs\.csv": rb"first,second," + _TABLE,
    r"scaling\.csv": rb"study,ranks,unknowns,iterations,converged,seconds,efficiency,memory per ",
    r"distances\.csv": rb"density,.*\r\n.*,0\.0(,.*)?\r\n",
    r"frame_\d+\.vtu": rb'<\?xml version="1.0"\?>\n<VTKFile type="UnstructuredGrid" [^>]*>\s*'
    rb"(<!--This file was created by meshio|<UnstructuredGrid>\n<Piece [^>]*>\n<Points>\n"
    rb'<DataArray type="Float\d+" Name="points" NumberOfComponents="3" format="appended")',
}

# Widths and heights in inches. `plot` gave those of `_PLOTS` to files of any name.
_PANELS = [(1 + 3.5 * across, 0.4 + 3.2 * down) for across in range(2, 8) for down in range(1, 6)]
_PLOTS = [*(size for size in _PANELS if size[1] < 7), (10, 3.8), (11, 4.8)]
_SIZES: dict[str, list[tuple[float, float]]] = {
    "path": [*_PANELS, (10, 3.8), (10, 8), (5.5, 4.5)],
    "barycenter": [*_PANELS, (10, 3.8)],
    "map": [(11, 4.8)],
    "source": [(7, 4.5)],
    "convergence": [(7, 4.5)],
    "sweep": [(11, 4.2)],
    "distances": [(7.5, 6.2)],
    "scaling": [(13, 3.8 * studies) for studies in range(1, 33)],
    "barycenters": [(9, 8.4)],
    "crowd": [(14, 4.6)],
    "experiment1": [(12, 3.6)],
    "experiment2": [(13, 7)],
    "inverse": [(10, 4.4)],
    "shapes": [(12.5, 7.2)],
    "sources": [(14, 7)],
    "uw1": [(10, 8)],
    "uw1_silhouettes": [(10, 8)],
}
_PAGE = (  # its size in points, in PDF, EPS or SVG
    rb'(?:/MediaBox \[ 0 0 |%%HiResBoundingBox: \S+ \S+ | width=")'
    rb'([\d.]+)(?: |pt" height=")([\d.]+)'
)


def is_archive(path: Path) -> bool:
    """Whether this is a result or a checkpoint, of any version."""
    with suppress(OSError, ValueError), h5py.File(path, "r", locking=False) as file:
        return path.suffix == ".h5" and file.attrs.get("format") == f"feuot {path.stem}"
    return False


def _ends(path: Path) -> bytes:
    with path.open("rb") as file:
        head = file.read(HEAD)
        file.seek(max(HEAD, path.stat().st_size - HEAD))
        return head + file.read()


def _is_picture(path: Path) -> bool:
    sizes, text = _SIZES.get(path.stem, _PLOTS), _ends(path)
    if page := b"Matplotlib" in text and re.search(_PAGE, text):
        width, height, dpi = float(page[1]), float(page[2]), 72.0
    else:
        from PIL import Image  # slow to import

        with Image.open(path) as image:
            width, height = image.size
            if image.format == "GIF":  # the animation, which stays on its first frame for 600 ms
                dpi, drawn = width / 5.5, path.stem == "path" and image.info["duration"] >= 600
            else:  # in JPEG and TIFF, Matplotlib leaves no name
                dpi, drawn = image.info["dpi"][0], image.format != "PNG" or b"Matplotlib" in text
        if not drawn:
            return False
    return any(abs(width - dpi * w) < 1.5 and abs(height - dpi * h) < 1.5 for w, h in sizes)


def _is_summary(path: Path) -> bool:
    record = json.loads(path.read_bytes())
    return "format_version" in record and "feuot" in record["versions"]


def _is_accompanied(path: Path, text: bytes) -> bool:
    """A matrix, or a frame by meshio, may be anyone's unless the file that lists it is there."""
    if b"meshio" in text[:200] and path.suffix == ".vtu":
        index = path.parent.with_name("path.pvd")
        return is_recognised(index) and path.name in index.read_text()
    return path.name != "distances.csv" or is_recognised(path.with_name("pairwise.json"))


def is_recognised(path: Path) -> bool:
    """Whether an earlier release wrote this file."""
    with suppress(Exception):  # whatever a stranger's file makes a parser raise
        for name, layout in _LAYOUTS.items():
            if re.fullmatch(name, path.name):
                text = _ends(path).removeprefix(b"\xef\xbb\xbf")
                return bool(re.match(layout, text)) and _is_accompanied(path, text)
        return {".h5": is_archive, ".json": _is_summary}.get(path.suffix, _is_picture)(path)
    return False
