import numpy as np
import pytest

from feuot.mesh import grids


def test_a_graded_line_is_as_fine_as_asked_and_changes_gradually():
    lines = grids.regrade(np.linspace(0, 1, 11), np.where(np.arange(10) == 4, 25.0, 1.0))
    widths = np.diff(lines)
    assert widths[(lines[:-1] > 0.4) & (lines[1:] < 0.5)] == pytest.approx(0.004, rel=0.05)
    assert np.abs(np.diff(np.log(widths))).max() < np.log(2)
