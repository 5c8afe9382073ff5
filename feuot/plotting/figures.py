"""Matplotlib figures that need no display, and leave the caller's settings alone."""

import io
from functools import cache
from pathlib import Path
from typing import Any

from feuot.errors import refusing
from feuot.io import atomic

DPI = 110.0


@cache
def _figure_class() -> Any:
    from matplotlib.figure import Figure

    class Picture(Figure):
        """A notebook shows it without pyplot."""

        def _repr_png_(self) -> bytes:
            self.savefig(buffer := io.BytesIO(), format="png")
            return buffer.getvalue()

    return Picture


def new_figure(width: float, height: float, dpi: float = DPI) -> Any:
    """An empty figure, in inches."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    figure = _figure_class()((width, height), dpi=dpi, layout="constrained")
    # The layout leaves too little room beside panels of a fixed aspect, and would cut their labels.
    figure.get_layout_engine().set(w_pad=0.12)
    FigureCanvasAgg(figure)
    return figure


def save_figure(figure: Any, path: Path, named: bool = False) -> None:
    """The ending of `path` chooses the format; `named` is that of `atomic.creating`."""
    layout = figure.get_layout_engine()
    with atomic.creating(path, named=named) as staged, refusing(f"write {path}"):
        if layout is not None:  # `savefig` would draw everything a second time to find it
            layout.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(staged, dpi=figure.dpi)
    figure.set_layout_engine(layout)
