"""Warnings of a number that was likely not meant: one in another unit, or one that asks for much work."""

from .errors import warn

_PATIENCE = 100.0  # s


def check_size(name: str, value: float | None, most: float, unit: str, likely: str) -> None:
    """Warn if `value`, which is in `unit`, is larger than it can well be."""
    if value is not None and value > most:
        warn(f"{name} is {value:g} {unit}; did you give it in {likely}?")


def check_work(seconds: float, what: str, advice: str) -> None:
    """Warn if a rough estimate of the time, for a core of today, comes to minutes."""
    if seconds > _PATIENCE:
        warn(f"{what} will take minutes, perhaps {seconds / 60:.0f}; {advice}")
