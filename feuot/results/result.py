"""What `Solution`, `Barycenter` and `MongeMap` share: copying, pickling and saving."""

import os
from copy import deepcopy
from pathlib import Path
from typing import Any, Self

from dolfinx.mesh import Mesh

from feuot.fem.discrete_solution import DiscreteSolution
from feuot.io import folders, paraview
from feuot.io.field_evaluator import Counts, Field, FieldEvaluator, Space
from feuot.io.metric_gradient import metric_gradient
from feuot.plotting.figure_options import FigureOptions
from feuot.results.keeping import KeptSolution
from feuot.runtime.threads import exclusive


class Result:
    """Public attributes are plain values. All else follows from `_kept`, and copies share it."""

    _kept: KeptSolution

    @property
    def _discrete(self) -> DiscreteSolution:
        solution: DiscreteSolution = self._kept.traced().solution
        return solution

    def _public(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = memo[id(self)] = self.__copy__()
        vars(twin).update(deepcopy(self._public(), memo))
        return twin

    def __getstate__(self) -> tuple[dict[str, Any], bytes]:
        return self._public(), self._kept.as_bytes()

    def __setstate__(self, state: tuple[dict[str, Any], bytes]) -> None:
        vars(self).update(state[0], _kept=KeptSolution.from_bytes(state[1]))

    def _figure_options(self, file: Any, times: Any, view: Any, dpi: float | None) -> FigureOptions:
        """The arguments of `plot`, checked. Collective."""
        options, solution = FigureOptions.checked(file, times, view, dpi), self._kept.solution
        if options.file is not None:
            folders.claim_file(options.file, solution.space.comm, solution.input_files)
        return options


class SolvedResult(Result):
    """What `Solution` and `Barycenter` share."""

    @property
    def mesh(self) -> Mesh:
        """The DOLFINx mesh that the Functions live on. Collective if 128 newer results are kept."""
        return self._kept.attached().solution.space.mesh

    @exclusive
    def gradient(self, *, shape: Counts = None, V: Space = None) -> tuple[Field, ...]:
        """The derivatives of `cost` in each of the given densities. Collective.

        For a `Solution` they are −p Φ(0) and p Φ(1); for a `Barycenter`, λ_k p Φ_k(1). Any scaling
        of the masses is taken into account. Where a density is zero, the derivative is that of
        adding mass if the problem has `Solution.bounds`; for all others it is a subgradient there.

        Args:
            shape: The numbers of pixels along the axes, for the derivatives in the pixels' values.
            V: A scalar function space, for the L2 projections of the derivatives onto it.

        Returns:
            One for each density: the L2 derivative as a Function on `mesh` or in `V`, or an array
            of the given `shape`.
        """
        return FieldEvaluator(self._discrete, None, shape, V).gradient()

    @exclusive
    def metric_gradient(self, *, shape: Counts = None, V: Space = None) -> Field:
        """The derivative of `cost` in a metric that is a number at each point. Collective.

        It is (p/2) ∫ μ (v·A v)^(p/2) dt / A, so it shows where the way is paid for. Without a
        metric it is the derivative at A = 1.

        Args:
            shape: The numbers of pixels along the axes, for the derivatives in the pixels' values.
            V: A scalar function space, for the L2 projection of the derivative onto it.

        Returns:
            The L2 derivative as a discontinuous Function on `mesh` or as one in `V`, or an array
            of the given `shape`.

        Raises:
            InputError: If the metric is a matrix.

        Example:
            The cost is proportional to a constant metric.

            >>> s = feuot.solve("interval", "x", "1 - x", alpha=0, metric=4)
            >>> round(float(4 * s.metric_gradient(shape=1)[0] / s.cost), 2)
            1.0
        """
        return metric_gradient(FieldEvaluator(self._discrete, None, shape, V))

    @exclusive
    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write `result.h5`, `summary.json` and a ParaView series, for `feuot.load`. Collective.

        Args:
            folder: Where to write; it is made if need be.
            overwrite: Replace a result that the folder holds. Files that feuot did not write are
                never replaced.

        Raises:
            InputError: On every rank, if a file is in the way or cannot be written.
        """
        path, geodesic, kept = Path(folder), self._kept.traced(), self._kept
        comm, inputs = kept.solution.space.comm, kept.solution.input_files
        own = path.resolve() == kept.home
        folders.claim_result(path, comm, paraview.FILES, inputs, overwrite=overwrite or own)
        folders.require_room(path, kept.solution.problem, frames=True)
        geodesic.check()
        folders.store(path, kept.solution, geodesic.numbers())
        if not own:
            folders.remove(path, comm, [folders.CHECKPOINT])
        paraview.write(path, geodesic)
        kept.home = None
