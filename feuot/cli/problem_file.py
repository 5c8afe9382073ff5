"""Problem files: the options of `feuot solve` in TOML."""

import difflib
import tomllib
from argparse import ArgumentTypeError
from pathlib import Path
from typing import Any

from feuot.cli.flags import SOLVE
from feuot.data.metric_entries import rows_of_text
from feuot.errors import InputError
from feuot.mesh import shapes
from feuot.mesh.files.selectors import SAMPLES, split_file
from feuot.runtime.text_files import read_text

_BESIDES_TEXT: dict[str, Any] = {"mesh": list, "metric": int | float | list}
_BESIDES_TEXT |= dict.fromkeys(("mu0", "mu1"), int | float)


def _checked(name: str, value: Any, folder: Path) -> Any:
    read = SOLVE[name].read
    if (read is None) != isinstance(value, bool):
        raise ArgumentTypeError("it must be true or false" if read is None else "it is no switch")
    if read is str and not isinstance(value, str | _BESIDES_TEXT.get(name, str)):
        raise ArgumentTypeError("it must be text in quotes")
    if name == "metric" and (rows := rows_of_text(value) if isinstance(value, str) else None):
        value = rows
    if name == "metric" and isinstance(value, list):
        return [_checked(name, part, folder) for part in value]
    if read is None or not isinstance(value, str):
        return value
    if name == "output" or (name == "mesh" and not shapes.is_shape(value) and value != "grid"):
        return str(folder / Path(value).expanduser())
    if name in ("mu0", "mu1", "metric") and (file := split_file(value.removeprefix(SAMPLES))):
        prefix = SAMPLES if value.startswith(SAMPLES) else ""
        return f"{prefix}{folder / file[0]}" + (f":{file[1]}" if file[1] else "")
    return read(value)


def read_problem(path: Path) -> dict[str, Any]:
    """The options by name, with paths made relative to the file."""
    try:
        table = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from error
    values = {}
    for key, value in table.items():
        name = key.replace("-", "_")
        if name not in SOLVE:
            close = difflib.get_close_matches(name.lower(), SOLVE, 1)
            hint = f"did you mean {close[0]!r}?" if close else f"the keys are {', '.join(SOLVE)}"
            raise InputError(f"{path}: unknown key {key!r}; {hint}")
        if name in values:
            raise InputError(f"{path}: {name} is given twice")
        try:
            values[name] = _checked(name, value, path.parent)
        except ArgumentTypeError as error:
            raise InputError(f"{path}: cannot use {key}: {error}") from error
    return values
