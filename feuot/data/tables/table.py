"""The one form that every list of values and every table of points takes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from feuot.errors import InputError
from feuot.runtime.arrays import Floats, Integers


@dataclass(frozen=True)
class Table:
    """All cells of a table. One that is no number is refused only if its column is used.

    Attributes:
        name: What messages call the input.
        values: Shape (rows, columns); NaN where a cell is missing or is no number.
        names: The columns' names, if they have any.
        request: The name of the column that the user asked for.
        lines: In a text file, the line of each row.
        faults: For each column with a cell that cannot be read: the first such row, and why.
        text: The columns that hold nothing like a number, such as names and dates.
        masked: Whether the format marks missing values on purpose, so that they hold no mass.
        left_out: What was passed over because it cannot bear on the result.
        doubts: What was passed over and might bear on it. A warning or a refusal names each.
        order_of: "nodes" or "cells", if the format says whose order its rows follow.
    """

    name: str
    values: Floats
    names: tuple[str, ...] = ()
    request: str | None = None
    lines: Integers | None = None
    faults: Mapping[int, tuple[int, str]] = field(default_factory=dict)
    text: frozenset[int] = frozenset()
    masked: bool = False
    left_out: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    order_of: str = "either"

    @classmethod
    def of_array(cls, name: str, array: NDArray[Any], **attributes: Any) -> Self:
        """The table of an array with one or two axes; a mask marks missing values."""
        if array.dtype.kind not in "buif" or array.size == 0:
            raise InputError(f"{name} must hold real numbers, not {array.shape} of {array.dtype}")
        values = np.ma.filled(array.astype(np.float64), np.nan).reshape(len(array), -1)
        return cls(name, np.asarray(values), **{"masked": np.ma.is_masked(array), **attributes})

    @property
    def numeric(self) -> list[int]:
        """The columns that are not text."""
        return [column for column in range(self.values.shape[1]) if column not in self.text]

    def title(self, column: int) -> str:
        """A column's name, or else its number from 1."""
        return self.names[column] if self.names and self.names[column] else str(column + 1)

    def titles(self, columns: Sequence[int]) -> str:
        """Several columns, as messages list them."""
        return ", ".join(map(self.title, columns))

    def row_text(self, row: int) -> str:
        """The line of a row in its file, or else its index."""
        return f"row {row}" if self.lines is None else f"line {self.lines[row]}"

    def refuse_faults(self, columns: Sequence[int]) -> None:
        """Refuse the first cell in these columns that cannot be read."""
        if found := [(*self.faults[c], c) for c in columns if c in self.faults]:
            row, cause, column = min(found, key=lambda fault: (fault[0], fault[2]))
            place = f"{self.row_text(row)}: {cause}"
            raise InputError(f"{self.name}, {place} (column {self.title(column)})")

    def complete(self, columns: Sequence[int]) -> Floats:
        """Some columns, of which every cell must be a finite number."""
        self.refuse_faults(columns)
        values = self.values[:, list(columns)]
        if len(bad := np.argwhere(~np.isfinite(values))):
            row, column = bad[0]
            cause = "missing" if np.isnan(values[row, column]) else "infinite"
            place = f"{self.name}, {self.row_text(row)}"
            raise InputError(f"{place}: a value is {cause} (column {self.title(columns[column])})")
        return values

    def refusal(self, message: str) -> InputError:
        """An error that also names what was passed over, since that may be its cause."""
        return InputError("; ".join([message, *(d for d in self.doubts if d not in message)]))
