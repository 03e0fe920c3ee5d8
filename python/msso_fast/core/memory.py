"""Refusal of work that cannot fit in memory."""

from .errors import InputError
from .host import free_memory

_ALWAYS_FITS = 1 << 26


def require(size: float, what: str, advice: str = "") -> None:
    """Raise `InputError` if `size` bytes cannot be had."""
    if size > _ALWAYS_FITS and size > (available := free_memory()):
        raise InputError(
            f"{what} would need {size / 1e9:.3g} GB of memory, but there is {available / 1e9:.3g} GB"
            + (f"; {advice}" if advice else "")
        )
