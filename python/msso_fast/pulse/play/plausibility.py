"""Warnings of maps and targets whose size does not suit a pulse in volts and degrees."""

import math

import numpy as np

from ...core.errors import warn
from ..hardware.scanner import Scanner
from ..maps.region import Region

_WEAKEST, _STRONGEST = 1e-9, 2e-5  # T/V: a body coil at depth, and a small coil for animals, each with a margin
_WHOLE_TURN = 360.0


def check_efficiency(power: float) -> None:
    """Of maps that are taken to be in T/V, with `power = mean Σ_p |b1[p]|²`."""
    if not _WEAKEST <= math.sqrt(power) <= _STRONGEST:
        size = f"{math.sqrt(power):.0e}"
        warn(f"the B1+ maps are taken to give about {size} T/V, but coils give 1e-08 to 1e-06; check their unit")


def check_scales(region: Region, scanner: Scanner, flip: float) -> None:
    """Without a limit on peak RF, the maps may have any unit."""
    if np.isfinite(scanner.max_rf).any():
        check_efficiency(region.power)
    largest = np.abs(region.target).max()
    if largest > 2 and flip * largest > _WHOLE_TURN:
        warn(f"target reaches {largest:g}, which asks for {flip * largest:g} degrees; it is a share of the flip angle")
