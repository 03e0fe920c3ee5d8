"""Warnings of a number that was likely meant in another unit."""

from .errors import warn


def check_size(name: str, value: float | None, most: float, unit: str, likely: str) -> None:
    """Warn if `value`, which is in `unit`, is larger than it can well be."""
    if value is not None and value > most:
        warn(f"{name} is {value:g} {unit}; did you give it in {likely}?")
