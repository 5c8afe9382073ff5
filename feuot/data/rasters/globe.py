"""Data on longitude and latitude, as a function on a sphere round the origin.

The north pole is on the positive z axis, and longitude 0 on the positive x axis.
"""

from dataclasses import dataclass, replace

import numpy as np

from feuot.data.rasters.averaging import MOST_BOXES, shares
from feuot.data.rasters.gridded_data import GriddedData
from feuot.data.rasters.placement import stretched
from feuot.data.readings import extent_text
from feuot.errors import InputError
from feuot.runtime.arrays import Floats
from feuot.runtime.notes import warn

WHOLE = np.array([[-180.0, -90.0], [180.0, 90.0]])


def directions(name: str, degrees: Floats) -> Floats:
    """The unit vectors for rows of longitude and latitude."""
    if np.abs(degrees[:, 1]).max() > 90 + 1e-4:
        raise InputError(f"{name} has a latitude beyond the poles; is it swapped with longitude?")
    east, north = np.radians(degrees.T)
    return np.column_stack([*np.cos(north) * [np.cos(east), np.sin(east)], np.sin(north)])


def on_globe(data: GriddedData) -> GriddedData:
    """Data of two axes with its edges in degrees, once round and from pole to pole."""
    name, widths = data.name, np.array([np.diff(line).max() for line in data.edges])
    if data.position != "coordinates":
        warn(
            f"{name} has no coordinates, and is taken as longitudes from -180 to 180 by latitudes "
            "from -90 to 90"
        )
        return stretched(data, WHOLE)
    if not data.geographic:
        if (np.abs(np.ptp(data.box, axis=0) - [360, 180]) > 1.01 * widths).any():
            raise InputError(f"{name}: on a sphere, its coordinates must be longitude and latitude")
        warn(f"{name}: its x and y are taken as longitude and latitude")
    east, north = data.edges
    if north[1] < -90 or north[-2] > 90:
        raise InputError(f"{name} has latitudes from {north[0]:g} to {north[-1]:g}, beyond a pole")
    if len(east) > 3 and east[-2] - east[1] > 360:
        raise InputError(f"{name} has longitudes from {east[0]:g} to {east[-1]:g}, over one turn")
    whole, edges = WHOLE + np.array([(east[0] + east[-1]) / 2, 0]), []
    for line, (low, high) in zip(data.edges, whole.T, strict=True):
        # Nodes that stop a step short of a pole, or of a full turn, still stand for all of it.
        ends, steps = np.clip(line, low, high), 0.51 * np.diff(line)
        ends[0] = low if ends[0] - low <= steps[0] else ends[0]
        ends[-1] = high if high - ends[-1] <= steps[-1] else ends[-1]
        edges.append(ends)
    data = replace(data, edges=tuple(edges))
    if not np.array_equal(data.box, whole):
        warn(f"{name} lies {extent_text(data.box)} degrees; the rest of the sphere holds no mass")
    return data


@dataclass(frozen=True)
class GlobeFunction:
    """A continuous function of direction: it interpolates means over boxes of even angles.

    Attributes:
        means: Indexed by longitude and latitude. Rows round the edge repeat the boxes beyond the
            seam and beyond the poles.
        west: The longitude of the seam.
    """

    means: Floats
    west: float

    @classmethod
    def of(cls, data: GriddedData, angle: float) -> "GlobeFunction":
        """Average data that `on_globe` has placed, by area, over an `angle` in radians."""
        from scipy import ndimage  # slow to import

        count = int(min(np.ceil(np.pi / angle), (MOST_BOXES / 2) ** 0.5))
        west, north = data.box[:, 0].mean() - 180, np.linspace(-np.pi / 2, np.pi / 2, count + 1)
        by_longitude = shares(data.edges[0], west + np.linspace(0, 360, 2 * count + 1))
        by_latitude = shares(np.sin(np.radians(data.edges[1])), np.sin(north))
        means = by_longitude @ (by_latitude @ data.values.data.T).T
        # Towards the poles, boxes get narrower than the quadrature can see.
        for row, latitude in enumerate((north[1:] + north[:-1]) / 2):
            size = 2 * int(0.5 / np.cos(latitude)) + 1
            means[:, row] = ndimage.uniform_filter1d(means[:, row], size, mode="wrap")
        across = np.roll(means, count, axis=0)
        means = np.hstack([across[:, :1], means, across[:, -1:]])
        return cls(np.pad(np.maximum(means, 0.0), ((1, 1), (0, 0)), "wrap"), west)

    def __call__(self, points: Floats) -> Floats:
        """The values in the directions of DOLFINx's (3, n) points."""
        from scipy import ndimage

        (x, y, z), step = points, 180 / (self.means.shape[1] - 2)
        east = (np.degrees(np.arctan2(y, x)) - self.west) % 360
        north = np.degrees(np.arctan2(z, np.hypot(x, y))) + 90
        indices = np.array([east, north]) / step + 0.5
        return np.asarray(ndimage.map_coordinates(self.means, indices, order=1, mode="nearest"))
