"""The errors and warnings that the library raises."""

import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Self, TypeAlias

from .arguments import flag_of

_PACKAGE = str(Path(__file__).parents[1])

# Hears a warning, and returns the text to pass on, if any.
Listener: TypeAlias = Callable[[str, type[Warning]], str | None]
_LISTENERS: ContextVar[tuple[Listener, ...]] = ContextVar("listeners", default=())


class InputError(ValueError):
    """An argument or a file cannot be used. The message names it, and says what would be right.

    Attributes:
        argument: Its name, where one number or choice is at fault. Otherwise None.
    """

    argument: str | None = None

    @classmethod
    def about(cls, argument: str, complaint: str) -> Self:
        """In a command, the message names the argument's flag."""
        error = cls(f"{flag_of(argument) or argument} {complaint}")
        error.argument = argument if argument.isidentifier() else None
        return error


class MissingExtraError(ImportError):
    """An optional dependency is not installed. The message names the extra that brings it."""


class ConvergenceWarning(UserWarning):
    """A solver stopped before it reached its tolerance."""


class AssumptionWarning(UserWarning):
    """A result rests on something that its input does not settle. A command prints it among its assumptions."""


class CautionWarning(UserWarning):
    """A pulse is right as designed, but something on a real scanner may ruin it. A command's report shows it."""


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Let it hear the warnings of the work inside. Unlike Python's filters, this is safe on several threads."""
    token = _LISTENERS.set((listener, *_LISTENERS.get()))
    try:
        yield
    finally:
        _LISTENERS.reset(token)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning that points at the caller's own line, unless a listener keeps it."""
    for listener in _LISTENERS.get():
        if (passed_on := listener(message, category)) is None:
            return
        message = passed_on
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith((_PACKAGE, "<string>")):  # or a dataclass's code
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def warn_unconverged(message: str) -> None:
    warn(message, ConvergenceWarning)
