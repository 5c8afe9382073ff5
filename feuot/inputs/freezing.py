"""A density that is tied to one mesh, as a function that any mesh of its domain can take."""

from dataclasses import dataclass, replace

import numpy as np

from feuot.geometry.distribution import cell_keys
from feuot.geometry.locator import Locator
from feuot.inputs.densities import DensityReader, DensitySpec
from feuot.inputs.sharp_data import SampledData, sample_cells
from feuot.runtime.arrays import Floats, Integers
from feuot.runtime.ranks import joined

POINTS = {1: 12, 2: 7, 3: 5}
"""Along each axis of a cell. A Function of a lower degree is reproduced exactly."""


@dataclass(frozen=True)
class Frozen:
    """Samples on the whole mesh, which every rank holds."""

    locate: Locator
    data: SampledData

    def __call__(self, points: Floats) -> Floats:
        """At DOLFINx's (3, n) points."""
        return np.maximum(self.data(*self.locate(points.T)[:2]), 0.0)


def freeze(reader: DensityReader, spec: DensitySpec, missed: Integers) -> Frozen:
    """`missed` is that of the density's `Integrals`. Collective."""
    space = reader.space
    own = sample_cells(
        space, reader.integrand(spec, "a density"), missed, POINTS[space.cells.dimension]
    )
    comm, keys = space.comm, cell_keys(space.mesh)
    all_keys, rough_keys = joined(comm, keys), joined(comm, keys[own.rough])
    whole = replace(
        own,
        smooth=joined(comm, own.smooth)[np.argsort(all_keys)],
        rough=np.searchsorted(np.sort(all_keys), np.sort(rough_keys)),
        fine=joined(comm, own.fine)[np.argsort(rough_keys)],
    )
    return Frozen(space.whole.locate, whole)
