"""The syntax FILE, FILE:NAME and FILE:NAME@STEP, by which a user selects a field of a file."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from feuot.errors import InputError
from feuot.runtime.notes import warn

_FILE = re.compile(r"(.*?\.[A-Za-z][A-Za-z0-9_]{0,15})(?::(.+))?")

SAMPLES = "samples:"
"""Before a file's name, this says that its rows are a cloud of points."""


def split_file(text: str) -> tuple[Path, str | None] | None:
    """The file and what follows its colon; None for a formula."""
    match = _FILE.fullmatch(text.strip())
    if match is None or re.search(r"\d\.[eE]\d+$|\b(np|numpy|math)\.(pi|e)$", match[1]):
        return None
    return Path(match[1]).expanduser(), match[2]


def choose_step[T](
    file: str, request: str | None, series: Mapping[str, Sequence[T]], only: bool = False
) -> tuple[str, T]:
    """Choose the field and the time step that are asked for; by default the last step.

    Args:
        file: The file, for messages.
        request: What followed the colon in FILE:NAME, if anything.
        series: The steps of each field, by its name.
        only: Whether the name may be left out if there is only one.
    """
    name, step = request, None
    if request and request not in series and (match := re.fullmatch(r"(.*)@(-?\d+)", request)):
        name, step = match[1], int(match[2])
    if not name and only and len(series) == 1:
        (name,) = series
    if name is None or name not in series:
        cause = f"has no field {name!r}" if name else f"needs a field, as in {file}:FIELD"
        raise InputError(f"{file} {cause}; its fields are: {', '.join(series) or 'none'}")
    count = len(series[name])
    if step is None and count > 1:
        warn(
            f"{file}:{name} has {count} time steps, and the last is used; "
            f"choose one with {name}@0 to {name}@{count - 1}"
        )
    if step is not None and not -count <= step < count:
        raise InputError(f"{file}:{name} has the time steps 0 to {count - 1}, not {step}")
    return name, series[name][-1 if step is None else step]
