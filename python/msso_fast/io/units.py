"""Quantities as users type them."""

import math
import re

from ..core.errors import InputError

LENGTH = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6}
TIME = {"s": 1.0, "ms": 1e-3, "us": 1e-6}
GRADIENT = {"T/m": 1.0, "mT/m": 1e-3, "G/cm": 1e-2}
SLEW = {"T/m/s": 1.0, "mT/m/ms": 1.0, "G/cm/ms": 10.0}
ANGLE = {"deg": 1.0, "°": 1.0, "degrees": 1.0, "rad": 180 / math.pi}
FREQUENCY = {"Hz": 1.0, "kHz": 1e3}
VOLTAGE = {"V": 1.0, "kV": 1e3}
POWER = {"V^2": 1.0, "V2": 1.0, "V²": 1.0, "W": 50.0, "kW": 50e3}  # at 50 ohm
SAR = {"W/kg": 1.0}

_NUMBER = r"(\d+\.?\d*|\.\d+)(e[+-]?\d+)?"


def plain_unit(text: str) -> str:
    return text.replace("µ", "u").replace("μ", "u").replace(" ", "").casefold()


def factor(flag: str, unit: str, units: dict[str, float]) -> float:
    """The size of a unit, in any letter case."""
    for name, size in units.items():
        if plain_unit(name) == plain_unit(unit):
            return size
    raise InputError(f"{flag} has the unit {unit!r}; use {', '.join(units)}")


def quantities(flag: str, text: object, units: dict[str, float], most_bare: float = math.inf) -> list[float]:
    """SI values of "450mm", "45x30cm" or "0.45,0.3". A number without a unit is SI, and at most `most_bare`."""
    values = []
    unit = ""  # the last one holds for those before it
    for part in reversed(re.split(r"[x×,]", plain_unit(str(text)).strip("[]"))):
        if not (match := re.fullmatch(f"\\+?({_NUMBER})([a-z°][a-z/^2²]*|)", part, re.ASCII)):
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


def quantity(flag: str, text: object, units: dict[str, float], most_bare: float = math.inf) -> float:
    """As `quantities`, for one value."""
    if len(values := quantities(flag, text, units, most_bare)) != 1:
        raise InputError(f"{flag} is {text!r}; give one value, with a point for decimals")
    return values[0]


def optional(flag: str, text: object, units: dict[str, float], most_bare: float = math.inf) -> float | None:
    """As `quantity`, for a flag that may not have been given."""
    return None if text is None else quantity(flag, text, units, most_bare)


def limit(flag: str, text: object, units: dict[str, float]) -> float:
    """As `quantity`, or "inf" for none."""
    return math.inf if plain_unit(str(text)) in ("inf", "infinity") else quantity(flag, text, units)


def signed(flag: str, text: object, units: dict[str, float], most_bare: float) -> float:
    """As `quantity`, but it may be zero or negative."""
    plain = plain_unit(str(text)).replace("−", "-")
    if re.fullmatch(r"-?0*\.?0+\.?[a-z]*", plain):
        return 0.0
    size = quantity(flag, plain.removeprefix("-"), units, most_bare)
    return -size if plain.startswith("-") else size


def has_decimal_comma(text: str) -> bool:
    """Whether two values could as well be one with a comma for its point."""
    return re.fullmatch(r"\d+,\d+[a-z]+", plain_unit(text)) is not None
