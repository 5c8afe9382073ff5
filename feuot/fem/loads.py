"""Integrating a density against the basis functions.

An error in mass is charged as source, so densities are integrated, never sampled at the nodes.
Each cell is integrated on ever more sub-cells until its loads settle, which resolves the edges
of indicator functions and images.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from feuot.errors import InputError
from feuot.fem.peak_sites import PEAK_RULE, Peaks, PeakSites
from feuot.fem.space import NodalSpace
from feuot.mesh import reference
from feuot.mesh.point_ownership import Evaluation
from feuot.runtime.arrays import Floats, Integers, point_text
from feuot.runtime.notes import warn
from feuot.runtime.ranks import fail_together, total

type Sampler = Callable[[Integers], Floats]

type Clip = bool | None
"""Whether negative values become zero or are refused; None for data that may be negative."""

ROUNDING = 1e-6
"""Negative values up to this fraction of the largest value count as zero; float32 makes them."""

SETTLED = (2e-5, 1e-8)
"""A cell has settled if a level moves this share of the mean mass; at degree 1, and above it."""

DOUBTFUL, HOPELESS = 2e-3, 0.05
"""If the last level still moves this share of the mass, there is a warning, or a refusal."""

PROBE_DEGREE = {1: 4, 2: 3, 3: 2}
"""By dimension: the degree of the lattice on which each cell is probed, out to its sides."""

MOST_POINTS = 6e6
"""No further level is begun that would take more evaluations than this, or than the second took."""


class Unresolved(InputError):
    """A refusal that a finer mesh may lift."""


@dataclass(frozen=True)
class Integrand:
    """A density as the quadrature sees it.

    Attributes:
        at: Given reference points, returns the function that takes owned cells to the values
            there, shape (cells, points). Collective; the function that it returns is not.
        checked: Whether its signs were checked where its data is given. A polynomial through
            non-negative values may dip below zero between them.
        least_parts: Sub-cells along an edge below which features could be missed.
        most_points: The largest rule that it is worth evaluating on one cell.
        sharp: Its own description, if it has one that can be stored.
        function: Its values at any points of shape (n, 3), if it is a function of those.
        peaks: Finds its narrow peaks, if that can be done.
        reading: How it was read, if it is data; see `data/readings.py`.
        tied: Whether it was given at the nodes or in the cells of this very mesh.
    """

    at: Callable[[Floats], Sampler]
    checked: bool = False
    least_parts: int = 1
    most_points: int = 2**17
    sharp: Evaluation | None = None
    function: Callable[[Floats], Floats] | None = None
    peaks: Callable[[], Peaks] | None = None
    reading: dict[str, Any] | None = None
    tied: bool = False


MANY = 20_000
"""On more cells, at degree 1, one rule settles those in which the data is nearly a polynomial."""


def refuse_negative(name: str, lowest: float, highest: float, place: str) -> None:
    """Raise unless the lowest value is a rounding error."""
    if lowest < -ROUNDING * max(highest, 0.0):
        raise InputError(
            f"{name} is negative: {lowest:.4g} at {place}, where its largest value is "
            f"{highest:.4g}; --clip-negative (clip_negative=True) sets such values to zero"
        )


def non_negative_data(name: str, values: Floats, place: Callable[[int], str], clip: Clip) -> Floats:
    """Refuse values that are not finite or are negative. Returns them with none below zero.

    Args:
        name: What messages call the input.
        values: The data, which one process holds.
        place: Describes a flat index of the values, for a message.
        clip: Whether negative values become zero, in place of being refused; None keeps them.
    """
    if not (finite := np.isfinite(values)).all():
        raise InputError(f"{name} is NaN, infinite or missing at {place(int(finite.argmin()))}")
    if clip is None:
        return values
    if not clip:
        refuse_negative(name, values.min(), values.max(), place(int(values.argmin())))
    return np.maximum(values, 0.0)


def match_nodal_weights(exact: Floats, flat: Floats, weights: Floats) -> Floats:
    """Loads from ∫ μ ψ, ∫ ψ and the nodal weights in each cell.

    In a distorted cell the last two differ. Its mean density is shared out by the weights, or a
    constant would not stay constant.
    """
    mean = exact.sum(axis=1, keepdims=True) / flat.sum(axis=1, keepdims=True)
    return exact + mean * (weights - flat)


class _Quadrature:
    """Integrates one density on chosen cells, and keeps its extremes."""

    def __init__(self, space: NodalSpace, density: Integrand, name: str) -> None:
        self.space, self.density, self.name = space, density, name
        self.lowest, self.highest, self.place = 0.0, 0.0, ""
        self.tops = np.zeros(len(space.cell_nodes))  # the most that each cell's last rule saw
        self._lattice = reference.lagrange(space.cells.cell, PROBE_DEGREE[space.cells.dimension])
        nodes = np.asarray(self._lattice.points)
        # Out to the cell's sides, where an edge can clip it without reaching a Gauss point.
        self._probes = nodes + 1e-7 * (nodes.mean(axis=0) - nodes)

    def rule(self, parts: int) -> tuple[Floats, Floats]:
        cells = self.space.cells
        return reference.composite_rule(cells.cell, 2 * self.space.degree + cells.order + 1, parts)

    def __call__(self, cells: Integers, parts: int, fitted: bool = False) -> tuple[Floats, Floats]:
        """The cells' loads, and a 1 where their probes hold values that the rule did not see.

        With `fitted`, the second is the mass by which a polynomial misses all those values.
        """
        space = self.space
        points, weights = self.rule(parts)
        weighted_basis = weights[:, None] * reference.basis(space.element, points)
        probed = np.vstack([points, self._probes])
        sample = self.density.at(probed)
        loads, missed = np.empty((len(cells), space.element.dim)), np.empty(len(cells))
        # A batch fits the cache, unless it has too few cells to pay for tabulating their map.
        size = max(2**15 // len(probed), min(2**20 // len(probed), 64), 1)
        ones = np.ones(space.element.dim)
        if fitted:
            table = reference.basis(self._lattice, probed)
            misfit = np.linalg.svd(table)[0][:, table.shape[1] :] / len(probed) ** 0.5
        with fail_together(space.comm):
            for start in range(0, len(cells), size):
                batch = slice(start, start + size)
                values = self._accepted(sample(cells[batch]), cells[batch], probed)
                inner, outer = np.split(values, [len(points)], axis=1)
                loads[batch] = self._loads(cells[batch], inner, points, weighted_basis)
                self.tops[cells[batch]] = high = inner.max(axis=1)
                if fitted:
                    misses, volumes = values @ misfit, space.corner_weights[cells[batch]] @ ones
                    missed[batch] = np.sqrt(np.einsum("cm,cm->c", misses, misses)) * volumes
                    continue
                low = inner.min(axis=1)
                excess = np.maximum(outer.max(axis=1) - high, low - outer.min(axis=1))
                missed[batch] = excess > 4 * (high - low) + 1e-6 * high
        return loads, missed

    def _loads(self, cells: Integers, values: Floats, points: Floats, basis: Floats) -> Floats:
        """The cells' loads, from the `values` at the `points` and the weighted `basis`."""
        space = self.space
        if space.cells.is_affine and space.degree == 1:
            return (values @ basis) * (space.corner_weights[cells] / basis.sum(axis=0))
        jacobian_det = np.abs(space.cells.jacobian_det(points, cells))
        exact, flat = (values * jacobian_det) @ basis, jacobian_det @ basis
        return match_nodal_weights(exact, flat, space.corner_weights[cells])

    def _accepted(self, values: Floats, cells: Integers, points: Floats) -> Floats:
        def place(flat: np.intp) -> str:
            cell, point = np.divmod(flat, len(points))
            return point_text(self.space.cells.positions(points[[point]], cells[[cell]])[0, 0])

        lowest, highest = float(values.min()), float(values.max())
        if not np.isfinite(lowest + highest):
            worst = np.isfinite(values).argmin()
            value = str(values.flat[worst]).replace("nan", "NaN")
            raise InputError(f"{self.name} is not finite: it is {value} at {place(worst)}")
        self.highest = max(self.highest, highest)
        if self.density.checked or lowest >= 0:
            return values
        if lowest < self.lowest:
            self.lowest, self.place = lowest, place(values.argmin())
        return np.maximum(values, 0.0)

    def check_signs(self) -> None:
        comm = self.space.comm
        lowest, place = min(comm.allgather((self.lowest, self.place)))
        refuse_negative(self.name, lowest, comm.allreduce(self.highest, MPI.MAX), place)


def _non_negative(loads: Floats) -> Floats:
    """Remove negative loads, keeping each cell's mass.

    Bases of degree 2 and more change sign, so a rough density can give such loads. To keep the
    cell's centre of mass too does not make the cost more accurate.
    """
    clipped = np.maximum(loads, 0.0)
    kept, mass = clipped.sum(axis=1), np.maximum(loads.sum(axis=1), 0.0)
    return np.asarray(clipped * np.divide(mass, kept, where=kept > 0, out=0 * kept)[:, None])


class Integrals(NamedTuple):
    """∫ μ ψ over each owned cell, shape (cells, nodes of a cell), and what is doubtful about them.

    Attributes:
        corners: The integrals; none is negative.
        change: What the last level of the quadrature changed, scaled to the error that it leaves.
        clipped: What removing negative integrals changed.
        missed: The cells in which the first rule missed much.
        has_edges: Whether the quadrature met something like a jump on this rank.
        atoms: For point masses, how many equal ones each cell's are worth: (Σ w)² / Σ w².
    """

    corners: Floats
    change: Floats
    clipped: Floats
    missed: Integers
    has_edges: bool
    atoms: Floats | None = None


def exact_integrals(loads: Floats) -> Integrals:
    """The `Integrals` of loads that are known without quadrature, as those of pixels are."""
    kept = _non_negative(loads)
    return Integrals(kept, 0 * loads, kept - loads, np.zeros(0, np.int64), True)


def integrate(
    space: NodalSpace, density: Integrand, name: str, clip: bool, thorough: bool = False
) -> Integrals:
    """Integrate a density against the basis, on ever more sub-cells until it settles. Collective.

    Args:
        space: The nodal space.
        density: The density.
        name: What messages call the input.
        clip: Whether negative values become zero, in place of being refused.
        thorough: Whether every cell gets two levels at least, on a large mesh too.

    Raises:
        Unresolved: If the last level still changed the mass by much.
    """
    comm, quadrature = space.comm, _Quadrature(space, density, name)
    cells, cell_count = np.arange(len(space.cell_nodes)), comm.allreduce(len(space.cell_nodes))
    accuracy = SETTLED[space.degree > 1]  # of the coarser level; the finer is kept
    fitted = space.degree == 1 and cell_count > MANY and not thorough
    loads, misses = quadrature(cells, density.least_parts, fitted)
    coarse, errors = loads.sum(axis=1), np.zeros_like(loads)
    finest, unsettled_by = np.full(len(cells), density.least_parts), np.zeros(len(cells))

    def settle(cells: Integers, first: int, largest_rule: int) -> None:
        """Double the parts of these cells, from the `first`, until their loads stay."""
        parts, doubt, most_points = first, np.zeros(len(cells)), MOST_POINTS
        while pending := comm.allreduce(len(cells)):
            if not clip:
                quadrature.check_signs()
            size = len(quadrature.rule(parts)[1]) * 2**space.cells.dimension
            if parts == first:
                most_points = max(most_points, size * pending)
            elif size > largest_rule or size * pending > most_points:
                break
            parts *= 2
            finer, missed = quadrature(cells, parts)
            change = finer - loads[cells]
            loads[cells], finest[cells] = finer, parts
            mean_mass = float(total(comm, loads.sum())) / cell_count
            # A change that falls faster than the rule's order allows is a coincidence.
            doubt = np.maximum(np.abs(change).sum(axis=1), doubt / 2 ** (2 * space.degree + 4))
            unsettled = (doubt > accuracy * mean_mass) | (missed > 0)
            errors[cells] = change * np.where(unsettled, 1.0, 0.25**space.degree)[:, None]
            unsettled_by[cells] = change.sum(axis=1) * unsettled
            cells, doubt = cells[unsettled], doubt[unsettled]

    if fitted:
        cells = cells[misses > 10 * accuracy * float(total(comm, coarse.sum())) / cell_count]
    settle(cells, density.least_parts, density.most_points)
    hidden = 0.0
    if density.peaks is not None and len((peaks := density.peaks()).points):
        sites = PeakSites(peaks, space, len(quadrature.rule(1)[1]))
        peaked, parts = sites.cells_to_refine(finest, MOST_POINTS)
        loads[peaked] = quadrature(peaked, parts)[0]
        settle(peaked, parts, PEAK_RULE)
        hidden = sites.hidden_mass(finest, quadrature.tops)
    if not clip:
        quadrature.check_signs()
    sums = np.array([loads.sum(), unsettled_by.sum(), unsettled_by @ unsettled_by])
    mass, drift, scatter = total(comm, sums)
    _report_doubt(name, max(abs(drift), scatter**0.5, hidden), mass)
    missed = np.abs(loads.sum(axis=1) - coarse) > 1e-2 * (coarse + mass / cell_count)
    kept = _non_negative(loads)
    has_edges = bool(np.abs(errors).max(initial=0.0) > 1e-5 * mass / cell_count)
    return Integrals(kept, errors, kept - loads, np.flatnonzero(missed), has_edges)


def _report_doubt(name: str, doubt: float, mass: float) -> None:
    """Speak up if the last level still moved the mass."""
    if not np.isfinite(mass + doubt):
        raise InputError(f"{name} is too large: its mass overflows")
    if doubt > DOUBTFUL * mass:
        message = (
            f"{name} is singular or varies too fast for this mesh: its mass is uncertain by "
            f"{doubt / max(mass, doubt):.1%}; use a finer mesh"
        )
        if doubt > HOPELESS * mass:
            raise Unresolved(message)
        warn(message)
