"""Wall time by phase."""

from collections import defaultdict
from time import perf_counter


class Stopwatch:
    """Charges the time since the last lap to a named phase."""

    def __init__(self) -> None:
        self.seconds: defaultdict[str, float] = defaultdict(float)
        self._last = perf_counter()

    def lap(self, phase: str) -> None:
        """End an interval that was spent on `phase`."""
        now = perf_counter()
        self.seconds[phase] += now - self._last
        self._last = now
