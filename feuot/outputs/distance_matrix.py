"""The result of `feuot.pairwise`: a masked array that keeps its errors beside its entries."""

from collections.abc import Callable
from typing import Any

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

    __getitem__ = _with_errors("__getitem__")
    __copy__ = _with_errors("__copy__")
    __deepcopy__ = _with_errors("__deepcopy__")
    copy = _with_errors("copy")
    diagonal = _with_errors("diagonal")
    flatten = _with_errors("flatten")
    ravel = _with_errors("ravel")
    reshape = _with_errors("reshape")
    squeeze = _with_errors("squeeze")
    swapaxes = _with_errors("swapaxes")
    take = _with_errors("take")
    transpose = _with_errors("transpose")

    def __getstate__(self) -> Any:
        return super().__getstate__(), vars(self).get("cost_error")

    def __setstate__(self, state: Any) -> None:
        super().__setstate__(state[0])
        if state[1] is not None:
            self.cost_error = state[1]
