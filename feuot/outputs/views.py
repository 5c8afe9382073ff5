"""Ways to show a nodal field on one pair of axes: a graph, a plane, a surface, or a cut."""

from typing import Any

import numpy as np

from feuot.discretization.space import WholeSpace
from feuot.errors import InputError
from feuot.outputs.linear_cells import simplices
from feuot.runtime.arrays import Floats, in_three_columns

ARROW_COLOUR = "tab:red"


class View:
    """A flat 2D mesh, coloured by the field."""

    projection: str | None = None
    title = ""
    PIXELS = 320

    def __init__(self, whole: WholeSpace) -> None:
        self.whole, self.axes = whole, [0, 1]
        self.mesh = simplices(whole) if whole.mesh.dimension < 3 else whole.mesh

    def draw(self, axes: Any, values: Floats, **style: Any) -> Any:
        """Draw the field; returns what a colour bar needs, if one applies."""
        self._label(axes)
        return axes.tripcolor(
            *self.mesh.points.T, self.mesh.cells, values, shading="gouraud", **style
        )

    def probes(self) -> Floats:
        """The points at which `paint` wants a field's values."""
        return self._grid(self.PIXELS)

    def paint(self, axes: Any, samples: Floats, **style: Any) -> Any:
        """`draw` for values at the `probes`, which can be sharper than the mesh."""
        points = self.mesh.points[:, self.axes]
        extent = np.array([points.min(axis=0), points.max(axis=0)]).T.ravel()
        shown = axes.imshow(
            samples.reshape(self.PIXELS, -1), origin="lower", extent=extent, **style
        )
        self._label(axes)
        return shown

    def arrows(self, axes: Any, vectors: Floats) -> None:
        """Add a vector field, on a coarse grid."""
        grid = self._grid(19)
        found = self.whole.locate(grid)
        shown = self.whole.values(vectors, found)[:, self.axes]
        length = np.linalg.norm(shown, axis=1)
        kept = (found.distance <= 1e-6 * np.ptp(grid)) & (length > 0.02 * length.max())
        if kept.any():
            places = grid[kept][:, self.axes]
            axes.quiver(*places.T, *shown[kept].T, color=ARROW_COLOUR, scale=12 * length.max())

    def _label(self, axes: Any) -> None:
        points = self.mesh.points[:, self.axes]
        low, high = points.min(axis=0), points.max(axis=0)
        slim = max(high - low) > 6 * min(high - low)
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="auto" if slim else "equal")
        axes.set(xlabel="xyz"[self.axes[0]], ylabel="xyz"[self.axes[1]])
        axes.locator_params(nbins=4)

    def _grid(self, count: int) -> Floats:
        """The centres of count × count boxes over the shown plane."""
        points = self.mesh.points
        fractions = (np.indices((count, count)).reshape(2, -1).T[:, ::-1] + 0.5) / count
        grid = np.zeros((count**2, points.shape[1]))
        grid[:, self.axes] = (
            points.min(axis=0)[self.axes] + fractions * np.ptp(points, axis=0)[self.axes]
        )
        return grid


class Graph(View):
    """An interval: the field against x."""

    def draw(self, axes: Any, values: Floats, **style: Any) -> Any:
        """See `View`."""
        return self.paint(axes, self.whole.evaluate(values, self.probes()), **style)

    def probes(self) -> Floats:
        """See `View`."""
        return np.linspace(self.mesh.points.min(axis=0), self.mesh.points.max(axis=0), 1500)

    def paint(self, axes: Any, samples: Floats, **style: Any) -> Any:
        """See `View`."""
        axes.plot(self.probes()[:, 0], samples, color=style.get("color"), label=style.get("label"))
        axes.set_xlabel("x")
        if style.get("vmax"):
            axes.set_ylim(1.05 * style["vmin"], 1.05 * style["vmax"])
        return None


class Surface(View):
    """A surface or a curve in space."""

    projection = "3d"

    def draw(self, axes: Any, values: Floats, **style: Any) -> Any:
        """See `View`."""
        return self.paint(axes, values[self.mesh.cells].mean(axis=1), **style)

    def probes(self) -> Floats:
        """See `View`."""
        return self.mesh.points[self.mesh.cells].mean(axis=1)

    def paint(self, axes: Any, samples: Floats, **style: Any) -> Any:
        """See `View`."""
        from matplotlib.colors import Normalize
        from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

        points, cells = in_three_columns(self.mesh.points), self.mesh.cells
        kind = Poly3DCollection if self.mesh.dimension == 2 else Line3DCollection
        norm = Normalize(style.get("vmin"), style.get("vmax"))
        shape = kind(points[cells], cmap=style.get("cmap"), norm=norm, antialiased=False)
        shape.set_array(samples)
        axes.add_collection3d(shape)
        centre, reach = (
            (points.min(axis=0) + points.max(axis=0)) / 2,
            np.ptp(points, axis=0).max() / 2,
        )
        axes.set(**{f"{n}lim": (c - reach, c + reach) for n, c in zip("xyz", centre, strict=True)})
        axes.set(xlabel="x", ylabel="y", zlabel="z")
        axes.set_box_aspect((1, 1, 1), zoom=0.82)
        axes.locator_params(nbins=3)
        axes.tick_params(pad=0)
        return shape

    def arrows(self, axes: Any, vectors: Floats) -> None:
        """Arrows would be hidden by the surface, or float in front of it; the colour suffices."""


class CrossSection(View):
    """A plane through a solid, at right angles to one axis."""

    PIXELS = 200

    def __init__(self, whole: WholeSpace, axis: int, position: float) -> None:
        super().__init__(whole)
        self.axes = [other for other in range(3) if other != axis]
        self._axis, self._position = axis, position
        self.title = f"cut at {'xyz'[axis]} = {position:.3g}"
        self._found = whole.locate(self.probes(), 1e-6 * np.ptp(whole.points))
        self._outside = np.isinf(self._found.distance)
        if self._outside.all():
            raise InputError(f"the {self.title} misses the domain")

    def draw(self, axes: Any, values: Floats, **style: Any) -> Any:
        """See `View`."""
        return self.paint(
            axes, np.where(self._outside, np.nan, self.whole.values(values, self._found)), **style
        )

    def _grid(self, count: int) -> Floats:
        grid = super()._grid(count)
        grid[:, self._axis] = self._position
        return grid


def view_of(whole: WholeSpace, loads: Floats, cut: tuple[int, float] | None = None) -> View:
    """The view that suits the mesh. By default a cut passes close to both centres of mass."""
    mesh = whole.mesh
    if cut is not None and mesh.dimension < 3:
        raise InputError("only a 3D solid can be cut")
    if not mesh.is_flat:
        return Surface(whole)
    if mesh.dimension < 3:
        return Graph(whole) if mesh.dimension == 1 else View(whole)
    if cut is None:
        weights = loads + 1e-9 * (loads.mean() or 1.0)
        centres = weights @ whole.points / weights.sum(axis=1, keepdims=True)
        size = np.ptp(whole.points)
        axis = 2 - int(np.round(np.abs(centres[1] - centres[0]) / size, 2)[::-1].argmin())
        cut = axis, float(np.round(centres[:, axis].mean() / size, 2) * size + 0.0)
    return CrossSection(whole, *cut)
