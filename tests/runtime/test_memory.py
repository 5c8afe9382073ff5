"""The guards against solves that cannot fit."""

import resource

import psutil
import pytest

import feuot


def test_beyond_32_bits():
    with pytest.raises(feuot.InputError, match="32-bit"):
        feuot.solve("disk", 1, "1 + x^2", h=2e-4, steps=64)


def test_the_guard_counts_what_is_in_use():
    """The solve would fit into the limit, but not into what is left of it."""
    before, used = resource.getrlimit(resource.RLIMIT_AS), psutil.Process().memory_info().vms
    resource.setrlimit(resource.RLIMIT_AS, (used + 250_000_000, before[1]))
    try:
        with pytest.raises(feuot.InputError, match="needs an estimated"):
            feuot.solve("disk", 1, "1 + x^2", h=0.012, steps=32)
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)
