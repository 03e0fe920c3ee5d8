"""The errors and warnings that the library raises."""

import inspect
import warnings
from pathlib import Path

_PACKAGE = str(Path(__file__).parents[1])


class InputError(ValueError):
    """An argument or a file cannot be used. The message names it, and says what would be right."""


class MissingExtraError(ImportError):
    """An optional dependency is not installed. The message names the extra that brings it."""


class ConvergenceWarning(UserWarning):
    """A solver stopped before it reached its tolerance."""


class AssumptionWarning(UserWarning):
    """A result rests on something that its input does not settle. A command prints it among its assumptions."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning that points at the caller's own line."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith((_PACKAGE, "<string>")):  # or a dataclass's code
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_unconverged(message: str) -> None:
    warn(message, ConvergenceWarning)
