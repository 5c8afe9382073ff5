"""Decoding a variable's values: xarray unpacks them, and the rest of the CF conventions is here."""

import re
from typing import Any

import netCDF4
import numpy as np

from feuot.data.rasters.cf_axes import attribute
from feuot.errors import InputError
from feuot.runtime.notes import warn

_REFUSED = {
    "compress": "compressed by gathering",
    "coordinate_interpolation": "located by tie points",
    "aggregated_data": "aggregated from other files",
    "geometry": "given on lines or polygons",
    "sample_dimension": "a ragged array",
    "location_index_set": "given on a part of a mesh",
}
_LEFT_OUT = ("ancillary_variables", "cell_measures", "grid_mapping")


def _packed(variable: Any, number: Any) -> float:
    """A number in the stored type of a variable, as the value that it unpacks to."""
    encoding, stored = variable.encoding, np.asarray(number)
    if str(encoding.get("_Unsigned")).lower() == "true" and stored.dtype.kind == "i":
        stored = stored.view(f"u{stored.itemsize}")
    scale, offset = (
        np.ravel(encoding.get(*each))[0] for each in (("scale_factor", 1), ("add_offset", 0))
    )
    return float(stored) * float(scale) + float(offset)


def masked_values(variable: Any) -> Any:
    """A decoded variable's values, without those that are NaN, never written, or not valid."""
    values, attributes = variable.to_numpy(), variable.attrs
    if values.dtype.kind not in "uif":
        return values
    stored = np.dtype(variable.encoding.get("dtype", values.dtype))
    half_step = abs(_packed(variable, 1) - _packed(variable, 0)) / 2 if stored.kind in "iu" else 0.0
    missing = np.isnan(values)
    is_from_file = "dtype" in variable.encoding or stored.kind == "f"
    if is_from_file and stored.itemsize > 1 and attribute(variable, "_FillValue", None) is None:
        fill = netCDF4.default_fillvals.get(stored.str[1:], np.nan)
        if np.isfinite(fill):
            missing |= np.abs(values - _packed(variable, stored.type(fill))) <= half_step
    limits = attributes.get("valid_range", [attributes.get(f"valid_{e}") for e in ("min", "max")])
    for limit, sign in zip(limits, (-1, 1), strict=False):
        if limit is None or isinstance(limit, str):
            continue
        if stored.kind in "iu" and np.asarray(limit).dtype.kind == "f":  # in unpacked units
            missing |= sign * (values - limit) > half_step
        else:
            direction = sign * np.sign(_packed(variable, 1) - _packed(variable, 0))
            missing |= direction * (values - _packed(variable, limit)) > half_step
    return np.ma.masked_array(values, missing)


def account_for_attributes(name: str, field: Any) -> list[str]:
    """Refuse, or warn of, the attributes that are not applied. Returns what is left out."""
    for each in (field, *field.coords.values()):
        if key := next((key for key in _REFUSED if key in each.attrs), None):
            raise InputError(f"{name} is {_REFUSED[key]} ({key}); save it as a plain grid")
        if attribute(each, "formula_terms") and each.ndim:
            warn(f"{name}: {each.name} is taken as it stands, without its formula_terms")
    if {"flag_values", "flag_masks"} & set(field.attrs):
        warn(f"{name} holds flags, which are taken as numbers")
    summed = re.findall(r"((?:\w+: +)+)sum", str(field.attrs.get("cell_methods", "")))
    if set(re.findall(r"\w+", " ".join(summed))) & {"area", *map(str, field.dims)}:
        warn(f"{name} holds sums over its cells (cell_methods), which are taken as densities")
    return [f"its {key}" for key in _LEFT_OUT if attribute(field, key)]
