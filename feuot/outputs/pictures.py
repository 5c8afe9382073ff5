"""The pictures of a solution. All are collective: ranks gather single fields, and rank 0 draws."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from feuot.discretization.discrete_solution import DiscreteSolution
from feuot.monge.equations import MongeFields
from feuot.monge.path import MassPath
from feuot.monge.path_error import TRUSTED
from feuot.outputs import atomic, digits
from feuot.outputs.figures import new_figure, save_figure
from feuot.outputs.linear_cells import linear_cells
from feuot.outputs.views import Graph, View, view_of
from feuot.runtime.arrays import Floats
from feuot.runtime.ranks import only_on_root

type CutPlane = tuple[int, float] | None

TIMES = (0.0, 0.25, 0.5, 0.75, 1.0)
DENSITY_COLOURS = "viridis"
ANIMATION_FRAMES = 21


def _viewer(solution: DiscreteSolution, cut: CutPlane) -> Callable[[], View]:
    whole, loads = solution.space.whole, solution.space.layout.gather(solution.problem.loads.T).T
    return lambda: view_of(whole, loads, cut)


def _densities(path: MassPath, view: View | None, times: Iterable[float]) -> list[Floats]:
    """At the probes of rank 0's view."""
    path.check()
    points = np.zeros((0, path.solution.space.mesh.geometry.dim)) if view is None else view.probes()
    return [path.at(points, t).density for t in times]


def _headline(solution: DiscreteSolution, view: View | None = None) -> str:
    numbers, problem = solution.summary(), solution.problem
    distance = digits.with_error(
        numbers["distance"], (numbers["cost_error"] or 0) / problem.model.p
    )
    parts = [
        f"$UW_{{{problem.model.p:g}}}$ = {distance}",
        rf"$\alpha$ = {problem.model.alpha:g}",
        f"masses {numbers['mass0']:.4g} and {numbers['mass1']:.4g}",
        view.title if view else "",
        "" if numbers["converged"] else "NOT CONVERGED",
    ]
    return ",   ".join(filter(None, parts))


def _plot_source(axes: Any, solution: DiscreteSolution) -> None:
    times = np.linspace(0, 1, 401)
    axes.axhline(0, color="0.7", linewidth=0.8)
    axes.plot(times, solution.source(times))
    axes.set(xlabel="t", ylabel="f(t)", title="source", xlim=(0, 1))


def _panel(
    figure: Any, axes: Any, draw: Callable[..., Any], values: Floats, label: str, **style: Any
) -> None:
    if shown := draw(axes, values, **style):
        figure.colorbar(shown, ax=axes, label=label, shrink=0.85)
    else:
        axes.set_ylabel(label)


def _path_figure(solution: DiscreteSolution, view: View, densities: list[Floats]) -> Any:
    if isinstance(view, Graph):
        from matplotlib import colormaps

        figure = new_figure(10, 3.8)
        left, right = figure.subplots(1, 2, width_ratios=(3, 2))
        for t, values in zip(TIMES, densities, strict=True):
            view.paint(left, values, color=colormaps[DENSITY_COLOURS](0.9 * t), label=f"t = {t:g}")
        left.set(ylabel="density", title="path")
        left.legend()
        _plot_source(right, solution)
        return figure
    figure = new_figure(11.5, 6.8)
    panels = [
        figure.add_subplot(2, 3, n + 1, projection=view.projection) for n in range(len(TIMES))
    ]
    # Mass can pile up on an obstacle, which must not darken the rest.
    peak = np.nanmax(densities) or 1.0
    top = min(peak, 1.5 * np.nanmax([densities[0], densities[-1]]) or 1.0)
    for axes, t, values in zip(panels, TIMES, densities, strict=True):
        shown = view.paint(axes, values, vmin=0, vmax=top, cmap=DENSITY_COLOURS)
        axes.set_title(f"t = {t:g}")
    _plot_source(figure.add_subplot(2, 3, 6), solution)
    figure.colorbar(
        shown,
        ax=figure.axes,
        label="density",
        shrink=0.8,
        extend="max" if top < peak else "neither",
    )
    return figure


def _flux_figure(view: View, densities: list[Floats], flux: Floats, potential: Floats) -> Any:
    figure = new_figure(10, 8)
    first, last, moved, dual = (
        figure.add_subplot(2, 2, n + 1, projection=view.projection) for n in range(4)
    )
    top = np.nanmax([densities[0], densities[-1]]) or 1.0
    for axes, values, title in (
        (first, densities[0], "$\\mu_0$"),
        (last, densities[-1], "$\\mu_1$"),
    ):
        _panel(figure, axes, view.paint, values, "density", vmin=0, vmax=top, cmap=DENSITY_COLOURS)
        axes.set_title(title)
    if isinstance(view, Graph):
        _panel(figure, moved, view.draw, flux[:, 0], "m")
    else:
        _panel(figure, moved, view.draw, np.linalg.norm(flux, axis=1), "|m|", vmin=0, cmap="Blues")
        view.arrows(moved, flux)
    moved.set_title("flux")
    _panel(figure, dual, view.draw, potential, "$\\Phi$", cmap="cividis")
    dual.set_title("potential")
    return figure


def draw_path(path: MassPath, file: Path, cut: CutPlane = None) -> None:
    """Snapshots and f(t); for p = 1, the flux and the potential."""
    solution = path.solution
    view, steady = (
        only_on_root(solution.space.comm, _viewer(solution, cut)),
        solution.problem.model.is_steady,
    )
    densities, gather = _densities(path, view, TIMES), solution.space.layout.gather
    fields = [gather(solution.steady_flux), gather(solution.potential(0.0))] if steady else []

    def draw() -> None:
        assert view is not None
        figure = (
            _flux_figure(view, densities, *fields)
            if steady
            else _path_figure(solution, view, densities)
        )
        poor = f",   PATH ERROR {path.error:.0%}" if path.error > TRUSTED else ""
        figure.suptitle(_headline(solution, view) + poor)
        save_figure(figure, file)

    only_on_root(solution.space.comm, draw)


def _draw_graph(
    solution: DiscreteSolution, path: Path, plot: Callable[[Any, DiscreteSolution], None]
) -> None:
    def draw() -> None:
        figure = new_figure(7, 4.5)
        plot(figure.subplots(), solution)
        figure.suptitle(_headline(solution))
        save_figure(figure, path)

    only_on_root(solution.space.comm, draw)


def draw_source(solution: DiscreteSolution, path: Path) -> None:
    """f(t) alone."""
    _draw_graph(solution, path, _plot_source)


def _plot_convergence(axes: Any, solution: DiscreteSolution) -> None:
    labels = {
        "gap": "duality gap",
        "continuity": "continuity",
        "hamilton_jacobi": "Hamilton-Jacobi",
    }
    for name, label in labels.items():
        errors = np.clip(solution.history[name], 1e-16, 1e4)
        axes.semilogy(np.arange(1, len(errors) + 1), errors, label=label)
    axes.axhline(solution.settings.tol, color="0.5", linestyle="--", label="tol")
    axes.set(xlabel="iteration", ylabel="relative error", title="convergence")
    axes.legend()


def draw_convergence(solution: DiscreteSolution, path: Path) -> None:
    """The gap and the residuals by iteration."""
    _draw_graph(solution, path, _plot_convergence)


def draw_animation(path: MassPath, file: Path, cut: CutPlane = None) -> None:
    """The density as a GIF."""
    from PIL import Image

    comm, times = path.solution.space.comm, np.linspace(0, 1, ANIMATION_FRAMES)
    view = only_on_root(comm, _viewer(path.solution, cut))
    densities = _densities(path, view, times)
    top = np.nanmax(densities, initial=0.0) or 1.0
    images: list[Any] = []

    def add_frame(t: float, values: Floats) -> None:
        assert view is not None
        figure = new_figure(5.5, 4.5)
        axes = figure.add_subplot(projection=view.projection)
        _panel(figure, axes, view.paint, values, "density", vmin=0, vmax=top, cmap=DENSITY_COLOURS)
        axes.set_title(f"t = {t:.2f}   {view.title}")
        figure.canvas.draw()
        images.append(Image.fromarray(np.asarray(figure.canvas.buffer_rgba())).convert("RGB"))

    def save() -> None:
        with atomic.writing(file):
            pauses = [600, *[100] * (len(images) - 2), 600]
            images[0].save(file, save_all=True, append_images=images[1:], duration=pauses, loop=0)

    for t, values in zip(times, densities, strict=True):
        only_on_root(comm, partial(add_frame, t, values))
    only_on_root(comm, save)


def draw_map(
    solution: DiscreteSolution, monge: MongeFields, path: Path, cut: CutPlane = None
) -> None:
    """The deformed mesh (for a solid, the displacement on a cut), and the residual."""
    viewer, gather, whole = (
        _viewer(solution, cut),
        solution.space.layout.gather,
        solution.space.whole,
    )
    images, defined, residual = map(gather, (monge.images, monge.defined, monge.residual_field))

    def draw() -> None:
        from matplotlib.collections import PolyCollection

        view, figure = viewer(), new_figure(11, 4.8)
        left, right = figure.subplots(1, 2)
        moves = images - whole.points
        length = np.linalg.norm(moves, axis=1)
        if isinstance(view, Graph):
            _panel(figure, left, view.draw, np.where(defined, images[:, 0], np.nan), "M(x)")
        elif whole.mesh.dimension == 3:
            _panel(figure, left, view.draw, length * defined, "|M(x) - x|", cmap="Blues")
            view.arrows(left, moves * defined[:, None])
        else:
            cells = linear_cells(whole).cells
            cells = cells[defined[cells].all(axis=1)][
                :, [0, 1, 3, 2] if cells.shape[1] == 4 else [0, 1, 2]
            ]
            view.draw(left, 0 * length, cmap="Greys", vmin=-1, vmax=9)
            deformed = PolyCollection(list(images[cells]), edgecolors="black", linewidths=0.2)
            deformed.set_array(length[cells].mean(axis=1))
            figure.colorbar(left.add_collection(deformed), ax=left, label="|M(x) - x|", shrink=0.85)
        left.set_title(
            "the map, where $\\mu_0$ has mass"
            if whole.mesh.dimension != 2
            else "the mesh under M, where $\\mu_0$ has mass"
        )
        reach = float(np.abs(residual).max()) or 1.0
        _panel(
            figure, right, view.draw, residual, "residual", vmin=-reach, vmax=reach, cmap="coolwarm"
        )
        right.set_title(f"Monge-Ampère residual: {monge.residual:.2g} in $L^1$")
        figure.suptitle(_headline(solution, view))
        save_figure(figure, path)

    only_on_root(solution.space.comm, draw)
