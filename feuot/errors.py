"""What feuot raises and warns of."""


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
