"""Timing, and printing tables in the form that the docs use."""

from collections.abc import Callable
from time import perf_counter


def fastest[T](task: Callable[[], T], repeats: int = 3) -> tuple[float, T]:
    """The least wall time of some runs, and the result. Only the first can meet a cold cache."""
    times = []
    for _ in range(repeats):
        start = perf_counter()
        result = task()
        times.append(perf_counter() - start)
    return min(times), result


def header(*names: str) -> None:
    """Begin a Markdown table."""
    print("| " + " | ".join(names) + " |\n|" + "---|" * len(names))


def row(*cells: object) -> None:
    """One line of it."""

    def text(cell: object) -> str:
        if isinstance(cell, float):
            return f"{cell:.3g}" if cell >= 0.01 else f"{cell:.1e}".replace("e-0", "e-")
        return f"{cell:,}" if isinstance(cell, int) else str(cell)

    print("| " + " | ".join(map(text, cells)) + " |", flush=True)
