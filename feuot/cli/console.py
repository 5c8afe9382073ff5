"""Messages, results and exit codes. Only one rank speaks, and stdout holds nothing but results."""

import json
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from feuot.errors import ConvergenceWarning, FeuotWarning
from feuot.runtime import digits, job

DONE, FAILED, BAD_INPUT, NOT_CONVERGED = range(4)

stdout_failures: list[OSError] = []
"""Why a result could not be printed; `main` ends on that."""


def say(message: str) -> None:
    """One line on stderr."""
    if job.is_root():
        job.say(message)


def show_warnings() -> None:
    """Print feuot's warnings as plain lines, each once."""
    shown: set[str] = set()
    foreign = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any) -> None:
        if not issubclass(category, FeuotWarning):
            foreign(message, category, *place)
        elif str(message) not in shown:
            shown.add(str(message))
            say(f"feuot: {'warning' if category is ConvergenceWarning else 'note'}: {message}")

    warnings.simplefilter("always", FeuotWarning)
    warnings.showwarning = show  # type: ignore[assignment]


def _text(value: object) -> str:
    return ("yes" if value else "NO") if isinstance(value, bool) else digits.as_text(value, 8)


def table_text(rows: Sequence[Sequence[object]]) -> str:
    """Aligned columns."""
    cells = [[_text(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def report(
    result: Mapping[str, object], as_json: bool, rows: Sequence[Sequence[object]] = ()
) -> None:
    """Print a result: one JSON object, or else `rows` or a line for each entry."""
    if not job.is_root():
        return
    entries: list[tuple[str, object]] = []
    for name, value in result.items():
        parts = value.items() if isinstance(value, Mapping) else [("", value)]
        entries += [(f"{name} {key}".strip(), part) for key, part in parts]
    text = json.dumps(result) if as_json else table_text(rows or entries)
    try:
        print(f"{text}\n", end="", flush=True)
    except OSError as error:  # the files that follow are all the more needed
        stdout_failures.append(error)
