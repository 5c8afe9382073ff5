"""What all pictures of a solution share: how they are asked for, their headline, their panels."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from feuot.errors import InputError
from feuot.fem.discrete_solution import DiscreteSolution
from feuot.plotting.figures import DPI, new_figure, save_figure
from feuot.plotting.views import View, Viewpoint, view_of
from feuot.runtime import checks, signals
from feuot.runtime.arrays import Floats
from feuot.runtime.ranks import only_on_root

DENSITY_COLOURS = "viridis"

MOST_PIXELS = 900
"""The most points along a side of a panel at which a field is evaluated, whatever the dpi."""


@dataclass(frozen=True)
class FigureOptions:
    """How a picture of a solution is drawn and saved.

    Attributes:
        file: Where to save it, if anywhere.
        times: The times of its snapshots.
        viewpoint: The cut through a solid, or the angles from which a surface is seen.
        dpi: The dots for an inch.
        named: Whether the user chose the file's name, so that no later result removes it.
    """

    file: Path | None = None
    times: tuple[float, ...] = (0.0, 0.25, 0.5, 0.75, 1.0)
    viewpoint: Viewpoint = None
    dpi: float = DPI
    named: bool = False

    @classmethod
    def checked(
        cls, file: Any, times: ArrayLike | None, viewpoint: Viewpoint, dpi: float | None
    ) -> "FigureOptions":
        """Check the arguments of a `plot` method, of which any may be None."""
        chosen = cls.times if times is None else tuple(map(checks.time, np.ravel(times).tolist()))
        if not 1 <= len(chosen) <= 24:
            raise InputError(f"a picture shows from 1 to 24 times, not {len(chosen)}")
        resolution = DPI if dpi is None else checks.number("dpi", dpi, least=10)
        if resolution > 1200:
            raise InputError(f"dpi must be at most 1200, not {dpi}")
        return cls(None if file is None else Path(file), chosen, viewpoint, resolution, named=True)

    def view(self, solution: DiscreteSolution) -> View:
        """The way to show fields on a solution's mesh at this resolution. Collective."""
        pixels = min(int(3 * self.dpi), MOST_PIXELS)
        return view_of(solution.space, solution.problem.loads, self.viewpoint, pixels)

    def draw(
        self, solution: DiscreteSolution, size: tuple[float, float], fill: Callable[[Any], str]
    ) -> Any:
        """Rank 0 fills a figure and gets it. `fill` returns a remark for the title. Collective."""

        def task() -> Any:
            figure = new_figure(*size, self.dpi)
            parts = [*_headline(solution), fill(figure)]
            title = figure.suptitle(",   ".join(filter(None, parts)))
            # To wrap it, Matplotlib would parse its mathematics once more for every word.
            title.set_wrap(title.get_window_extent().width > figure.bbox.width)
            if self.file is not None:
                save_figure(figure, self.file, self.named)
            return figure

        signals.safe_point(solution.space.comm)
        return only_on_root(solution.space.comm, task)


def _headline(solution: DiscreteSolution) -> list[str]:
    numbers, model = solution.summary(), solution.problem.model
    periodic = solution.settings.periodic
    value, masses = model.ends.captions(numbers, model.p)
    state = "" if numbers["converged"] else "NOT CONVERGED"
    return [value, *model.captions, periodic and f"periodic in {periodic}", masses, state]


def panel(axes: Any, view: View, samples: Floats, label: str, title: str, **style: Any) -> None:
    """Draw one field, with a colour bar of its own.

    Args:
        axes: Matplotlib's axes.
        view: The way in which fields are shown.
        samples: The field at the view's probes.
        label: The name of its values.
        title: The panel's title.
    """
    if shown := view.paint(axes, samples, **style):
        axes.figure.colorbar(shown, ax=axes, label=label, shrink=0.85)
    else:
        axes.set_ylabel(label)
    axes.set_title(title)
