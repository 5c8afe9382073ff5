"""The source by time, and the errors by iteration."""

from typing import Any

import numpy as np

from feuot.fem.discrete_solution import DiscreteSolution
from feuot.plotting.figure_options import FigureOptions
from feuot.solvers.stopping import residual_limit


def plot_source(axes: Any, solution: DiscreteSolution) -> str:
    """f(t), on given axes."""
    times = np.linspace(0, 1, 401)
    axes.axhline(0, color="0.7", linewidth=0.8)
    axes.plot(times, solution.source(times))
    title = solution.problem.model.source.chart_title
    axes.set(xlabel="t", ylabel="f(t)", title=title, xlim=(0, 1))
    return ""


def _plot_convergence(axes: Any, solution: DiscreteSolution) -> str:
    history, tol = solution.history, solution.settings.tol
    residuals = np.hypot(history["continuity"], history["hamilton_jacobi"])
    counts = np.unique(np.linspace(1, len(residuals), min(len(residuals), 2000)).astype(int))
    limits = [residual_limit(n, residuals[n - 1 - n // 4], residuals[n - 1], tol) for n in counts]
    curves = {
        "duality gap": (history["gap"], [tol] * len(counts)),
        "residuals": (residuals, limits),
    }
    for label, (errors, limit) in curves.items():
        (line,) = axes.semilogy(counts, np.clip(errors[counts - 1], 1e-16, 1e4), label=label)
        axes.semilogy(counts, limit, "--", color=line.get_color(), label=f"limit of the {label}")
    for name, label in (("continuity", "continuity"), ("hamilton_jacobi", "Hamilton-Jacobi")):
        errors = np.clip(history[name][counts - 1], 1e-16, 1e4)
        axes.semilogy(counts, errors, linewidth=0.6, label=f"{label} alone")
    axes.set(xlabel="iteration", ylabel="relative error", title="convergence")
    axes.legend()
    return ""


def draw_source(solution: DiscreteSolution, options: FigureOptions) -> Any:
    """Draw f(t) as a figure of its own. Collective."""
    return options.draw(solution, (7, 4.5), lambda figure: plot_source(figure.subplots(), solution))


def draw_convergence(solution: DiscreteSolution, options: FigureOptions) -> Any:
    """Each error with the limit that it had to meet. Collective."""
    return options.draw(solution, (7, 4.5), lambda f: _plot_convergence(f.subplots(), solution))
