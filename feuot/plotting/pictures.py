"""The pictures of a path and a map. All are collective, and rank 0 gets the figure."""

import math
from collections.abc import Iterable
from functools import partial, singledispatch
from pathlib import Path
from typing import Any

import numpy as np

from feuot.fem.discrete_solution import DiscreteSolution
from feuot.geodesics.barycenter_density import BarycenterDensity
from feuot.geodesics.monge import MongeFields
from feuot.geodesics.path import FluxPath, MassPath
from feuot.io import atomic
from feuot.plotting.charts import plot_source
from feuot.plotting.figure_options import DENSITY_COLOURS, FigureOptions, panel
from feuot.plotting.figures import new_figure
from feuot.plotting.views import Graph, Plane, View
from feuot.runtime.arrays import Floats
from feuot.runtime.ranks import only_on_root

ANIMATION_FRAMES = 21
GRID_LINES, FINER = 32, 5
"""A map is drawn as so many lines each way, with so many points from crossing to crossing."""


def _densities(path: MassPath, view: View, times: Iterable[float]) -> list[Floats]:
    path.check()
    return [view.anywhere(partial(path.density, t=t)) for t in times]


def side_by_side(
    figure: Any, view: View, fields: dict[str, Floats], top: float, panels: int
) -> list[Any]:
    """Draw densities on one colour scale, and return the axes that are left over.

    Args:
        figure: Matplotlib's figure.
        view: The way in which fields are shown.
        fields: The densities at the view's probes, by title.
        top: The highest value that the colour scale may reach.
        panels: The number of panels in the figure.
    """
    if isinstance(view, Graph):
        from matplotlib import colormaps

        axes, *others = figure.subplots(1, 1 + panels - len(fields), squeeze=False)[0]
        shades = np.linspace(0, 0.9, len(fields))
        for share, (title, values) in zip(shades, fields.items(), strict=True):
            view.paint(axes, values, color=colormaps[DENSITY_COLOURS](share), label=title)
        axes.set_ylabel("density")
        axes.legend()
        return list(others)
    cells = figure.add_gridspec(*_arrangement(panels))
    peak = np.nanmax(list(fields.values())) or 1.0
    for n, (title, values) in enumerate(fields.items()):
        axes = figure.add_subplot(cells[n], projection=view.projection, title=title)
        shown = view.paint(axes, values, vmin=0, vmax=min(top, peak), cmap=DENSITY_COLOURS)
    others = [figure.add_subplot(cells[n]) for n in range(len(fields), panels)]
    beyond = "max" if top < peak else "neither"
    figure.colorbar(shown, ax=figure.axes, label="density", shrink=0.8, extend=beyond)
    return others


def _arrangement(panels: int) -> tuple[int, int]:
    rows = -(-panels // 4) if panels <= 16 else math.isqrt(panels)
    return rows, -(-panels // rows)


def size_for(view: View, panels: int) -> tuple[float, float]:
    """The size in inches of a figure with so many `panels` for `side_by_side`."""
    rows, columns = _arrangement(panels)
    return (10, 3.8) if isinstance(view, Graph) else (1.0 + 3.5 * columns, 0.4 + 3.2 * rows)


@singledispatch
def draw(path: Any, options: FigureOptions) -> Any:
    """The main picture of a geodesic, by its class. For a path: snapshots, and f(t)."""
    solution, view = path.solution, options.view(path.solution)
    times = sorted({0.0, 1.0, *options.times})
    densities = dict(zip(times, _densities(path, view, times), strict=True))
    poor = path.caveat()

    def fill(figure: Any) -> str:
        # Mass can pile up on an obstacle, which must not darken the rest.
        top = 1.5 * np.nanmax([densities[0.0], densities[1.0]]) or 1.0
        fields = {f"t = {t:.4g}": densities[t] for t in options.times}
        plot_source(side_by_side(figure, view, fields, top, len(fields) + 1)[0], solution)
        return ",   ".join(filter(None, [view.title, poor]))

    return options.draw(solution, size_for(view, len(options.times) + 1), fill)


@draw.register
def _draw_barycenter(barycenter: BarycenterDensity, options: FigureOptions) -> Any:
    """The inputs, and last their barycenter."""
    solution, view = barycenter.solution, options.view(barycenter.solution)
    fields = {
        f"density {n}, weight {weight:.3g}": view.anywhere(barycenter.inputs[n].at)
        for n, weight in enumerate(solution.problem.model.ends.weights)
    }
    middle = view.anywhere(barycenter.at)
    poor = barycenter.caveat()

    def fill(figure: Any) -> str:
        top = 1.5 * np.nanmax(list(fields.values())) or 1.0
        side_by_side(figure, view, fields | {"barycenter": middle}, top, len(fields) + 1)
        return ",   ".join(filter(None, [view.title, poor]))

    return options.draw(solution, size_for(view, len(fields) + 1), fill)


@draw.register
def _draw_flux(path: FluxPath, options: FigureOptions) -> Any:
    """For p = 1: the two densities, the flux and the potential."""
    view = options.view(path.solution)
    solution, densities = path.solution, _densities(path, view, (0.0, 1.0))
    flux, potential = view.nodal(path.flux), view.nodal(solution.potential(0.0))
    arrows = view.arrows(path.flux) if isinstance(view, Plane) else None

    def fill(figure: Any) -> str:
        *ends, moved, dual = figure.subplots(2, 2, subplot_kw={"projection": view.projection}).flat
        scale = {"vmin": 0, "vmax": np.nanmax(densities) or 1.0, "cmap": DENSITY_COLOURS}
        for n, (axes, values) in enumerate(zip(ends, densities, strict=True)):
            panel(axes, view, values, "density", rf"$\mu_{n}$", **scale)
        if isinstance(view, Graph):
            panel(moved, view, flux[:, 0], "m", "flux")
        else:
            panel(moved, view, np.linalg.norm(flux, axis=1), "|m|", "flux", vmin=0, cmap="Blues")
        if arrows is not None:
            arrows(moved)
        panel(dual, view, potential, r"$\Phi$", "potential", cmap="cividis")
        return view.title

    return options.draw(solution, (10, 8), fill)


def draw_animation(path: MassPath, options: FigureOptions, file: Path) -> None:
    """The density as a GIF."""
    from PIL import Image

    view, times = options.view(path.solution), np.linspace(0, 1, ANIMATION_FRAMES)
    densities = _densities(path, view, times)

    def frame(t: float, values: Floats) -> Any:
        figure = new_figure(5.5, 4.5, options.dpi)
        scale = {"vmin": 0, "vmax": np.nanmax(densities) or 1.0, "cmap": DENSITY_COLOURS}
        axes = figure.add_subplot(projection=view.projection)
        panel(axes, view, values, "density", f"t = {t:.2f}   {view.title}", **scale)
        figure.canvas.draw()
        return Image.fromarray(np.asarray(figure.canvas.buffer_rgba())).convert("RGB")

    def save() -> None:
        first, *others = map(frame, times, densities)
        with atomic.creating(file, named=options.named) as staged, atomic.writing(file):
            pauses = [600, *[100] * (len(others) - 1), 600]
            first.save(staged, save_all=True, append_images=others, duration=pauses, loop=0)

    only_on_root(path.solution.space.comm, save)


def _draw_grid(axes: Any, view: Plane, starts: Floats, moves: Floats) -> None:
    """Draw the image of a square grid whose points `starts` are displaced by `moves`."""
    from matplotlib.collections import LineCollection

    count = GRID_LINES * FINER
    rows = np.column_stack([starts + moves, np.hypot(*moves.T)]).reshape(count, count, 3)
    lines = np.concatenate([each[FINER // 2 :: FINER] for each in (rows, rows.swapaxes(0, 1))])
    pieces = np.stack([lines[:, :-1], lines[:, 1:]], axis=2).reshape(-1, 2, 3)
    pieces = pieces[np.isfinite(pieces).all(axis=(1, 2))]
    segments, lengths = list(pieces[..., :2]), pieces[:, 0, 2]
    shown = LineCollection(segments, array=lengths, linewidths=0.8, rasterized=True)
    axes.figure.colorbar(axes.add_collection(shown), ax=axes, label="|M(x) - x|", shrink=0.85)
    view.frame(axes)
    axes.set_title(r"a grid under M, where $\mu_0$ has mass")


def draw_map(solution: DiscreteSolution, monge: MongeFields, options: FigureOptions) -> Any:
    """A grid under the map (for a solid, the displacement on a cut), and the residual."""
    view, d = options.view(solution), solution.space.cells.dimension
    starts = view.grid(GRID_LINES * FINER) if isinstance(view, Plane) and d == 2 else None
    values = view.nodal(np.column_stack([monge.defined, monge.displacement]), starts)
    moves = np.where(values[:, :1] > 0.5, values[:, 1:], np.nan)
    residual = view.nodal(monge.residual_field)
    displacement = monge.displacement * monge.defined[:, None]
    arrows = view.arrows(displacement) if isinstance(view, Plane) and d == 3 else None

    def fill(figure: Any) -> str:
        (left, right), title = figure.subplots(1, 2), r"the map, where $\mu_0$ has mass"
        if isinstance(view, Graph):
            panel(left, view, (view.points + moves)[:, 0], "M(x)", title)
        elif arrows is not None:
            length = np.nan_to_num(np.linalg.norm(moves, axis=1))
            panel(left, view, length, "|M(x) - x|", title, cmap="Blues")
            arrows(left)
        elif isinstance(view, Plane) and starts is not None:
            _draw_grid(left, view, starts, moves)
        reach = float(np.nanmax(np.abs(residual))) or 1.0
        title = f"Monge-Ampère residual: {monge.residual:.2g} in $L^1$"
        panel(right, view, residual, "residual", title, vmin=-reach, vmax=reach, cmap="coolwarm")
        return view.title

    return options.draw(solution, (11, 4.8), fill)
