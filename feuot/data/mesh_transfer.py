"""A density that is tied to one mesh, as a function that any mesh of its domain can take.

It is sampled in each cell, and the samples and the mesh are gathered on every rank.
"""

import math
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from feuot.data.densities import DensityReader, DensitySpec
from feuot.data.sharp_data import SampledData, sample_cells
from feuot.errors import InputError
from feuot.fem.space import NodalSpace
from feuot.mesh.distribution import cell_keys, whole_arrays
from feuot.mesh.locator import Locator
from feuot.mesh.subdivision import domain_of
from feuot.runtime.arrays import Floats, Integers
from feuot.runtime.ranks import joined

POINTS = {1: 12, 2: 7, 3: 5}
"""Along each axis of a cell. A Function of a lower degree is reproduced exactly."""


@dataclass(frozen=True)
class TransferredDensity:
    """Samples on the whole mesh, which every rank holds, and how far beyond it they may serve."""

    locate: Locator
    data: SampledData
    reach: float = math.inf

    def __call__(self, points: Floats) -> Floats:
        """The density at points of shape (3, n), as DOLFINx gives them."""
        cells, xi, distance = self.locate(points.T)
        if distance.max(initial=0.0) > self.reach:
            raise InputError("it lives on another mesh, whose domain does not cover this one")
        return np.maximum(self.data(cells, xi), 0.0)


def make_transferable(
    reader: DensityReader, spec: DensitySpec, missed: Integers
) -> TransferredDensity:
    """Sample a density on the reader's mesh, so that it can be evaluated anywhere. Collective.

    Args:
        reader: Reads densities on the mesh that this one is tied to.
        spec: The density.
        missed: The cells in which the quadrature met features between its points.
    """
    space = reader.space
    integrand = reader.integrand(spec, "a density")
    own = sample_cells(space, integrand, missed, POINTS[space.cells.dimension])
    comm, keys = space.comm, cell_keys(space.mesh)
    all_keys, rough_keys = joined(comm, keys), joined(comm, keys[own.rough])
    smooth = joined(comm, space.cell_order.local_range(own.smooth))
    rough = np.searchsorted(np.sort(all_keys), np.sort(rough_keys))
    whole = SampledData(space, smooth, rough, joined(comm, own.fine)[np.argsort(rough_keys)])
    return TransferredDensity(Locator.of(whole_arrays(space.mesh)), whole)


_degree_of_result: WeakKeyDictionary[Mesh, int] = WeakKeyDictionary()


def allow_transfer(space: NodalSpace) -> None:
    """Let Functions on a result's mesh, which the caller may not have chosen, serve on others."""
    _degree_of_result[space.mesh] = space.degree


def transfer_if_foreign(spec: DensitySpec, mesh: object, clip: bool) -> DensitySpec:
    """The density, made transferable if it lives on another result's mesh. Collective."""
    own = spec.function_space.mesh if isinstance(spec, fem.Function) else None
    if own is None or own is mesh or own not in _degree_of_result:
        return spec
    space = NodalSpace(own, _degree_of_result[own])
    reader = DensityReader(domain_of(own), space, clip=clip)
    density = make_transferable(reader, spec, np.zeros(0, np.int64))
    return replace(density, reach=space.cell_size)
