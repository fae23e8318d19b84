"""The errors that lpdesign raises on purpose."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager


class ExitStatus:
    """How a command ends."""

    DONE = 0
    NOT_CONFIRMED = 1
    BAD_INPUT = 2
    NO_OPTIMUM = 3
    NO_ANSWER = 4
    INTERRUPTED = 130


class LpDesignError(Exception):
    """Base of every error raised on purpose, so that `except lp.LpDesignError` catches them all."""

    exit_status = ExitStatus.BAD_INPUT


class InputError(LpDesignError, ValueError):
    """A model, formula or data file that cannot be used as it stands, such as `lp.exponential(mean=-1)`."""


class UndefinedError(InputError):
    """A term has no value for some contract, such as the logarithm of a negative wealth."""


class UnsupportedError(InputError):
    """A well-formed model that no method here can solve soundly."""


class InfeasibleError(LpDesignError):
    """No contract meets all the constraints.

    `conflict` holds the texts of a smallest set that clash, such as ("mean(cover) <= 1", "retained <= 2").
    """

    exit_status = ExitStatus.NO_OPTIMUM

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
    """The objective can be improved without limit, as `maximize="mean(cover)"` can on a loss with no mean."""

    exit_status = ExitStatus.NO_OPTIMUM


class SolverError(LpDesignError):
    """No contract was found that passes the checks, though none was shown to be impossible.

    For example, a `time_limit` may end the search before it has any contract that meets the constraints.
    """

    exit_status = ExitStatus.NO_ANSWER


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put a file or key in front of the message of any error raised inside."""
    try:
        yield
    except LpDesignError as error:
        error.args = (f"{place}: {error}",)
        raise
