"""The result of `feuot.pairwise`: a masked array that keeps its errors beside its entries."""

from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np

from feuot.runtime.arrays import Floats


def _with_errors(name: str) -> Callable[..., Any]:
    """The masked array's method of this name, which also applies to `cost_error`."""

    def method(self: "DistanceMatrix", *arguments: Any, **options: Any) -> Any:
        result = getattr(np.ma.MaskedArray, name)(self, *arguments, **options)
        if isinstance(result, DistanceMatrix) and "cost_error" in vars(self):
            result.cost_error = getattr(self.cost_error, name)(*arguments, **options)
        return result

    return method


class DistanceMatrix(np.ma.MaskedArray):
    """Distances, masked where they did not converge.

    Attributes:
        cost_error: The relative error of each entry's cost. It follows the entries through copies,
            pickles, indexing and rearranging. The results of arithmetic have none.
    """

    cost_error: Floats

    @classmethod
    def of(cls, count: int, results: Mapping[tuple[int, int], Mapping[str, Any]]) -> Self:
        """The symmetric matrix of `count` densities, from the summary of each pair."""
        distances, errors, failed = np.zeros((3, count, count))
        for pair, summary in results.items():
            for entry in (pair, pair[::-1]):
                distances[entry], errors[entry] = summary["distance"], summary["cost_error"]
                failed[entry] = not summary["converged"]
        matrix = cls(distances, failed > 0, fill_value=np.nan)
        matrix.cost_error = errors
        return matrix

    def __getstate__(self) -> Any:
        return super().__getstate__(), vars(self).get("cost_error")

    def __setstate__(self, state: Any) -> None:
        super().__setstate__(state[0])
        if state[1] is not None:
            self.cost_error = state[1]


_REARRANGING = "copy diagonal flatten ravel reshape squeeze swapaxes take transpose"
for _name in ("__getitem__", "__copy__", "__deepcopy__", *_REARRANGING.split()):
    setattr(DistanceMatrix, _name, _with_errors(_name))
