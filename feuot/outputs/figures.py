"""Matplotlib figures that need no display, and leave the caller's pyplot state alone."""

import logging
from pathlib import Path
from typing import Any

from feuot.errors import InputError, first_line
from feuot.outputs import atomic

# Without a writable home folder Matplotlib finds another, and need not say so on every rank.
logging.getLogger("matplotlib").setLevel(logging.ERROR)


def new_figure(width: float, height: float) -> Any:
    """An empty figure, in inches."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure((width, height), dpi=110, layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def save_figure(figure: Any, path: Path) -> None:
    """The ending of `path` chooses the format."""
    with atomic.writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            figure.savefig(path)
        except ValueError as error:
            raise InputError(f"cannot write {path}: {first_line(error)}") from error
