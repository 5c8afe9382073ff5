"""Numbers with no more digits than their error supports."""

import pytest

from feuot.runtime.digits import with_error


@pytest.mark.parametrize(
    ("value", "relative", "text"),
    [
        (0.54508123, 1e-3, "0.5451 ± 0.0006"),
        (0.54508123, 2.2e-3, "0.5451 ± 0.0012"),
        (12345.678, 0.03, "1.23e4 ± 0.04e4"),
        (1.2345e-9, 0.5, "1.2e-9 ± 0.7e-9"),
        (0.0, 0.0, "0"),
    ],
)
def test_digits(value, relative, text):
    assert with_error(value, relative) == text
