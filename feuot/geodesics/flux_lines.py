"""How mass moves for p = 1: along the lines of the flux m, through the blend μ of the densities.

The velocity m/μ is infinite in empty space, so time cannot be the parameter. With one of its own,

    dx/dσ = m(x),        dt/dσ = μ(t, x) = (1 − t) μ0(x) + t μ1(x),

which is Dacorogna and Moser's flow. It takes μ0 to μ(t), and crosses empty space in no time.
"""

from functools import partial

import numpy as np

from feuot.fem.space import NodalSpace
from feuot.mesh.cell_maps import interpolate
from feuot.mesh.walking import Particles
from feuot.runtime import signals
from feuot.runtime.arrays import Floats, pad_to_3d

LONGEST = 20
"""No line is followed for more than this many diameters of the domain."""


class FluxLines:
    """Follows points along the lines of a flux. All methods are collective."""

    def __init__(self, space: NodalSpace, flux: Floats, ends: Floats) -> None:
        """Take the nodal `flux`, and both densities as `ends`, of shape (2, owned nodes)."""
        self._space, self._stride = space, space.spacing / 2
        values = space.with_ghosts(np.column_stack([pad_to_3d(flux), ends.T]))
        self._field = partial(interpolate, space.basis, values=values)

    def _step(self, values: Floats, now: Floats, end: float) -> tuple[Floats, Floats]:
        """The move and the time after one step, with m, μ0 and μ1 frozen at these `values`."""
        flux, (first, last) = values[:, :3], np.maximum(values[:, 3:].T, 1e-300)
        sense, slope = np.sign(end - now), last - first
        here, there = (1 - now) * first + now * last, (1 - end) * first + end * last
        steep = np.abs(slope) > 1e-9 * here
        slope = np.where(steep, slope, 1.0)
        arrival = np.abs(
            np.where(steep, (np.log(there) - np.log(here)) / slope, (end - now) / here)
        )
        length = sense * np.minimum(arrival, self._stride / (np.linalg.norm(flux, axis=1) + 1e-300))
        with np.errstate(over="ignore"):
            then = now + here * np.where(steep, np.expm1(slope * length) / slope, length)
        return length[:, None] * flux, np.where(np.abs(length) < arrival, then.clip(0, 1), end)

    def carry(self, particles: Particles, start: float, end: float) -> Particles:
        """The particles after the time from `start` to `end`, by the midpoint rule."""
        space, walk = self._space, partial(self._space.adjacency.walk, evaluate=self._field)
        (points, cells), values = walk(particles, particles.points)
        times, active = np.full(len(points), start), np.arange(len(points) * (start != end))
        for _ in range(int(LONGEST * np.linalg.norm(np.ptp(space.box, axis=0)) / self._stride)):
            if not space.comm.allreduce(len(active)):
                break
            signals.safe_point(space.comm)
            here, now = Particles(points[active], cells[active]), times[active]
            guess = self._step(values[active], now, end)[0]
            middle, halfway = walk(here, here.points + guess / 2)
            move, times[active] = self._step(halfway, now, end)
            (points[active], cells[active]), values[active] = walk(middle, here.points + move)
            # A line ends where the flux turns round, or runs into a wall.
            progress = np.einsum("nx,nx->n", points[active] - here.points, guess)
            onward = progress > 1e-3 * np.einsum("nx,nx->n", guess, guess)
            active = active[onward & (times[active] != end)]
        return Particles(points, cells)
