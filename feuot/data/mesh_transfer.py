"""A density that is tied to one mesh, as a function that any mesh of its domain can take.

It is sampled in each cell. The samples stay on their ranks, and others read what they need.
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
from feuot.fem.loads import Integrand
from feuot.fem.space import NodalSpace
from feuot.mesh.cell_maps import cell_shapes
from feuot.mesh.remote_cells import RemoteCells
from feuot.mesh.subdivision import domain_of
from feuot.runtime.arrays import Floats, Integers

POINTS = {1: 12, 2: 7, 3: 5}
"""Along each axis of a cell. A Function of a lower degree is reproduced exactly."""


@dataclass(frozen=True)
class TransferredDensity:
    """The samples in all ranks' cells, and how far beyond those they may serve."""

    space: NodalSpace
    samples: RemoteCells[tuple[Floats, Integers, Floats]]
    reach: float = math.inf

    def __call__(self, points: Floats) -> Floats:
        """The density at points of shape (3, n), as DOLFINx gives them."""
        values, distance = self.samples.evaluate(
            points.T, lambda part, cells, xi: SampledData(self.space, *part)(cells, xi), 1
        )
        if distance.max(initial=0.0) > self.reach:
            raise InputError("it lives on another mesh, whose domain does not cover this one")
        return np.maximum(values[:, 0], 0.0)


def make_transferable(
    reader: DensityReader, spec: DensitySpec | Integrand, missed: Integers
) -> TransferredDensity:
    """Sample a density on the reader's mesh, so that it can be evaluated anywhere. Collective.

    Args:
        reader: Reads densities on the mesh that this one is tied to.
        spec: The density.
        missed: The cells in which the quadrature met features between its points.
    """
    space = reader.space
    integrand = spec if isinstance(spec, Integrand) else reader.integrand(spec, "a density")
    own = sample_cells(space, integrand, missed, POINTS[space.cells.dimension])
    samples = own.smooth, own.rough, own.fine
    return TransferredDensity(space, RemoteCells(space.comm, cell_shapes(space.cells), samples))


_degree_of_result: WeakKeyDictionary[Mesh, int] = WeakKeyDictionary()


def allow_transfer(space: NodalSpace) -> None:
    """Let Functions on a result's mesh, which the caller may not have chosen, serve on others."""
    _degree_of_result[space.mesh] = space.degree


def transfer_if_foreign(spec: DensitySpec, mesh: object, clip: bool) -> DensitySpec:
    """The density, made transferable if it lives on another result's mesh. Collective."""
    own = (
        spec.function_space.mesh if isinstance(spec, fem.Function) and not spec.ufl_shape else None
    )
    if own is None or own is mesh or own not in _degree_of_result:
        return spec
    space = NodalSpace(own, _degree_of_result[own])
    reader = DensityReader(domain_of(own), space, clip=clip)
    density = make_transferable(reader, spec, np.zeros(0, np.int64))
    return replace(density, reach=space.cell_size)
