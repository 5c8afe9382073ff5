"""What the names of columns and variables say, as programs write them."""

import re

_UNITS = "m|km|cm|mm|um|µm|nm|ft|in|px|deg|degrees|rad|metres?|meters?|utm"
_WORDS = "points?|coords?|coordinates?|pos|position|loc|location|axis|edges"
_WORDS += "|cent(?:re|er|roid)s?|nodes?|cells?"
_GEOGRAPHIC = {"lon": 0, "long": 0, "lng": 0, "longitude": 0, "easting": 0}
_GEOGRAPHIC |= {"lat": 1, "latitude": 1, "northing": 1}


def plain(name: str) -> str:
    """A name in lower case, without a unit in brackets, and with single spaces between words."""
    name = re.sub(r"\[([012])\]$", r" \1", name.strip().lower())
    return " ".join(re.findall(r"[^\W_]+|#", re.sub(r"[(\[{].*", "", name)))


def axis_of(name: str) -> int | None:
    """0, 1 or 2 for the name of a coordinate, such as y_m, x-coordinate, Points:0 or lat."""
    text = re.sub(rf" (?:{_UNITS})$", "", plain(name))
    if match := re.fullmatch(rf"(?:(?:{_WORDS}) ?)*([xyz])(?: ?(?:{_WORDS}))*", text):
        return "xyz".index(match[1])
    if match := re.fullmatch(r"(?:points|coordinates|coords) ?([012])", text):
        return int(match[1])
    return _GEOGRAPHIC.get(text)


def numbering_of(name: str) -> str | None:
    """Whether a column numbers the "nodes", the "cells", "either", or just the "rows"."""
    text, label = plain(name), r" ?(?:ids?|no|nr|num|number|label|tag|index|#)?"
    if re.fullmatch(rf"(?:node|nodes|point|vertex|grid){label}|nid|vtkoriginalpointids", text):
        return "nodes"
    if re.fullmatch(rf"(?:cell|element|elem){label}|eid|vtkoriginalcellids", text):
        return "cells"
    if text in ("id", "label", "tag", "number", "no"):
        return "either"
    return "rows" if text in ("", "index", "i", "n", "#", "row", "unnamed 0") else None


def is_geographic(name: str) -> bool:
    """Whether a name is that of a longitude or a latitude."""
    return axis_of(name) is not None and plain(name).startswith(("lon", "lng", "lat"))


def is_date(name: str) -> bool:
    """Whether a column is named as one of dates, which spreadsheets may save as numbers."""
    return plain(name) in ("date", "datetime", "date time", "timestamp", "time stamp")


def is_unit(text: str) -> bool:
    """Whether a cell is a unit of length, or anything in brackets."""
    return bool(re.fullmatch(rf"(?i){_UNITS}|μm|°|degrees?_\w+|\[.*\]|\(\D.*\)", text))


def is_numbered_series(names: list[str]) -> bool:
    """Whether names only count their columns, as 0, 1, 2 or V1, V2, V3 do."""
    stem = re.sub(r"\d+$", "", names[0]) if names else ""
    counts = ([f"{stem}{n + start}" for n in range(len(names))] for start in (0, 1))
    return names in counts and stem.lower().strip(" _") in ("", "v", "x", "var", "col", "column")


def unit_name(unit: str) -> str:
    """One spelling for each usual unit of length; empty for pixels, degrees and no unit."""
    text = re.sub(r"µ|μ|\\u00b5", "u", str(unit).strip().lower())
    if re.fullmatch(r"|1|px|pixels?|none|unknown|deg.*", text):
        return ""
    text = re.sub(r"^microns?$", "um", re.sub(r"met(?:er|re)s?$", "m", text))
    prefixes = {"kilo": "k", "centi": "c", "milli": "m", "micro": "u", "nano": "n"}
    return re.sub("^(?:" + "|".join(prefixes) + ")", lambda match: prefixes[match[0]], text)
