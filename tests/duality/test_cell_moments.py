import numpy as np
import pytest

from feuot.duality.cell_moments import of_pixels


@pytest.mark.parametrize(("shape", "counts"), [((12, 5), (5, 3)), ((2, 7), (6, 7))])
def test_the_moments_of_pixels_are_those_of_their_common_parts(shape, counts):
    pixels = np.random.default_rng(0).random(shape)
    lines = [np.linspace(0, 1, count + 1) for count in counts]
    moments = of_pixels(pixels, [np.linspace(0, 1, count + 1) for count in shape], lines)
    parts = np.kron(pixels, np.ones(counts)).reshape(counts[0], shape[0], counts[1], shape[1])
    x, y = ((np.arange(n) + 0.5) / n for n in shape)
    last_corner = (parts * x[:, None, None] * y).mean(axis=(1, 3))
    np.testing.assert_array_equal(moments.lowest, parts.min(axis=(1, 3)).ravel())
    np.testing.assert_allclose(moments.corners.sum(axis=0), parts.mean(axis=(1, 3)).ravel())
    np.testing.assert_allclose(moments.corners[-1], last_corner.ravel())
