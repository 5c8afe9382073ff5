"""The exceptions and warnings that feuot gives, and how it reports those of other libraries."""

import os
from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """The input, or the environment, cannot be used. Raised on every rank."""


class SolverError(RuntimeError):
    """A linear solve failed or the iteration diverged. Raised on every rank."""


class FeuotWarning(UserWarning):
    """Something to know before a result is used."""


class ConvergenceWarning(FeuotWarning):
    """The numbers of a result do not meet the tolerance."""


def first_line(error: BaseException) -> str:
    """A foreign exception in a form that fits a one-line message."""
    lines = str(error).strip().splitlines()
    return lines[0][:200] if lines else type(error).__name__


@contextmanager
def refusing(action: str) -> Iterator[None]:
    """Turn what a foreign library raises in the block into InputError: "cannot `action`: ..."."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        number = getattr(error, "errno", None)
        cause = os.strerror(number) if number else first_line(error)
        raise InputError(f"cannot {action}: {cause}") from error
