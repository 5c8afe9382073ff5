"""Which of an xarray's coordinates are x, y, z and time, by the CF conventions and by name."""

import re
from typing import Any

import numpy as np

from feuot.data.tables.column_names import axis_of, is_geographic

TIME = 3
_TIMES = {"t", "time", "times", "valid_time"}
_VERTICAL = {"depth", "lev", "level", "plev", "height", "alt", "altitude", "air_pressure"}
_DEGREES = {"e": 0, "east": 0, "n": 1, "north": 1}


def attribute(variable: Any, key: str, default: Any = "") -> Any:
    """An attribute, which xarray may have moved into the encoding."""
    return variable.attrs.get(key, variable.encoding.get(key, default))


def _degrees(variable: Any) -> int | None:
    match = re.fullmatch(r"degrees?_?(\w+)", str(attribute(variable, "units")).lower())
    return _DEGREES.get(match[1]) if match else None


def axis_by_name(name: object) -> int | None:
    """0, 1, 2 or `TIME` for the name of a dimension or a coordinate, or a CF standard name."""
    text = re.sub(r"^(?:projection|grid|nav)_|^n(?=[xyz]$)|_?dim$", "", str(name).lower())
    return TIME if text in _TIMES else 2 if text in _VERTICAL else axis_of(text)


def cf_axis(variable: Any) -> int | None:
    """0, 1, 2 or `TIME` for a coordinate, if its attributes or else its name say so."""
    stated = str(attribute(variable, "axis")).lower()
    if variable.dtype.kind in "mM" or " since " in str(attribute(variable, "units")):
        return TIME
    if stated in tuple("xyzt"):
        return "xyzt".index(stated)
    vertical = 2 if attribute(variable, "positive") else None
    names = map(axis_by_name, (attribute(variable, "standard_name"), variable.name))
    return next((axis for axis in (_degrees(variable), vertical, *names) if axis is not None), None)


def is_on_globe(variable: Any) -> bool:
    """Whether a coordinate is a true longitude or latitude, not one about a rotated pole."""
    name = str(attribute(variable, "standard_name") or variable.name).removeprefix("nav_")
    return _degrees(variable) is not None or is_geographic(name)


def _is_index(variable: Any) -> bool:
    counts = variable.ndim == 1 and variable.dtype.kind in "iu" and not variable.attrs.get("units")
    return bool(counts and np.array_equal(variable - variable[0], np.arange(variable.size)))


def spatial_coordinates(field: Any, on_sphere: bool) -> dict[int, Any]:
    """The coordinate for each of a field's axes x, y and z that has one.

    Of several, one that only counts comes last. Degrees come first `on_sphere`, and else a
    dimension's own coordinate.
    """

    def rank(each: Any) -> tuple[bool, bool, bool, int]:
        off_globe = on_sphere and not is_on_globe(each)
        return off_globe, _is_index(each), each.name not in field.dims, each.ndim

    found: dict[int, Any] = {}
    for each in sorted((c for c in field.coords.values() if c.ndim), key=rank):
        axis = cf_axis(each)
        axis = axis_by_name(each.dims[0]) if axis is None and each.dims == (each.name,) else axis
        if axis is not None and axis != TIME and each.dtype.kind in "uif":
            found.setdefault(axis, each)
    return dict(sorted(found.items()))


def time_dimension(field: Any) -> Any:
    """The dimension of a field's time steps, if it has others too; else None."""
    for dimension in field.dims if field.ndim > 1 else ():
        own = [c for c in field.coords.values() if c.dims == (dimension,)]
        axes = {cf_axis(each) for each in own} - {None} or {axis_by_name(dimension)}
        if axes == {TIME}:
            return dimension
    return None
