"""A solution against the continuity equation in UFL."""

import pytest

from tests.parallel import continuity
from tests.support import finish, launch, printed


@pytest.mark.parametrize("ranks", [1, 2])
def test_the_continuity_form_vanishes(ranks):
    sizes = (
        continuity.sizes()
        if ranks == 1
        else printed(finish(launch(["-m", continuity.__name__], 2)))
    )
    assert len(sizes) == 3
    for own, with_foreign_source in sizes:
        assert own < continuity.TOL**0.75
        assert with_foreign_source > 1e-2
