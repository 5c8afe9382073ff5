"""From a metric's entries to the moments of its slowness in each cell, with their checks."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from feuot.data.densities import DensityReader
from feuot.data.mesh_transfer import make_transferable
from feuot.data.metric_entries import entries_of
from feuot.data.rasters.pixel_loads import pixel_loads
from feuot.data.readings import Reading, reading_of
from feuot.data.sharp_data import PixelData
from feuot.errors import InputError
from feuot.fem.loads import MOST_POINTS, Integrand
from feuot.fem.metric_values import MetricValues
from feuot.mesh import reference
from feuot.runtime.arrays import Floats, Integers, batches, point_text
from feuot.runtime.ranks import fail_together, largest

ASYMMETRY = 1e-6
"""Opposite entries may differ by this share of the diagonal, as rounding to float32 makes them."""

ROUGH = 1e-3
"""A cell is sampled finely if the next higher degree misses this share of its slowness."""

FINE_PARTS = {1: 256, 2: 12, 3: 3}
"""By dimension, the sub-cells along an edge of such a cell, unless there are too many."""


@dataclass(frozen=True)
class _Entries:
    """A metric that has been taken apart, so that it is not taken apart again."""

    specs: list[Any]


def _root(matrices: Floats) -> tuple[Floats, Floats]:
    """The symmetric square roots of positive matrices, and their least eigenvalues."""
    if matrices.shape[-1] == 1:
        return np.sqrt(matrices), np.sqrt(matrices[..., 0, 0])
    if matrices.shape[-1] == 2:  # by Cayley and Hamilton, which is much quicker
        (a, b), (_, c) = np.moveaxis(matrices, (-2, -1), (0, 1))
        product = np.sqrt(a * c - b * b)
        trace, gap = np.sqrt(a + c + 2 * product), np.sqrt(np.maximum(a + c - 2 * product, 0.0))
        roots = (matrices + product[..., None, None] * np.eye(2)) / trace[..., None, None]
        return roots, 2 * product / (trace + gap)
    values, vectors = np.linalg.eigh(matrices)
    return vectors * np.sqrt(values)[..., None, :] @ vectors.swapaxes(-1, -2), values[..., 0] ** 0.5


class GivenMetric:
    """A metric as it is read on one space. All methods are collective.

    Attributes:
        reading: How it was read.
        tied: Whether it lives on this very mesh.
        values: Its moments in the owned cells.
        has_edges: Whether it has something like a jump inside a cell.
    """

    def __init__(self, reader: DensityReader, spec: Any) -> None:
        """Read a metric in any form with the densities' `reader`; refuses one that is unsound."""
        self._reader, self._space = replace(reader, invert=False, clip=None), reader.space
        self._specs = spec.specs if isinstance(spec, _Entries) else entries_of(reader.space, spec)
        self._side = side = round(len(self._specs) ** 0.5)
        if side > 1 and not reader.space.cells.is_flat:
            raise InputError("on a surface, metric must be a number or a field of numbers")
        names = [f"metric[{k // side}, {k % side}]" for k in range(side * side)]
        names = names if side > 1 else ["metric"]
        self._entries = list(map(self._reader.integrand, self._specs, names))
        self.tied = any(each.function is None for each in self._entries)
        kind = f"a {side} x {side} matrix" if side > 1 else "a number or a function"
        found = self._entries[0].reading if side == 1 else None
        self.reading: Reading = (found or reading_of(kind, extent=self._space.box)) | {"mass": None}
        self.values, self.has_edges = self._values()

    def _checked(self, matrices: Floats, cells: Integers, xi: Floats) -> Floats:
        """Symmetric positive matrices of the shape (cells, points, side, side); refuses others."""
        diagonal = np.abs(np.einsum("...ii->...i", matrices)).max(axis=-1)
        fault, wrong = "finite", ~np.isfinite(matrices).all(axis=(-2, -1))
        if not wrong.any():
            skew = np.abs(matrices - matrices.swapaxes(-1, -2)).max(axis=(-2, -1))
            fault, wrong = "symmetric", skew > ASYMMETRY * diagonal
        if not wrong.any():  # by Sylvester's criterion
            minors = (np.linalg.det(matrices[..., :k, :k]) for k in range(2, self._side + 1))
            flat = [minor <= 1e-14 * diagonal ** (k + 2) for k, minor in enumerate(minors)]
            fault, wrong = "positive", np.any([matrices[..., 0, 0] <= 0, *flat], axis=0)
        if wrong.any():
            cell, point = np.argwhere(wrong)[0]
            place = point_text(self._space.cells.positions(xi[[point]], cells[[cell]])[0, 0])
            value = "; ".join(", ".join(f"{a:.4g}" for a in row) for row in matrices[cell, point])
            raise InputError(f"metric is not {fault} at {place}, where it is {value}")
        return (matrices + matrices.swapaxes(-1, -2)) / 2

    def _moments(self, cells: Integers, parts: int) -> tuple[MetricValues, Floats]:
        """The values in some cells, by a rule of so many `parts`; and how rough each cell is."""
        space, side, cell = self._space, self._side, self._space.cells.cell
        xi, weights = reference.composite_rule(cell, 2 * space.degree + 2, parts)
        lattice = reference.lagrange(cell, space.degree + 1)
        nodes = np.asarray(lattice.points)
        # Beside the nodes, since a jump may lie on a cell's side; and at them, for the checks.
        points = np.vstack([xi, nodes + 1e-7 * (nodes.mean(axis=0) - nodes)])
        checked = points if self._pixels else np.vstack([points, nodes])
        samplers = [entry.at(checked) for entry in self._entries]
        basis = reference.basis(space.element, xi)
        tests = basis.T * weights / (weights @ basis)[:, None]
        dual = np.linalg.solve(basis.T * weights @ basis, basis.T * weights)
        means, table = (
            (tests, basis)
            if space.degree > 1
            else ((weights / weights.sum())[None], basis[:, :1] ** 0)
        )
        fitted = reference.basis(lattice, points)
        inverse, results = np.linalg.pinv(fitted), []
        with fail_together(space.comm):
            for batch in batches(len(cells), len(checked), 2**17):
                own, shape = cells[batch], (len(batch), len(checked))
                entries = [sample(own) if len(own) else np.ones(shape) for sample in samplers]
                matrices = np.stack(entries, axis=-1).reshape(*shape, side, side)
                roots, least = _root(self._checked(matrices, own, checked)[:, : len(points)])
                sizes, inner = np.einsum("...ii", roots) / side, roots[:, : len(xi)]
                rough = np.abs(sizes @ inverse.T @ fitted.T / sizes - 1).max(axis=1)
                slowness = np.einsum("iq,cqgh->cigh", means, inner, optimize=True)
                reciprocal = 1 / sizes[:, : len(xi)] @ (tests if space.degree > 1 else dual).T
                if self._pixels:
                    slowness, reciprocal = (each[own] for each in self._of_pixels)
                slowness, mean = _limited(slowness, weights @ table, least.min(axis=1))
                misses = inner - np.einsum("qi,cigh->cqgh", table, slowness, optimize=True)
                if side == 1:
                    squares = (misses**2 / (mean[:, None] * inner))[..., 0, 0]
                else:
                    pair = np.linalg.inv(mean)[:, None] @ misses, np.linalg.solve(inner, misses)
                    squares = np.einsum("cqgh,cqhg->cq", *pair) / side
                results.append((slowness, reciprocal, squares @ weights / weights.sum(), rough))
        slowness, reciprocal, unresolved, rough = map(np.concatenate, zip(*results, strict=True))
        return MetricValues(slowness, reciprocal, unresolved, self._pixels), rough

    @property
    def _pixels(self) -> PixelData | None:
        sharp = self._entries[0].sharp
        is_exact = isinstance(sharp, PixelData) and self._side == 1 and self._space.cells.is_flat
        return sharp if is_exact else None  # type: ignore[return-value]

    @cached_property
    def _of_pixels(self) -> tuple[Floats, Floats]:
        """The means of S and of 1/S, without quadrature. Pixels off the mesh may be anything."""
        data, omega = self._pixels, self._space.corner_weights
        assert data is not None
        roots = np.sqrt(np.where(data.pixels > 0, data.pixels, data.pixels.max()))
        loads = [pixel_loads(self._space, replace(data, pixels=roots**power)) for power in (1, -1)]
        if self._space.degree == 1:
            loads[0] = loads[0].sum(axis=1, keepdims=True) / omega.sum(axis=1, keepdims=True)
        else:
            loads[0] = loads[0] / omega
        return loads[0][..., None, None], loads[1] / omega

    def _values(self) -> tuple[MetricValues, bool]:
        """The moments in all owned cells, and whether any of those is rough."""
        space, d = self._space, self._space.cells.dimension
        if self._pixels:
            if not (self._pixels.pixels > 0).any():
                raise InputError("metric is not positive in any of its pixels")
            _ = self._of_pixels  # which is collective
        cells = np.arange(len(space.cell_nodes))
        found, roughness = self._moments(cells, max(each.least_parts for each in self._entries))
        rough = cells[roughness > ROUGH]
        if count := space.comm.allreduce(len(rough)):
            most = min(MOST_POINTS / count, *(max(e.most_points, 2048) for e in self._entries))
            parts = int(min(most ** (1 / d) / (space.degree + 2), FINE_PARTS[d]))
            finer = self._moments(rough, max(parts, 2))[0]
            for whole, part in zip(found[:3], finer[:3], strict=True):
                whole[rough] = part
        return found, bool(count)

    @cached_property
    def portable(self) -> _Entries:
        """The metric in a form that any mesh of the domain can take."""
        size, specs = self._side, []
        centre = reference.vertices(self._space.cells.cell).mean(axis=0, keepdims=True)
        cells = np.arange(len(self._space.cell_nodes))
        for k, (spec, entry) in enumerate(zip(self._specs, self._entries, strict=True)):
            if entry.function is not None and (entry.sharp or entry.reading is None):
                specs.append(spec)
                continue
            # What is transferred must not be negative, so entries off the diagonal are lifted.
            heights = np.abs(entry.at(centre)(cells)) if len(cells) else np.zeros(0)
            lift = 100 * largest(self._space.comm, heights) if k % (size + 1) else 0.0
            moved = make_transferable(self._reader, _lifted(entry, lift), cells[:0])
            specs.append(lambda x, moved=moved, lift=lift: moved(x) - lift)
        return _Entries(specs)


def _lifted(entry: Integrand, lift: float) -> Integrand:
    def at(points: Floats) -> Any:
        sample = entry.at(points)
        return lambda cells: sample(cells) + lift

    return replace(entry, at=at, function=None)


def _limited(slowness: Floats, weights: Floats, least: Floats) -> tuple[Floats, Floats]:
    """Nodal values drawn towards their mean until none is below the cell's `least`; and that mean.

    At a jump they would overshoot, and open a way that is cheaper than any true one. This is Zhang
    and Shu's limiter; it keeps the mean, and the order of accuracy.
    """
    mean = np.einsum("i,cigh->cgh", weights / weights.sum(), slowness)
    if slowness.shape[1] == 1:
        return slowness, mean
    middle, lowest = (
        np.linalg.eigvalsh(mean)[:, 0],
        np.linalg.eigvalsh(slowness)[..., 0].min(axis=1),
    )
    room, drop = np.maximum(middle - least, 0.0), middle - lowest
    share = np.divide(room, drop, where=drop > room, out=np.ones_like(drop))
    return mean[:, None] + share[:, None, None, None] * (slowness - mean[:, None]), mean
