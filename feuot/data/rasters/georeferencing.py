"""Where a picture lies on a map: by GeoTIFF's tags, or by a world file beside it."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from feuot.data.rasters.gridded_data import EVEN, GriddedData
from feuot.errors import InputError
from feuot.runtime.arrays import Floats
from feuot.runtime.notes import warn
from feuot.runtime.text_files import read_text

PIXEL_SCALE, TIEPOINT, TRANSFORMATION, RATIONAL_POLYNOMIALS = 33550, 33922, 34264, 50844
PIXEL_IS_POINT, GEOGRAPHIC_MODEL = 2, 2
_UNITS = {9001: "m", 9002: "ft", 9003: "US ft", 9036: "km", 9101: "rad", 9105: "grad"}

type Affine = Floats
"""Takes (column, row, 1), counted from the top left corner of the first pixel, to (x, y)."""


def _from_centres(affine: Affine) -> Affine:
    """The same map, for one that counted from the centre of the first pixel."""
    return affine @ np.array([[1, 0, -0.5], [0, 1, -0.5], [0, 0, 1]])


def world_file(path: Path) -> Affine | None:
    """The map in a file such as scan.pgw, scan.pngw or scan.wld, if one lies beside a picture."""
    if path.with_name(f"{path.name}.aux.xml").is_file():
        warn(f"{path}.aux.xml is not read; any position, scale or missing value in it is left out")
    own = path.suffix.lower()
    endings = [f"{own[:2]}{own[-1]}w", f"{own}w", ".wld"]
    sidecars = (path.with_suffix(case(each)) for each in endings for case in (str.lower, str.upper))
    if (found := next(filter(Path.is_file, sidecars), None)) is None:
        return None
    try:
        numbers = np.array(read_text(found).replace(",", ".").split(), float)
        return _from_centres(numbers.reshape(3, 2).T)
    except ValueError:
        raise InputError(f"the world file {found} must hold six numbers") from None


def geotiff_affine(name: str, tags: Any, keys: Mapping[str, Any]) -> Affine | None:
    """The map in a TIFF page's `tags`, given its GeoTIFF `keys`; None if it has none."""
    scale, ties, matrix = map(tags.valueof, (PIXEL_SCALE, TIEPOINT, TRANSFORMATION))
    if matrix is not None:
        affine = np.reshape(matrix, (4, 4))[:2, [0, 1, 3]]
    elif ties is not None and scale is not None and any(scale[:2]):
        column, row, _, x, y, _ = ties[:6]
        across, down = scale[0], -scale[1]
        affine = np.array([[across, 0, x - across * column], [0, down, y - down * row]])
        if down > 0:
            warn(f"{name}: its negative scale puts its first row south; GDAL would put it north")
    elif ties is not None or RATIONAL_POLYNOMIALS in tags:
        raise InputError(f"{name} is placed by control points; resample it, as with gdalwarp")
    else:
        return None
    return _from_centres(affine) if keys.get("GTRasterTypeGeoKey") == PIXEL_IS_POINT else affine


def georeferenced(data: GriddedData, affine: Affine, keys: Mapping[str, Any]) -> GriddedData:
    """Locate a picture whose first row is at its largest y, with any GeoTIFF `keys` for units."""
    counts, values = data.values.shape[:2], data.values[:, ::-1]
    reach = np.abs(affine[:, :2]) * counts
    axes = [0, 1] if reach.trace() >= reach[::-1].trace() else [1, 0]
    steps = affine[[0, 1], axes]
    if not steps.all() or (reach[[0, 1], axes[::-1]] > EVEN * np.abs(steps)).any():
        raise InputError(f"{data.name} is rotated or sheared; resample it, as with gdalwarp")
    lines = [affine[n, 2] + steps[n] * np.arange(counts[axis] + 1) for n, axis in enumerate(axes)]
    if values.ndim > 2:
        warn(f"{data.name} does not say how far apart its pages are; they are taken as 1 apart")
    on_globe = keys.get("GTModelTypeGeoKey") == GEOGRAPHIC_MODEL
    unit = _UNITS.get(
        keys.get("GeogAngularUnitsGeoKey" if on_globe else "ProjLinearUnitsGeoKey", 0)
    )
    turned = replace(data, values=values.swapaxes(0, axes[0]), binding=False)
    turned = replace(
        turned, geographic=on_globe and not unit, units=frozenset([unit] if unit else [])
    )
    return turned.at_edges([*lines, *data.edges[2:]])
