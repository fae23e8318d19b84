"""The errors that lpdesign raises on purpose."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager


class LpDesignError(Exception):
    """Base of every error raised on purpose."""

    exit_status = 2


class InputError(LpDesignError, ValueError):
    """A model, formula or data file that cannot be used as it stands."""


class UndefinedError(InputError):
    """A term has no value for some contract, such as the logarithm of a negative wealth."""


class UnsupportedError(InputError):
    """A well-formed model that no method here can solve soundly."""


class InfeasibleError(LpDesignError):
    """No contract meets all the constraints. `conflict` holds the texts of a smallest set that clash."""

    exit_status = 3

    def __init__(
        self,
        message: str = "No contract meets the constraints.",
        conflict: Sequence[str] = (),
        breach: float = float("inf"),
    ) -> None:
        super().__init__(message)
        self.conflict = tuple(conflict)
        self.breach = breach  # how near any contract comes, relative to the constraints' sizes, where that is known


class UnboundedError(LpDesignError):
    """The objective can be improved without limit."""

    exit_status = 3


class SolverError(LpDesignError):
    """No contract was found that passes the checks, though none was shown to be impossible."""

    exit_status = 4


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put a file or key in front of the message of any error raised inside."""
    try:
        yield
    except LpDesignError as error:
        error.args = (f"{place}: {error}",)
        raise
