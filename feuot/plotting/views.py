"""Ways to show a field on one pair of axes: a graph, a plane or a cut, and a surface.

A view names points, its *probes*, which the ranks share out and evaluate. Rank 0 gathers the
values and draws, so it needs no mesh; only of a surface does it get the cells.
"""

import re
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from feuot.errors import InputError
from feuot.fem.space import AtPoints, NodalSpace
from feuot.io.field_evaluator import inside_only
from feuot.io.linear_cells import as_simplices, linear_cells
from feuot.mesh.point_ownership import PointOwnership
from feuot.plotting import outlines
from feuot.runtime.arrays import Floats, pad_to_3d
from feuot.runtime.ranks import share, total

type Viewpoint = str | tuple[float, float] | None
"""A cut such as "z=0.5" for a solid; the elevation and azimuth in degrees for a surface."""

ARROW_COLOUR = "tab:red"


class View:
    """A way to show a field. Sampling is collective; methods that take axes are for rank 0."""

    projection: str | None = None
    title = ""

    def __init__(self, space: NodalSpace, probes: Floats) -> None:
        """Take this rank's share of the `probes`."""
        self.space, self._probes = space, probes

    def sample(self, field: Callable[[Floats], Floats], points: Floats | None = None) -> Floats:
        """A function of points, on rank 0; at the probes, or else at points that all ranks have."""
        comm = self.space.comm
        values = field(self._probes if points is None else points[share(comm, len(points))])
        return np.concatenate(comm.gather(values) or [values[:0]])

    def anywhere(self, field: AtPoints) -> Floats:
        """Sample a field that takes only points of the domain; it is NaN outside."""
        return self.sample(lambda x: inside_only(self.space, field, x, self._found))

    @cached_property
    def _found(self) -> PointOwnership:
        return self.space.find(self._probes)

    def nodal(self, values: Floats, points: Floats | None = None) -> Floats:
        """Sample a nodal field, at the probes or at other `points`."""
        evaluation = self.space.evaluation(values)
        if points is None:
            return self.sample(lambda _: self._found.values(evaluation))
        return self.sample(lambda x: self.space.find(x).values(evaluation), points)

    def paint(self, axes: Any, samples: Floats, **style: Any) -> Any:
        """Draw what `sample` gave; returns what a colour bar needs, if one applies."""
        raise NotImplementedError


class Graph(View):
    """An interval: the field against x."""

    def __init__(self, space: NodalSpace) -> None:
        self.points = np.linspace(space.box[0], space.box[1], 1500)
        super().__init__(space, self.points[share(space.comm, len(self.points))])

    def paint(self, axes: Any, samples: Floats, **style: Any) -> Any:
        """Draw the samples as a line."""
        axes.plot(self.points[:, 0], samples, color=style.get("color"), label=style.get("label"))
        axes.set_xlabel("x")
        if style.get("vmax"):
            axes.set_ylim(1.05 * style["vmin"], 1.05 * style["vmax"])
        return None


class Plane(View):
    """A flat 2D domain, or a cut through a solid at right angles to one axis."""

    def __init__(self, space: NodalSpace, cut: tuple[int, float] | None, pixels: int) -> None:
        self._cut, self._pixels, self._box = cut, pixels, space.box
        self.axes = [axis for axis in range(space.cells.dimension) if not cut or axis != cut[0]]
        self.title = f"cut at {'xyz'[cut[0]]} = {cut[1]:.3g}" if cut else ""
        pieces = outlines.segments(space, cut)
        if not space.comm.bcast(len(pieces)):
            raise InputError(f"the {self.title} misses the domain")
        self._outline: Any = outlines.as_path(pieces) if len(pieces) else None
        super().__init__(space, self.grid(pixels, share(space.comm, pixels**2)))

    def grid(self, count: int, rows: slice | None = None) -> Floats:
        """The centres of count × count boxes over the plane; the first axis runs fastest."""
        pixels = np.column_stack(np.divmod(np.r_[rows or slice(count**2)], count))
        fractions = (pixels + 0.5) / count
        low, high = self._box[:, self.axes]
        points = low + fractions[:, ::-1] * (high - low)
        return np.insert(points, *self._cut, axis=1) if self._cut else points

    def paint(self, axes: Any, samples: Floats, **style: Any) -> Any:
        """Draw the samples as an image that the outline clips."""
        from scipy import ndimage

        image = samples.reshape(self._pixels, -1)
        # Pixels that the outline crosses take their neighbours' values, and it clips them.
        nearest = ndimage.distance_transform_edt(np.isnan(image), None, False, True)
        extent = self._box[:, self.axes].T.ravel()
        shown = axes.imshow(image[tuple(nearest)], origin="lower", extent=extent, **style)
        shown.set_clip_path(self.frame(axes))
        shown.set_in_layout(False)  # it fills the axes
        return shown

    def frame(self, axes: Any) -> Any:
        """Label the axes and draw the outline, which is returned."""
        from matplotlib.patches import PathPatch

        low, high = self._box[:, self.axes]
        slim = max(high - low) > 6 * min(high - low)
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="auto" if slim else "equal")
        axes.set(xlabel="xyz"[self.axes[0]], ylabel="xyz"[self.axes[1]])
        for name, side in zip("xy", (high - low) / max(high - low), strict=True):
            axes.locator_params(name, nbins=4 if slim else int(np.ceil(4 * side)))
        outline = PathPatch(self._outline, fill=False, color="0.25", linewidth=0.6, in_layout=False)
        return axes.add_artist(outline)  # `add_patch` would go through its segments one by one

    def arrows(self, vectors: Floats) -> Callable[[Any], None]:
        """What draws a nodal vector field on a coarse grid. Collective."""
        grid = self.grid(19)
        shown = np.nan_to_num(self.nodal(vectors, grid)[:, self.axes])

        def draw(axes: Any) -> None:
            length = np.linalg.norm(shown, axis=1)
            if (kept := length > 0.02 * length.max()).any():
                tails = grid[kept][:, self.axes]
                axes.quiver(*tails.T, *shown[kept].T, color=ARROW_COLOUR, scale=12 * length.max())

        return draw


class Surface(View):
    """A surface or a curve in space, lit from where it is seen."""

    projection = "3d"

    def __init__(self, space: NodalSpace, elevation: float, azimuth: float) -> None:
        mesh = linear_cells(space)
        corners = as_simplices(mesh.points[mesh.cells])
        super().__init__(space, corners.mean(axis=1))
        self._corners = pad_to_3d(self.sample(lambda _: corners))
        self._angles = elevation, azimuth

    def paint(self, axes: Any, samples: Floats, **style: Any) -> Any:
        """Draw the cells in the colours of the samples."""
        from matplotlib.cm import ScalarMappable
        from matplotlib.colors import Normalize
        from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

        corners = self._corners
        scale = ScalarMappable(Normalize(style.get("vmin"), style.get("vmax")), style.get("cmap"))
        colours = scale.to_rgba(samples)
        if corners.shape[1] == 2:
            axes.add_collection3d(Line3DCollection(corners, colors=colours, rasterized=True))
        else:
            up, around = np.radians(self._angles) + np.array([0.3, -0.3])
            light = [np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)]
            normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
            facing = (np.abs(normals @ light) / np.linalg.norm(normals, axis=1))[:, None]
            colours[:, :3] = colours[:, :3] * (0.55 + 0.4 * facing) + 0.12 * facing**4
            faces = Poly3DCollection(corners, facecolors=colours.clip(0, 1), antialiased=False)
            faces.set_rasterized(True)
            axes.add_collection3d(faces)
        low, high = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
        centre, reach = (low + high) / 2, (high - low).max() / 2
        axes.set(**{f"{n}lim": (c - reach, c + reach) for n, c in zip("xyz", centre, strict=True)})
        axes.set(xlabel="x", ylabel="y", zlabel="z")
        axes.set_box_aspect((1, 1, 1), zoom=0.82)
        axes.view_init(*self._angles)
        axes.locator_params(nbins=3)
        axes.tick_params(pad=0)
        return scale


def _towards(space: NodalSpace, loads: Floats, centres: Floats) -> tuple[float, float]:
    """The angles from which most of the mass is in sight."""
    offsets = space.points - total(space.comm, space.weights @ space.points) / space.volume
    weights = (loads / total(space.comm, loads.sum(axis=1))[:, None]).mean(axis=0)
    direction = total(space.comm, weights @ offsets)
    inertia = total(space.comm, offsets.T * space.weights @ offsets)
    spreads, axes = np.linalg.eigh(inertia / space.volume)
    if spreads[0] < 0.1 * spreads[1]:  # a sheet is seen from the side that it faces
        normal = axes[:, 0] * np.sign(axes[:, 0] @ [0.1, -0.2, 1.0])
        direction = normal + 0.3 * direction / spreads[2] ** 0.5
    elif np.linalg.norm(direction) < 0.15 * spreads[2] ** 0.5:  # opposite, or all round
        way, direction = centres[-1] - centres[0], np.array([0.43, -0.75, 0.5])
        direction = direction - 0.9 * way * (direction @ way) / (way @ way + 1e-2 * spreads[2])
    x, y, z = direction
    return float(np.degrees(np.arctan2(z, np.hypot(x, y)))), float(np.degrees(np.arctan2(y, x)))


def _cut(text: object) -> tuple[int, float]:
    pattern = r"([xyz])=([+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,2})?)"
    if match := re.fullmatch(pattern, str(text).replace(" ", "")):
        return "xyz".index(match[1]), float(match[2])
    raise InputError(f"a solid is seen in a cut, such as z=0.5, not {text!r}")


def _angles(given: Viewpoint) -> tuple[float, float]:
    try:
        elevation, azimuth = map(float, given.split(",") if isinstance(given, str) else given or ())
    except (TypeError, ValueError):
        raise InputError(
            "only a 3D solid can be cut; a surface is seen from two angles such as 30,-60, "
            f"not {given!r}"
        ) from None
    return elevation, azimuth


def view_of(space: NodalSpace, loads: Floats, given: Viewpoint, pixels: int) -> View:
    """Choose the view that suits a mesh. Collective.

    Args:
        space: The nodal space.
        loads: The densities, whose centres of mass a default cut passes close to.
        given: The caller's cut or angles, if any.
        pixels: The width of a plane's image.
    """
    mesh = space.cells
    loads = loads + 1e-9 * space.weights * (total(space.comm, loads.sum()) / space.volume or 1.0)
    masses = total(space.comm, loads.sum(axis=1))
    centres = total(space.comm, loads @ space.points) / masses[:, None]
    if not mesh.is_flat:
        angles = _towards(space, loads, centres) if given is None else _angles(given)
        return Surface(space, *angles)
    if mesh.dimension < 3:
        if given is not None:
            raise InputError("only a 3D solid can be cut, and only a surface turned")
        return Graph(space) if mesh.dimension == 1 else Plane(space, None, pixels)
    size = np.ptp(space.box, axis=0).max()
    axis = 2 - int(np.round(np.ptp(centres, axis=0) / size, 2)[::-1].argmin())
    middle = axis, float(np.round(centres[:, axis].mean() / size, 2) * size + 0.0)
    return Plane(space, middle if given is None else _cut(given), 2 * pixels // 3)
