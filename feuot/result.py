"""What `Solution`, `Barycenter` and `MongeMap` share: copying, pickling and saving."""

import os
from collections.abc import Callable
from copy import deepcopy
from pathlib import Path
from typing import Any, Self

from feuot.discretization.discrete_solution import DiscreteSolution
from feuot.outputs import folders, paraview
from feuot.outputs.sheets import Sheet
from feuot.pipeline.keeping import KeptSolution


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

    def _sheet(self, file: Any, times: Any, view: Any, dpi: float | None) -> Sheet:
        """The arguments of `plot`, checked. Collective."""
        sheet, solution = Sheet.checked(file, times, view, dpi), self._kept.solution
        if sheet.file is not None:
            folders.claim_file(sheet.file, solution.space.comm, solution.input_files)
        return sheet

    def _save(
        self,
        folder: str | os.PathLike[str],
        overwrite: bool,
        trace: Callable[[], dict[str, object]],
    ) -> None:
        """Write a result folder; `trace` gives the summary's numbers of the path. Collective."""
        path, found, kept = Path(folder), self._kept.traced(), self._kept
        comm, inputs = kept.solution.space.comm, kept.solution.input_files
        own = path.resolve() == kept.home
        folders.claim_result(path, comm, paraview.FILES, inputs, overwrite=overwrite or own)
        folders.require_room(path, kept.solution.problem, frames=True)
        traced = trace()
        folders.store(path, kept.solution, traced)
        if not own:
            folders.remove(path, comm, [folders.CHECKPOINT])
        paraview.write(path, found)
        kept.home = None
