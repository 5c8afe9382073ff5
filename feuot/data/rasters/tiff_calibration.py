"""What GDAL, ImageJ and OME write into a TIFF file about its values and the size of its pixels."""

from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

from feuot.data.rasters.gridded_data import GriddedData
from feuot.data.rasters.images import with_print_resolution
from feuot.data.tables.column_names import unit_name
from feuot.errors import InputError
from feuot.runtime.notes import warn

GDAL_METADATA = 42112
_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9}
_UNREAD = {"lsm", "stk", "fluoview", "nih", "svs", "ndpi", "scn", "sem", "fei", "mdgel", "sis"}
"""tifffile's names of the instruments' formats that keep sizes or scales in tags of their own."""


def scale_and_offset(name: str, file: Any, page: Any, band: int) -> tuple[float, float] | None:
    """The straight line from the stored numbers of a `band`, from 0, to its values, if stated."""
    if text := page.tags.valueof(GDAL_METADATA):
        items = ElementTree.fromstring(text.strip("\0 ")).iter("Item")
        own = (item for item in items if int(item.get("sample", band)) == band)
        found = {(item.get("role") or item.get("name", "")).lower(): item.text for item in own}
        if {"scale", "offset"} & set(found):
            return float(found.get("scale") or 1), float(found.get("offset") or 0)
        if {"scale_factor", "add_offset"} & set(found):
            warn(f"{name}: GDAL does not apply its scale_factor and add_offset, nor does feuot")
    if "cf" in (imagej := file.imagej_metadata or {}):
        if imagej["cf"] != 0:
            raise InputError(f"{name} has a curved ImageJ calibration; convert it to 32 bits")
        return float(imagej["c1"]), float(imagej["c0"])
    return None


def _stated_sides(name: str, file: Any, page: Any) -> list[tuple[float | None, str]]:
    """A pixel's side and its unit along x, y and z; empty if the file states none."""
    if file.is_ome:
        pixels = ElementTree.fromstring(file.ome_metadata).find(".//{*}Pixels")
        stated = {} if pixels is None else pixels.attrib
        texts = [(stated.get(f"PhysicalSize{a}"), f"PhysicalSize{a}Unit") for a in "XYZ"]
        sides = [(float(size) if size else None, stated.get(key, "um")) for size, key in texts]
        return sides if any(size for size, _ in sides) else []
    imagej = file.imagej_metadata or {}
    if any(imagej.get(f"{axis}origin") for axis in "xyz"):
        warn(f"{name}: its ImageJ origin is left out")
    unit, sizes = imagej.get("unit", ""), [1 / (each or 1) for each in page.get_resolution()]
    if imagej and (unit_name(unit) or "spacing" in imagej or sizes != [1, 1]):
        sizes.append(abs(float(imagej.get("spacing", 1))))
        return [(size, imagej.get(f"{a}unit", unit)) for size, a in zip(sizes, "xyz", strict=True)]
    return []


def with_pixel_size(data: GriddedData, file: Any, page: Any, orientation: int) -> GriddedData:
    """A picture or a stack with the spacing that its file states, in the unit of x."""
    name = data.name
    if unread := sorted(_UNREAD & file.flags):
        warn(f"{name}: any sizes and scales in its {unread[0]} tags are left out")
    if not (sides := _stated_sides(name, file, page)[: data.values.ndim]):
        return with_print_resolution(data, page.get_resolution(), orientation)
    unit, spacing = unit_name(sides[0][1]), []
    for axis, (size, own) in zip("xyz", sides, strict=False):
        if size is None:
            warn(f"{name} states no size for its pixels along {axis}; it is taken as 1")
        if unit_name(own) != unit and not {unit, unit_name(own)} <= set(_METRES):
            raise InputError(f"{name} gives the sides of its pixels in {sides[0][1]} and in {own}")
        spacing.append((size or 1) * _METRES.get(unit_name(own), 1) / _METRES.get(unit, 1))
    if orientation > 4:
        spacing[:2] = spacing[1::-1]
    return replace(data.with_spacing(spacing), units=frozenset([unit] if unit else []))
