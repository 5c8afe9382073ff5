"""Turning a request into one whose mesh and densities do not depend on each other."""

from collections.abc import Iterable, Sized
from dataclasses import replace

from feuot.errors import InputError
from feuot.inputs import freezing, meshes
from feuot.inputs.densities import DensitySpec
from feuot.inputs.rasters.grid_mesh import GRID, box_of
from feuot.pipeline.request import Request


def prepared(request: Request) -> Request:
    """With the box that the mesh "grid" stands for, and results' fields set free. Collective."""
    mesh, comm = request.mesh, meshes.comm_of(request.mesh, request.comm)
    densities = tuple(
        freezing.set_free(each, mesh, request.settings.clip_negative) for each in request.densities
    )
    if isinstance(mesh, str) and mesh == GRID:
        mesh, densities = box_of(densities, request.settings.invert, comm)
    return replace(request, mesh=mesh, densities=densities)


def listed(densities: object) -> tuple[DensitySpec, ...]:
    """A caller's many densities."""
    if isinstance(densities, str) or not isinstance(densities, Iterable):
        raise InputError("densities must be a list of densities")
    return tuple(densities)


def weights_for(count: int, weights: object) -> object:
    """Those of a barycenter of so many densities; equal unless given."""
    if count < 2:
        raise InputError(f"a barycenter needs at least 2 densities, not {count}")
    if weights is None:
        return [1.0] * count
    if isinstance(weights, Sized) and not isinstance(weights, str) and len(weights) != count:
        raise InputError(f"there are {count} densities and {len(weights)} weights")
    return weights
