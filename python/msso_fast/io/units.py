"""Quantities as users type them."""

import re

from ..core.errors import InputError

LENGTH = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6}
TIME = {"s": 1.0, "ms": 1e-3, "us": 1e-6}
GRADIENT = {"T/m": 1.0, "mT/m": 1e-3, "G/cm": 1e-2}

_NUMBER = r"(\d+\.?\d*|\.\d+)(e[+-]?\d+)?"


def plain_unit(text: str) -> str:
    return text.replace("µ", "u").replace("μ", "u").replace(" ", "").casefold()


def factor(flag: str, unit: str, units: dict[str, float]) -> float:
    """The size of a unit, in any letter case."""
    for name, size in units.items():
        if plain_unit(name) == plain_unit(unit):
            return size
    raise InputError(f"{flag} has the unit {unit!r}; use {', '.join(units)}")


def quantities(flag: str, text: object, units: dict[str, float], most_bare: float) -> list[float]:
    """SI values of "450mm", "45x30cm" or "0.45,0.3". A number without a unit is SI, and at most `most_bare`."""
    values, unit = [], ""
    for part in reversed(re.split(r"[x×,]", plain_unit(str(text)).strip("[]"))):
        if not (match := re.fullmatch(f"({_NUMBER})([a-z/]*)", part, re.ASCII)):
            raise InputError(f"{flag} is {text!r}; give a positive number and a unit ({', '.join(units)})")
        unit = match[4] or unit
        values.append(float(match[1]) * (factor(flag, unit, units) if unit else 1.0))
        if not 0 < values[-1] < float("inf"):
            raise InputError(f"{flag} is {text!r}; it must be positive and finite, with a point for decimals")
        if not unit and values[-1] > most_bare:
            raise InputError(
                f"{flag} is {text!r}, which is too large for {next(iter(units))}; add a unit ({', '.join(units)})"
            )
    return values[::-1]


def quantity(flag: str, text: object, units: dict[str, float], most_bare: float) -> float:
    """As `quantities`, for one value."""
    if len(values := quantities(flag, text, units, most_bare)) != 1:
        raise InputError(f"{flag} is {text!r}; give one value, with a point for decimals")
    return values[0]
